// Puts the page together, and answers the pointer.

const CLICK_SLACK = 4; // pixels that the pointer may move in a click
const OUTLINE_FADE = 250; // metres of distance beyond which outlines would only darken the picture

async function start() {
  const { report, home: ends, keys, buildings: facts } = JSON.parse(new TextDecoder().decode(await unpack("facts")));
  showReport(report);
  const home = new THREE.Box3().setFromArray(ends.flat());
  const [buildings, terrain] = await Promise.all([Buildings.load(), loadTerrain(home)]);
  const canvas = find("#view");
  const stage = new Stage(canvas, home, ({ distance, controls }) => {
    buildings.outlines.material.opacity = 0.45 * Math.min(OUTLINE_FADE / distance, 1);
    find("#needle").style.rotate = `${controls.getAzimuthalAngle()}rad`;
    document.body.dataset.state = "ready";
  });
  stage.scene.add(terrain, buildings.mesh, buildings.outlines);

  let scheme;
  let chosen = -1;
  function repaint(numbers) {
    for (const i of numbers) if (i >= 0) buildings.paint(i, i === chosen ? CHOSEN : scheme.colour(facts[i]));
    stage.redraw();
  }
  function choose(building) {
    const earlier = chosen;
    chosen = building;
    repaint([earlier, chosen]);
    find("#building").hidden = chosen < 0;
    if (chosen >= 0) showBuilding(keys[chosen], facts[chosen], report.zUnit);
    history.replaceState(null, "", `#${chosen < 0 ? "" : new URLSearchParams({ key: keys[chosen] })}`);
  }
  function followLink(duration) {
    choose(keys.indexOf(new URLSearchParams(location.hash.slice(1)).get("key")));
    stage.frame(buildings.boxes[chosen] ?? home, duration);
  }

  offerSchemes(colourSchemes(facts), (picked) => {
    scheme = picked;
    repaint(facts.keys());
  });
  find("#colours").hidden = !keys.length;
  followLink(0);

  const buildingAt = (event) => buildings.hitBy(stage.caster(event).ray);
  let pressed;
  canvas.onpointerdown = (event) => (pressed = event);
  canvas.onpointermove = (event) => event.buttons || canvas.classList.toggle("pointing", !!buildingAt(event));
  canvas.onpointerup = (event) => {
    if (!pressed || event.button !== 0) return;
    const moved = Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY);
    if (moved <= CLICK_SLACK) choose(buildingAt(event)?.building ?? -1);
  };
  canvas.ondblclick = (event) => {
    const hit = buildingAt(event) ?? stage.caster(event).intersectObject(terrain)[0];
    if (hit) stage.approach(hit.point);
  };
  find("#close").onclick = () => choose(-1);
  find("#home").onclick = () => stage.frame(home);
  addEventListener("keydown", ({ key }) => key === "Escape" && choose(-1));
  addEventListener("hashchange", () => followLink());
}

start().catch((error) => {
  document.body.dataset.state = "failed";
  find("#message").textContent = `The city cannot be drawn: ${error.message} This page needs a current browser with WebGL.`;
  throw error;
});
