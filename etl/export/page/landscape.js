// The terrain and what stands on it, but for the buildings.

const CONTOUR_STEPS = [0.5, 1, 2, 5, 10, 20, 50, 100]; // metres
const MOST_CONTOURS = 30;
const FINE_TERRAIN_REACH = 1000; // metres from the camera
const FINE_TREE_REACH = 450;
const FEW_TRIANGLES = 300_000; // so many are drawn in full from any distance
const LEAF_COLOURS = ["#6f9a5a", "#8fae62", "#5f8f5c"];
const [WATER_COLOUR, BRIDGE_COLOUR] = ["#6fa9cf", "#cfc8bb"];
const WATER_LIFT = 0.04; // metres, as the terrain lies at the water's very level
const CROWN_SHARE = 0.72; // of a tree's height

/** The terrain, tinted by elevation and with contour lines. */
async function loadTerrain(squares, home) {
  const [position, fine, coarse] = await Promise.all([unpackPlaces("ground"), unpackIndices("ground-fine"), unpackIndices("ground-coarse")]);
  const whole = new THREE.BufferGeometry().setAttribute("position", position).setIndex(fine);
  whole.computeVertexNormals();
  const material = soil(home);
  const mesh = (index, [start, end]) =>
    Object.assign(new THREE.Mesh(slice(whole.attributes, index, 3 * start, 3 * end), material), { receiveShadow: true });
  const reach = fine.count / 3 < FEW_TRIANGLES ? Infinity : FINE_TERRAIN_REACH;
  const terrain = new THREE.Group();
  for (const square of squares.filter(({ fine: [start, end] }) => start < end)) {
    const near = mesh(fine, square.fine);
    terrain.add(new NearOrFar(near.geometry.boundingBox, reach, near, mesh(coarse, square.coarse)));
  }
  return terrain;
}

function soil(home) {
  const relief = Math.max(home.max.z - home.min.z, 10);
  const step = CONTOUR_STEPS.find((metres) => relief / metres <= MOST_CONTOURS) ?? 200;
  const material = matt({ side: THREE.DoubleSide });
  material.extensions = { derivatives: true };
  material.onBeforeCompile = (shader) => {
    shader.uniforms.levels = { value: new THREE.Vector3(home.min.z, relief, step) };
    shader.vertexShader = `varying float elevation;\n${shader.vertexShader}`.replace(
      "#include <begin_vertex>",
      "$&\nelevation = position.z;",
    );
    shader.fragmentShader = `varying float elevation;\nuniform vec3 levels;\n${shader.fragmentShader}`.replace(
      "#include <color_fragment>",
      `float rise = clamp((elevation - levels.x) / levels.y, 0.0, 1.0);
       float contour = elevation / levels.z + 0.001, slope = max(fwidth(contour), 1e-6);
       float line = 1.0 - min(abs(fract(contour + 0.5) - 0.5) / slope, 1.0);
       line *= 1.0 - smoothstep(0.1, 0.4, slope);
       diffuseColor.rgb = mix(vec3(0.50, 0.60, 0.48), vec3(0.80, 0.76, 0.62), rise) * (1.0 - 0.14 * line);`,
    );
  };
  return material;
}

async function loadWaterAndBridges() {
  const [water, bridges] = await Promise.all(["water", "bridges"].map(async (name) =>
    new THREE.BufferGeometry().setAttribute("position", await unpackPlaces(name))));
  const look = (colour) => ({ color: linear(colour), flatShading: true });
  const surface = new THREE.Mesh(water.translate(0, 0, WATER_LIFT), matt({ ...look(WATER_COLOUR), polygonOffset: false }));
  return [Object.assign(surface, { receiveShadow: true }), shaded(new THREE.Mesh(bridges, matt(look(BRIDGE_COLOUR))))];
}

/** Each tree is a copy of one shape, stretched to its height and to the area of its crown. */
async function loadTrees(squares) {
  const table = await unpackTable("trees");
  const [fineCrown, coarseCrown] = [new THREE.IcosahedronGeometry(1, 1), new THREE.OctahedronGeometry(1.25)].map((ball) => {
    ball.setAttribute("normal", ball.attributes.position.clone()); // round to the light
    return ball.scale(1, 1, CROWN_SHARE / 2).translate(0, 0, 1 - CROWN_SHARE / 2);
  });
  const trunk = new THREE.CylinderGeometry(0.05, 0.08, 0.5, 4, 1, true).rotateX(Math.PI / 2).translate(0, 0, 0.22);
  const [leaves, bark] = [matt({}), matt({ color: linear("#7a6552") })];
  const reach = (table.length / 5) * (fineCrown.attributes.position.count / 3) < FEW_TRIANGLES ? Infinity : FINE_TREE_REACH;
  const trees = new THREE.Group();
  for (const { trees: [start, end] } of squares.filter(({ trees: [start, end] }) => start < end)) {
    const { box, placings, colours } = planted(table.subarray(5 * start, 5 * end));
    const copies = (shape, material, instanceColor = null) => {
      const boundingSphere = box.getBoundingSphere(new THREE.Sphere());
      const geometry = Object.assign(new THREE.BufferGeometry(), { attributes: shape.attributes, index: shape.index, boundingSphere });
      const mesh = new THREE.InstancedMesh(geometry, material, end - start);
      return Object.assign(mesh, { instanceMatrix: placings, instanceColor, frustumCulled: true, castShadow: true });
    };
    const near = new THREE.Group().add(copies(fineCrown, leaves, colours), copies(trunk, bark));
    trees.add(new NearOrFar(box, reach, near, copies(coarseCrown, leaves, colours)));
  }
  return trees;
}

function planted(table) {
  const count = table.length / 5;
  const [placings, colours] = [16, 3].map((size) => new THREE.InstancedBufferAttribute(new Float32Array(size * count), size));
  const [box, placing, greens] = [new THREE.Box3(), new THREE.Matrix4(), LEAF_COLOURS.map(linear)];
  for (let i = 0; i < count; i++) {
    const [x, y, z, height, radius] = Array.from(table.subarray(5 * i, 5 * i + 5), (steps) => steps / STEPS_PER_METRE);
    placing.makeRotationZ(i).scale({ x: radius, y: radius, z: height }).setPosition(x, y, z);
    placing.toArray(placings.array, 16 * i);
    greens[i % greens.length].toArray(colours.array, 3 * i);
    box.expandByPoint({ x: x - radius, y: y - radius, z }).expandByPoint({ x: x + radius, y: y + radius, z: z + height });
  }
  return { box, placings, colours };
}
