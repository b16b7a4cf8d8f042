// Reads what the export packed into the page. Places are metres from the page's origin, with Z up.

const STEPS_PER_METRE = 100; // as in packing.py
const FINE_STEPS_PER_METRE = 1000;

async function unpackBytes(name) {
  const text = atob(document.getElementById(`data-${name}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** A table of whole numbers, row after row. It undoes `packed` in packing.py. */
async function unpackTable(name) {
  const bytes = await unpackBytes(name);
  const columns = bytes[0];
  const rows = (bytes.length - 1) / 4 / columns;
  const table = new Int32Array(rows * columns);
  for (let column = 0; column < columns; column++) {
    for (let row = 0, at = 1 + 4 * rows * column, value = 0; row < rows; row++, at++) {
      const step = bytes[at] | (bytes[at + rows] << 8) | (bytes[at + 2 * rows] << 16) | (bytes[at + 3 * rows] << 24);
      table[row * columns + column] = value += (step >>> 1) ^ -(step & 1);
    }
  }
  return table;
}

/** Some neighbouring columns of a table, as a table. */
function columnsOf(table, columns, first, count = 1) {
  const part = new Int32Array((table.length / columns) * count);
  for (let i = 0; i < part.length; i++) part[i] = table[Math.floor(i / count) * columns + first + (i % count)];
  return part;
}

async function unpackPlaces(name, stepsPerMetre = STEPS_PER_METRE) {
  const metres = new Float32Array(await unpackTable(name));
  for (let i = 0; i < metres.length; i++) metres[i] /= stepsPerMetre;
  return new THREE.BufferAttribute(metres, 3);
}

const unpackIndices = async (name) => new THREE.BufferAttribute(new Uint32Array((await unpackTable(name)).buffer), 1);

/** For each square, where its share of each list begins and ends. */
async function unpackSquares() {
  const starts = await unpackTable("squares");
  return Array.from({ length: starts.length / 4 - 1 }, (_, square) => {
    const [buildings, fine, coarse, trees] = [0, 1, 2, 3].map((i) => [starts[4 * square + i], starts[4 * square + 4 + i]]);
    return { buildings, fine, coarse, trees };
  });
}

/** A geometry that draws some of the indices. It shares its buffers, and knows its own bounds. */
function slice(attributes, index, start, end) {
  const geometry = Object.assign(new THREE.BufferGeometry(), { attributes, index, boundingBox: new THREE.Box3() });
  const place = new THREE.Vector3();
  for (let i = start; i < end; i++) geometry.boundingBox.expandByPoint(place.fromBufferAttribute(attributes.position, index.array[i]));
  geometry.boundingSphere = geometry.boundingBox.getBoundingSphere(new THREE.Sphere());
  geometry.setDrawRange(start, end - start);
  return geometry;
}

/** Matt, and set back a little so that outlines and water are drawn over it. */
function matt(options) {
  const offset = { polygonOffset: true, polygonOffsetFactor: 1, polygonOffsetUnits: 1 };
  return new THREE.MeshPhongMaterial({ specular: 0x000000, ...offset, ...options });
}

const linear = (colour) => new THREE.Color(colour).convertSRGBToLinear();
const shaded = (mesh) => Object.assign(mesh, { castShadow: true, receiveShadow: true });

/** Shows one thing while the camera is within some metres of a box, and another from farther. */
class NearOrFar extends THREE.Group {
  constructor(box, reach, near, far = new THREE.Group()) {
    super();
    Object.assign(this, { box, reach, near, far }).add(near, far);
  }

  seenFrom(place) {
    this.near.visible = this.box.distanceToPoint(place) < this.reach;
    this.far.visible = !this.near.visible;
  }
}
