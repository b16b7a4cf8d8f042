// Puts the page together, and answers the pointer and the keys.

const CLICK_SLACK = 4; // pixels that the pointer may move in a click
const OUTLINE_FADE = 250; // metres of distance from which outlines grow fainter

/** Every choice goes through `update`, which brings the picture, the cards and the address in line. */
class Viewer {
  state = { chosen: -1, face: null, lod: undefined, colour: "Height", points: false, trees: true };
  models = new Map(); // the levels that were unpacked so far
  marks = new Marks();
  updating = Promise.resolve();
  waiting = 0; // updates

  static async load() {
    const city = JSON.parse(new TextDecoder().decode(await unpackBytes("facts")));
    showReport(city.report);
    const [home, squares] = [new THREE.Box3().setFromArray(city.home), await unpackSquares()];
    const [terrain, trees, footprintOf] = await Promise.all([loadTerrain(squares, home), loadTrees(squares), loadFootprints()]);
    terrain.add(...(await loadWaterAndBridges()));
    return new Viewer(city, { home, squares, terrain, trees, footprintOf });
  }

  constructor(city, parts) {
    Object.assign(this, parts, { city, origin: new THREE.Vector3(...city.origin), ghosts: ghostsOf(city.losses) });
    this.schemes = colourSchemes(city);
    this.review = [...city.buildings.keys()].filter((i) => city.buildings[i].priority !== null);
    this.review.sort((a, b) => city.buildings[b].priority - city.buildings[a].priority);
    this.stage = new Stage(find("#view"), this.home, () => this.prepareFrame());
    this.stage.scene.add(this.terrain, this.trees, this.ghosts, this.marks);
  }

  get model() {
    return this.models.get(this.state.lod);
  }

  /** Change some choices, and then move the camera. Changes wait their turn, as some unpack data. */
  update(changes, move = () => {}) {
    const change = async () => {
      const earlier = this.state;
      const state = { ...earlier, face: "chosen" in changes || "lod" in changes ? null : earlier.face, ...changes };
      if (state.lod && !this.models.has(state.lod)) this.models.set(state.lod, await Buildings.load(state.lod, this.squares));
      const footprint = state.chosen < 0 ? undefined : this.footprintOf(state.chosen);
      const cloud = state.points && footprint ? await pointsRound(footprint, this.city.points) : null;
      this.state = state;
      this.show(earlier, footprint, cloud);
      move();
      this.waiting--;
    };
    this.waiting++;
    document.body.ariaBusy = true;
    return (this.updating = this.updating.then(change));
  }

  show(earlier, footprint, cloud) {
    const { city, model, marks, stage, state } = this;
    const scheme = this.schemes[state.colour];
    const isNewLook = earlier.lod !== state.lod || earlier.colour !== state.colour;
    for (const i of isNewLook ? city.buildings.keys() : [earlier.chosen, state.chosen].filter((i) => i >= 0)) {
      model?.paint(i, i === state.chosen ? CHOSEN : scheme.colour(city.buildings[i], state.lod));
    }
    for (const other of this.models.values()) other === model ? stage.scene.add(other) : stage.scene.remove(other);
    const face = state.face === null ? null : model.face(state.chosen, state.face);
    marks.show(footprint, face, cloud);
    const hadTrees = this.trees.visible;
    this.trees.visible = state.trees && !cloud; // their own points stand for them
    this.ghosts.visible = state.colour === "Difference";
    showChoices(state, scheme);
    showReview(this.review.indexOf(state.chosen), this.review.length);
    showBuilding(city.buildings[state.chosen], state.lod, city.report.zUnit);
    showFace(face, city.sky);
    showPoints(cloud, city.points.share);
    if (earlier.lod !== state.lod || hadTrees !== this.trees.visible) stage.relight();
    stage.redraw();
  }

  prepareFrame() {
    const { stage, state } = this;
    OUTLINES.opacity = 0.45 * Math.min(OUTLINE_FADE / stage.distance, 1);
    find("#needle").style.rotate = `${stage.controls.getAzimuthalAngle()}rad`;
    document.body.dataset.state = "ready";
    const isBusy = this.waiting > 0 || !!stage.flight;
    document.body.ariaBusy = isBusy;
    if (isBusy) return;
    const [key, { lod, colour }] = [this.city.buildings[state.chosen]?.key, state];
    writeLink({ key, lod, colour, points: state.points ? "on" : undefined, trees: state.trees ? undefined : "off" }, stage, this.origin);
  }

  /** Choose a building and fly to it. */
  visit(chosen) {
    return this.update({ chosen }, () => this.stage.frame(this.boxOf(chosen)));
  }

  boxOf(building) {
    const box = new THREE.Box3().setFromPoints(building < 0 ? [] : this.footprintOf(building));
    return box.isEmpty() ? this.home : box.union(this.model?.boxes[building] ?? box);
  }

  stepThroughReview(step) {
    const { review } = this;
    const place = review.indexOf(this.state.chosen);
    if (review.length) this.visit(review.at((place < 0 ? Math.min(step, 0) : place + step) % review.length));
  }

  followLink(duration) {
    const { key, lod, colour, points, trees, view } = readLink(this.origin);
    const { buildings, levels } = this.city;
    const chosen = buildings.findIndex((building) => building.key === key);
    const choices = {
      chosen,
      lod: levels.includes(lod) ? lod : levels.at(-1),
      colour: Object.hasOwn(this.schemes, colour) ? colour : "Height",
      points: points === "on",
      trees: trees !== "off",
    };
    const { stage } = this;
    return this.update(choices, () => (view ? stage.fly(view.target, view.offset, duration) : stage.frame(this.boxOf(chosen), duration)));
  }
}

function answerPointer(viewer) {
  const { stage } = viewer;
  const buildingAt = (event) => viewer.model?.hitBy(stage.caster(event).ray);
  const canvas = stage.canvas;
  let pressed;
  canvas.onpointerdown = (event) => (pressed = event);
  canvas.onpointermove = (event) => event.buttons || canvas.classList.toggle("pointing", !!buildingAt(event));
  canvas.onpointerup = (event) => {
    if (!pressed || event.button !== 0) return;
    if (Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > CLICK_SLACK) return;
    const hit = buildingAt(event);
    viewer.update({ chosen: hit?.building ?? -1, face: hit?.face ?? null });
  };
  canvas.ondblclick = (event) => {
    const hit = buildingAt(event) ?? stage.caster(event).intersectObject(viewer.terrain, true)[0];
    if (hit) stage.approach(hit.point);
  };
}

function answerControls(viewer) {
  const { buildings, levels } = viewer.city;
  offerButtons("#modes", Object.keys(viewer.schemes), (colour) => viewer.update({ colour }));
  offerButtons("#levels", levels, (lod) => viewer.update({ lod }), "LoD");
  offerSearch(buildings, (building) => viewer.visit(building));
  find("#colours").hidden = find("#search").hidden = !buildings.length;
  find("#tree-switch").hidden = !viewer.trees.children.length;
  for (const name of ["points", "trees"]) find(`#${name}`).onchange = ({ target }) => viewer.update({ [name]: target.checked });
  const actions = {
    close: () => viewer.update({ chosen: -1 }),
    home: () => viewer.stage.frame(viewer.home),
    previous: () => viewer.stepThroughReview(-1),
    next: () => viewer.stepThroughReview(1),
  };
  for (const [id, action] of Object.entries(actions)) find(`#${id}`).onclick = action;
  const keys = { Escape: actions.close, n: actions.next, p: actions.previous };
  addEventListener("keydown", ({ key, target, ctrlKey, metaKey }) => target.type === "search" || ctrlKey || metaKey || keys[key]?.());
  addEventListener("hashchange", () => viewer.followLink(FLIGHT));
}

async function start() {
  const viewer = await Viewer.load();
  answerPointer(viewer);
  answerControls(viewer);
  await viewer.followLink(0);
}

start().catch((error) => {
  document.body.dataset.state = "failed";
  find("#message").textContent = `The city cannot be drawn: ${error.message} This page needs a current browser with WebGL.`;
  throw error;
});
