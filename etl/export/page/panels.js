// The cards over the picture.

const HEADLINE = ["height_m", "area_m2", "volume_m3"];
const LABELS = {
  lod: "Level of detail",
  id: "Row id",
  source_id: "Your id",
  area_m2: "Footprint",
  point_count: "Points",
  rmse_m: "Error (RMSE)",
  rmse_lod12_m: "Error at LoD1.2",
  rmse_lod13_m: "Error at LoD1.3",
  rmse_lod22_m: "Error at LoD2.2",
  roof_z: "LoD1.2 roof at",
  ground_z: "Ground at",
  eave_z: "Eaves at",
  ridge_z: "Ridge at",
  p50_z: "Half the points below",
  p70_z: "70% below",
  p95_z: "95% below",
  gap_share: "Without points",
  built_share: "Of your footprint, built",
  offset_m: "Off your footprint by",
};
const UNIT_SUFFIX = /_(per_m2|m2|m3|m|z|share)$/;
const MOST_SUGGESTIONS = 8;
const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const FOOT = 0.3048; // metres

const find = (selector) => document.querySelector(selector);
const terms = (pairs) => pairs.flatMap(([term, value]) => [element("dt", {}, term), element("dd", {}, value)]);

function labelOf(column) {
  const words = column.replace(UNIT_SUFFIX, "").replaceAll("_", " ");
  return LABELS[column] ?? words.charAt(0).toUpperCase() + words.slice(1);
}

/** A column's name ends in its unit. Elevations are in the dataset's own. */
function withUnit(column, value, zUnit) {
  if (Array.isArray(value)) return value.join(", ").replaceAll("_", " ") || "none";
  if (typeof value !== "number" || column === "id") return String(value);
  const elevation = zUnit === 1 ? " m" : Math.abs(zUnit - FOOT) < 1e-4 ? " ft" : "";
  const [unit, digits, factor = 1] = {
    m: [" m", column.startsWith("rmse") ? 2 : 1],
    m2: [" m²", 0],
    m3: [" m³", 0],
    per_m2: [" per m²", 1],
    z: [elevation, 1],
    share: ["%", 0, 100],
  }[column.match(UNIT_SUFFIX)?.[1]] ?? [""];
  return (value * factor).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }) + unit;
}

function showReport({ crs, notice, summary, warnings }) {
  find("#crs").textContent = crs;
  Object.assign(find("#notice"), { textContent: notice, hidden: !notice });
  find("#summary").append(...terms(Object.entries(summary)));
  Object.assign(find("#warnings"), { hidden: !warnings.length, open: warnings.length <= 3 });
  find("#warnings summary").textContent = `${warnings.length} warning${warnings.length === 1 ? "" : "s"}`;
  find("#warnings ul").append(...warnings.map((warning) => element("li", {}, warning)));
}

const figure = (value, label) => element("div", {}, element("b", {}, value), element("span", { className: "quiet" }, label));

function showBuilding(building, lod, zUnit) {
  find("#building").hidden = !building;
  if (!building) return;
  const { key, id, difference } = building;
  const { note = "", attributes = {}, ...facts } = { ...(difference && { difference }), ...factsAt(building, lod), id };
  const shown = (column) => withUnit(column, facts[column], zUnit);
  const others = Object.keys(facts).filter((column) => !HEADLINE.includes(column) && facts[column] !== key);
  const figures = HEADLINE.filter((column) => column in facts).map((column) => figure(shown(column), labelOf(column)));
  find("#building h2").textContent = key;
  find("#note").textContent = note;
  find("#doubts").textContent = building.priority === null ? "" : `To review: ${facts.doubts?.length ? shown("doubts") : "low confidence"}`;
  find("#headline").replaceChildren(...figures);
  const given = Object.entries(attributes)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]);
  const rows = [...others.map((column) => [labelOf(column), shown(column)]), ...given];
  find("#building dl").replaceChildren(...terms(rows));
}

function showFace(face, sky) {
  find("#face").hidden = !face;
  if (!face) return;
  const { kind, area, slope, azimuth, normal } = face;
  const figures = [figure(`${area.toFixed(1)} m²`, `${kind} face`), figure(`${slope.toFixed(0)}°`, "Slope")];
  if (azimuth !== null) figures.push(figure(`${Math.round(azimuth) % 360}° ${COMPASS[Math.round(azimuth / 45) % 8]}`, "Azimuth"));
  if (sky && kind === "Roof") figures.push(figure(`${(100 * sunshineShare(normal, sky)).toFixed(0)}%`, "Sunshine"));
  find("#face").replaceChildren(...figures);
}

function showPoints(classes, share) {
  const thinned = `This page holds ${(100 * share).toFixed(0)}% of the points. Pass --bbox for all of a part.`;
  const notes = ["Faint red points lie behind a face.", ...(share < 0.995 ? [thinned] : [])];
  find("#classes").replaceChildren(...(classes ? [swatches(classes), element("p", { className: "quiet" }, notes.join(" "))] : []));
}

function showReview(place, count) {
  find("#review").hidden = !count;
  find("#review span").textContent = `${place < 0 ? "" : `${place + 1} of `}${count.toLocaleString("en")} to review`;
}

function showChoices({ colour, lod, points, trees }, scheme) {
  for (const button of document.querySelectorAll(".choices button")) button.ariaPressed = [colour, lod].includes(button.value);
  find("#legend").replaceChildren(...scheme.legend);
  find("#points").checked = points;
  find("#trees").checked = trees;
}

function offerButtons(selector, values, choose, prefix = "") {
  find(selector).append(...values.map((value) => element("button", { value, onclick: () => choose(value) }, prefix + value)));
  find(selector).hidden = values.length < 2;
}

/** The buildings with that key, own id or row id, in this order; then those whose key or own id holds it. */
function matches(buildings, typed) {
  const [wanted, part] = [[typed, typed.trim()], typed.trim().toLowerCase()];
  const tests = [
    ({ key }) => wanted.includes(key),
    ({ facts }) => wanted.includes(facts.source_id),
    ({ id }) => String(id) === part,
    ({ key, facts }) => [key, facts.source_id ?? ""].some((name) => name.toLowerCase().includes(part)),
  ];
  return part ? [...new Set(tests.flatMap((test) => [...buildings.keys()].filter((i) => test(buildings[i]))))] : [];
}

function offerSearch(buildings, visit) {
  const [box, list] = [find("#search input"), find("#matches")];
  const take = (building) => {
    list.replaceChildren();
    box.blur();
    visit(building);
  };
  box.oninput = () => {
    const found = matches(buildings, box.value).slice(0, MOST_SUGGESTIONS);
    list.replaceChildren(...found.map((i) => element("button", { onclick: () => take(i) }, buildings[i].key)));
    if (box.value.trim() && !found.length) list.append(element("p", { className: "quiet" }, "No building on this page has that key or id."));
  };
  box.onkeydown = ({ key }) => key === "Enter" && matches(buildings, box.value).slice(0, 1).forEach(take);
}
