// The survey's points round one building.

const POINT_CLASSES = [
  { name: "building", codes: [6], colour: "#d7261e" },
  { name: "ground", codes: [2], colour: "#9a6b34" },
  { name: "vegetation", codes: [3, 4, 5], colour: "#1f8a3b" },
  { name: "water", codes: [9], colour: "#1f6fd0" },
  { name: "bridge", codes: [17], colour: "#8a4fc4" },
  { name: "other", codes: [], colour: "#4a5560" },
];
const POINT_PIXELS = 2.4;
const HIDDEN_OPACITY = 0.35; // of a building point behind a face: the solid is too large there

/** The points within a margin of a footprint, by class. */
async function pointsRound(footprint, { boxes, margin }) {
  const reach = new THREE.Box3().setFromPoints(footprint).expandByVector({ x: margin, y: margin, z: Infinity });
  const near = [...boxes.keys()].filter((i) => new THREE.Box3().setFromArray(boxes[i]).intersectsBox(reach));
  const classes = POINT_CLASSES.map((kind) => ({ ...kind, places: [] }));
  const place = new THREE.Vector3();
  for (const table of await Promise.all(near.map((i) => unpackTable(`points-${i}`)))) {
    for (let i = 0; i < table.length; i += 4) {
      place.fromArray(table, i).divideScalar(STEPS_PER_METRE);
      if (!reach.containsPoint(place) || !isWithin(footprint, margin, place)) continue;
      (classes.find(({ codes }) => codes.includes(table[i + 3])) ?? classes.at(-1)).places.push(place.clone());
    }
  }
  return classes.map((kind) => ({ ...kind, count: kind.places.length }));
}

/** Whether a place is inside a footprint, or no farther from a side than the margin. */
function isWithin(ends, margin, { x, y }) {
  let isInside = false;
  for (let i = 0; i < ends.length; i += 2) {
    const dx = ends[i + 1].x - ends[i].x, dy = ends[i + 1].y - ends[i].y, px = x - ends[i].x, py = y - ends[i].y;
    const along = THREE.MathUtils.clamp((px * dx + py * dy) / (dx * dx + dy * dy), 0, 1);
    if ((px - along * dx) ** 2 + (py - along * dy) ** 2 <= margin ** 2) return true;
    if (ends[i].y > y !== ends[i + 1].y > y && px < (dx * py) / dy) isInside = !isInside;
  }
  return isInside;
}

/** What is drawn over the chosen building: its footprint, one face, and its points. */
class Marks extends THREE.Group {
  constructor() {
    super();
    const dots = (colour, look) =>
      new THREE.Points(undefined, new THREE.PointsMaterial({ color: linear(colour), size: POINT_PIXELS, sizeAttenuation: false, ...look }));
    const faint = { depthWrite: false, transparent: true, opacity: HIDDEN_OPACITY };
    this.footprint = new THREE.LineSegments(undefined, new THREE.LineBasicMaterial({ color: 0x003333, depthTest: false, ...faint }));
    this.face = new THREE.Mesh(undefined, new THREE.MeshBasicMaterial({ color: linear(CHOSEN_FACE) }));
    this.classes = POINT_CLASSES.map(({ colour }) => dots(colour));
    this.hidden = dots(POINT_CLASSES[0].colour, { depthFunc: THREE.GreaterDepth, ...faint });
    this.add(this.footprint, this.face, this.hidden, ...this.classes);
  }

  show(footprint, face, classes) {
    const draw = (mark, places = []) => {
      mark.geometry.dispose();
      Object.assign(mark, { geometry: new THREE.BufferGeometry().setFromPoints(places), visible: places.length > 0 });
    };
    draw(this.footprint, footprint);
    draw(this.face, face?.corners);
    draw(this.hidden, classes?.[0].places);
    this.classes.forEach((mark, i) => draw(mark, classes?.[i].places));
  }
}
