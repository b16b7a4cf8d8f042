// The city's meshes, from the arrays that content.py packed into the page. Metres, with Z up.

const WALL_PALENESS = 0.72; // how far a wall's colour goes from its roof's towards white
const CONTOUR_STEPS = [0.5, 1, 2, 5, 10, 20, 50, 100]; // metres
const MOST_CONTOURS = 30;

async function unpack(name) {
  const text = atob(document.getElementById(`data-${name}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).arrayBuffer();
}

const unpackPlaces = async (name) => new THREE.BufferAttribute(new Float32Array(await unpack(name)), 3);
const unpackIndices = async (name) => new Uint32Array(await unpack(name));

function indexed(places, indices) {
  return new THREE.BufferGeometry()
    .setAttribute("position", places)
    .setIndex(new THREE.BufferAttribute(indices, 1));
}

/** All buildings are one mesh, and so one draw call. */
class Buildings {
  static async load() {
    const names = ["faces", "edges", "first-corners", "first-faces"];
    return new Buildings(...(await Promise.all([unpackPlaces("corners"), ...names.map(unpackIndices)])));
  }

  constructor(corners, faces, edges, firstCorners, firstFaces) {
    Object.assign(this, { corners, faces, firstCorners, firstFaces });
    this.colours = new THREE.BufferAttribute(new Float32Array(corners.array.length), 3);
    this.mesh = new THREE.Mesh(indexed(corners, faces).setAttribute("color", this.colours), masonry());
    this.mesh.castShadow = this.mesh.receiveShadow = true;
    this.outlines = new THREE.LineSegments(
      indexed(corners, edges),
      new THREE.LineBasicMaterial({ color: 0x1f2933, transparent: true, depthWrite: false }),
    );
    this.boxes = Array.from(firstCorners.subarray(1), (end, i) =>
      new THREE.Box3().setFromArray(corners.array.subarray(3 * firstCorners[i], 3 * end)),
    );
  }

  paint(building, colour) {
    const { r, g, b } = new THREE.Color(colour).convertSRGBToLinear();
    for (let i = this.firstCorners[building]; i < this.firstCorners[building + 1]; i++) {
      this.colours.setXYZ(i, r, g, b);
    }
    this.colours.needsUpdate = true;
  }

  /** The first building on a ray and the place where it is hit, or null. */
  hitBy(ray) {
    const [a, b, c, place] = Array.from({ length: 4 }, () => new THREE.Vector3());
    let nearest = null;
    this.boxes.forEach((box, building) => {
      if (!ray.intersectsBox(box)) return;
      for (let face = this.firstFaces[building]; face < this.firstFaces[building + 1]; face++) {
        [a, b, c].forEach((corner, i) => corner.fromBufferAttribute(this.corners, this.faces[3 * face + i]));
        if (!ray.intersectTriangle(a, b, c, true, place)) continue;
        const distance = place.distanceTo(ray.origin);
        if (!nearest || distance < nearest.distance) nearest = { building, distance, point: place.clone() };
      }
    });
    return nearest;
  }
}

/** Matt, and set back a little so that outlines are drawn over it. */
function matt(options) {
  const offset = { polygonOffset: true, polygonOffsetFactor: 1, polygonOffsetUnits: 1 };
  return new THREE.MeshPhongMaterial({ specular: 0x000000, ...offset, ...options });
}

function masonry() {
  const material = matt({ vertexColors: true, flatShading: true });
  material.onBeforeCompile = (shader) => {
    shader.fragmentShader = shader.fragmentShader.replace(
      "#include <normal_fragment_maps>",
      `float upright = step(abs(dot(normal, viewMatrix[2].xyz)), 0.1);
       diffuseColor.rgb = mix(diffuseColor.rgb, vec3(0.93, 0.91, 0.87), upright * ${WALL_PALENESS});`,
    );
  };
  return material;
}

/** The terrain, tinted by elevation and with contour lines. */
async function loadTerrain(home) {
  const geometry = indexed(await unpackPlaces("ground"), await unpackIndices("slopes"));
  geometry.computeVertexNormals();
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
  const mesh = new THREE.Mesh(geometry, material);
  mesh.receiveShadow = true;
  return mesh;
}
