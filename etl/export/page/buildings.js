// The buildings at one level of detail, and their footprints.

const WALL_PALENESS = 0.72; // how far a wall's colour goes from its roof's towards white
const OUTLINE_REACH = 900; // metres beyond which outlines would only darken the picture
const MAX_LEVEL_SLOPE = 0.3; // degrees; rounding to millimetres can tilt a small face this much

const OUTLINES = new THREE.LineBasicMaterial({ color: 0x1f2933, transparent: true, depthWrite: false });
const MASONRY = matt({ vertexColors: true, flatShading: true });
MASONRY.onBeforeCompile = (shader) => {
  shader.fragmentShader = shader.fragmentShader.replace(
    "#include <normal_fragment_maps>",
    `float upright = step(abs(dot(normal, viewMatrix[2].xyz)), 0.1);
     diffuseColor.rgb = mix(diffuseColor.rgb, vec3(0.93, 0.91, 0.87), upright * ${WALL_PALENESS});`,
  );
};

class Buildings extends THREE.Group {
  static async load(lod, squares) {
    const tables = ["triangles", "edges", "starts"].map((name) => unpackTable(`${name}-${lod}`));
    return new Buildings(squares, ...(await Promise.all([unpackPlaces(`corners-${lod}`, FINE_STEPS_PER_METRE), ...tables])));
  }

  constructor(squares, corners, triangles, edges, starts) {
    super();
    [this.firstCorners, this.firstTriangles, this.firstEdges] = [0, 1, 2].map((column) => columnsOf(starts, 3, column));
    this.corners = corners;
    this.colours = new THREE.BufferAttribute(new Float32Array(corners.array.length), 3);
    this.faces = columnsOf(triangles, 4, 3); // of each triangle, within its building
    this.triangles = this.renumbered(columnsOf(triangles, 4, 0, 3), this.firstTriangles, 3);
    const lines = this.renumbered(edges, this.firstEdges, 2);
    this.boxes = Array.from(this.firstCorners.subarray(1), (end, i) =>
      new THREE.Box3().setFromArray(corners.array.subarray(3 * this.firstCorners[i], 3 * end)),
    );
    for (const { buildings } of squares.filter(({ buildings: [start, end] }) => start < end)) {
      const solid = slice({ position: corners, color: this.colours }, this.triangles, ...buildings.map((i) => 3 * this.firstTriangles[i]));
      const wire = slice({ position: corners }, lines, ...buildings.map((i) => 2 * this.firstEdges[i]));
      this.add(shaded(new THREE.Mesh(solid, MASONRY)));
      this.add(new NearOrFar(solid.boundingBox, OUTLINE_REACH, new THREE.LineSegments(wire, OUTLINES)));
    }
  }

  /** Indices among each building's own corners, as indices among all. */
  renumbered(indices, firstRows, columns) {
    for (let building = 0; building < firstRows.length - 1; building++) {
      for (let i = columns * firstRows[building]; i < columns * firstRows[building + 1]; i++) indices[i] += this.firstCorners[building];
    }
    return new THREE.BufferAttribute(new Uint32Array(indices.buffer), 1);
  }

  paint(building, colour) {
    const { r, g, b } = linear(colour);
    for (let i = this.firstCorners[building]; i < this.firstCorners[building + 1]; i++) this.colours.setXYZ(i, r, g, b);
    this.colours.needsUpdate = true;
  }

  *trianglesOf(building) {
    for (let i = this.firstTriangles[building]; i < this.firstTriangles[building + 1]; i++) {
      const [a, b, c] = [0, 1, 2].map((k) => new THREE.Vector3().fromBufferAttribute(this.corners, this.triangles.array[3 * i + k]));
      yield { a, b, c, face: this.faces[i] };
    }
  }

  /** The first building on a ray, with the face and the place where it is hit; or null. */
  hitBy(ray) {
    const place = new THREE.Vector3();
    let nearest = null;
    this.boxes.forEach((box, building) => {
      if (box.isEmpty() || !ray.intersectsBox(box)) return;
      for (const { a, b, c, face } of this.trianglesOf(building)) {
        if (!ray.intersectTriangle(a, b, c, true, place)) continue;
        const distance = place.distanceTo(ray.origin);
        if (!nearest || distance < nearest.distance) nearest = { building, face, distance, point: place.clone() };
      }
    });
    return nearest;
  }

  /** The corners of a face's triangles, and its measures as in the table `surfaces`. */
  face(building, number) {
    const triangles = [...this.trianglesOf(building)].filter(({ face }) => face === number);
    const normal = new THREE.Vector3();
    for (const { a, b, c } of triangles) normal.add(b.clone().sub(a).cross(c.clone().sub(a)));
    const area = normal.length() / 2;
    const { x, y, z } = normal.normalize();
    const slope = THREE.MathUtils.radToDeg(Math.atan2(Math.hypot(x, y), Math.abs(z)));
    const azimuth = slope < MAX_LEVEL_SLOPE ? null : (THREE.MathUtils.radToDeg(Math.atan2(x, y)) + 360) % 360;
    const kind = slope > 90 - MAX_LEVEL_SLOPE ? "Wall" : z > 0 ? "Roof" : "Floor";
    return { kind, area, slope, azimuth, normal, corners: triangles.flatMap(({ a, b, c }) => [a, b, c]) };
  }
}

/** Gives a building's footprint as the two ends of each side. One without a solid has only this. */
async function loadFootprints() {
  const [ends, starts] = await Promise.all([unpackPlaces("outlines", FINE_STEPS_PER_METRE), unpackTable("outline-starts")]);
  return (building) =>
    Array.from({ length: starts[building + 1] - starts[building] }, (_, i) => new THREE.Vector3().fromBufferAttribute(ends, starts[building] + i));
}

/** As the function `sunshine_share` in SQL. */
function sunshineShare({ x, y, z }, { east, north, up, diffuse, reflected }) {
  const direct = up.reduce((sum, _, i) => sum + Math.max(x * east[i] + y * north[i] + z * up[i], 0), 0);
  return direct + (diffuse * (1 + z)) / 2 + (reflected * (1 - z)) / 2;
}

/** What was demolished, as prisms of glass. */
function ghostsOf(losses) {
  const ghosts = new THREE.Group();
  for (const { kind, floor, height, rings } of losses) {
    const [outline, ...holes] = rings.map((ring) => new THREE.Shape(ring.map((xy) => new THREE.Vector2(...xy))));
    const prism = new THREE.ExtrudeGeometry(Object.assign(outline, { holes }), { depth: height, bevelEnabled: false });
    const glass = matt({ color: linear(DIFFERENCE_COLOURS[kind]), transparent: true, opacity: 0.6 });
    ghosts.add(new THREE.Mesh(prism.translate(0, 0, floor), glass));
  }
  return ghosts;
}
