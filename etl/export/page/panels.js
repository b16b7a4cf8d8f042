// The cards over the picture.

const HEADLINE = ["height_m", "area_m2", "volume_m3"];
const LABELS = {
  lod: "Level of detail",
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
  if (typeof value !== "number") return String(value);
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

function showBuilding(key, { note = "", attributes = {}, ...facts }, zUnit) {
  const shown = (column) => withUnit(column, facts[column], zUnit);
  const others = Object.keys(facts).filter((column) => !HEADLINE.includes(column) && facts[column] !== key);
  const figures = HEADLINE.filter((column) => column in facts).map((column) =>
    element("div", {}, element("b", {}, shown(column)), element("span", { className: "quiet" }, labelOf(column))),
  );
  find("#building h2").textContent = key;
  find("#note").textContent = note;
  find("#headline").replaceChildren(...figures);
  const given = Object.entries(attributes)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]);
  const rows = [...others.map((column) => [labelOf(column), shown(column)]), ...given];
  find("#building dl").replaceChildren(...terms(rows));
}

/** Buttons for the colour schemes, of which the first is pressed. */
function offerSchemes(schemes, use) {
  const buttons = Object.entries(schemes).map(([name, scheme]) => {
    const onclick = ({ target }) => {
      for (const button of buttons) button.setAttribute("aria-pressed", button === target);
      find("#legend").replaceChildren(...scheme.legend);
      use(scheme);
    };
    return element("button", { onclick }, name);
  });
  find("#modes").append(...buttons);
  buttons[0].click();
}
