// The ways to colour the buildings. Each gives a building's colour at a level of detail, and a legend.

const UNKNOWN = "#b8bec6";
const CHOSEN = "#19e3c8";
const CHOSEN_FACE = "#fff45c";
const HEIGHT_RAMP = ["#fbe3a1", "#f5a65b", "#de5f4b", "#9b3372", "#3f2a78"];
const LOWEST_TOP = 16; // metres at that ramp's end, so that a village does not look like towers
const ERROR_RAMP = ["#3a87b8", "#a9d3df", "#fbe3a1", "#f08c4a", "#b3202c"];
const WORST_ERROR = 1; // metres at the ramp's end: fixed, so that two runs can be compared
const ROOF_COLOURS = {
  flat: "#7fb2d9",
  stepped: "#3f6fa8",
  shed: "#3fa68a",
  gable: "#dd6147",
  hip: "#f2b441",
  mansard: "#c97fb0",
  complex: "#75589e",
};
const MIN_CONFIDENCE = 0.5; // as in the view `review`
const REVIEW_COLOURS = {
  "no doubt": "#d5dbd2",
  accepted: "#9fc9b4",
  "no solid": "#1f2933",
  "low confidence": "#b3202c",
  "maybe vegetation": "#3f9b4f",
  "footprint mismatch": "#e6007e",
  "cut by edge": "#3f6fa8",
  "poor fit": "#f08c4a",
  "few points": "#f2c841",
  simplified: "#75589e",
};

const DIFFERENCE_COLOURS = {
  unchanged: "#d5dbd2",
  new: "#1a9641",
  demolished: "#d7191c",
  raised: "#2c7bb6",
  lowered: "#7b3294",
  extended: "#a6d96a",
  reduced: "#fdae61",
};

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children); // which never takes a string for markup
  return made;
}

/** A building's facts, with the volume and the error of a level or of the nearest below it. */
function factsAt({ facts, levels }, wanted) {
  const lod = Object.keys(levels ?? {}).sort().findLast((level) => level <= wanted);
  return lod ? { lod, ...facts, ...levels[lod] } : facts;
}

function rampScheme(column, caption, ramp, top, unit = " m") {
  const ticks = [0, top / 2, top].map((value) => value.toLocaleString("en") + unit);
  if (unit) ticks[2] += "+";
  return {
    colour(building, lod) {
      const value = factsAt(building, lod)[column];
      if (typeof value !== "number") return UNKNOWN;
      const along = THREE.MathUtils.clamp(value / top, 0, 1) * (ramp.length - 1);
      const stop = Math.min(Math.floor(along), ramp.length - 2);
      return new THREE.Color(ramp[stop]).lerp(new THREE.Color(ramp[stop + 1]), along - stop);
    },
    legend: [
      element("p", { className: "quiet" }, caption),
      element("div", { className: "ramp", style: `background: linear-gradient(90deg, ${ramp})` }),
      element("div", { className: "ticks" }, ...ticks.map((tick) => element("span", {}, tick))),
    ],
  };
}

/** A building's gravest reason to be reviewed, in the order of REVIEW_COLOURS. */
function verdictOf({ facts: { confidence, doubts }, priority }) {
  if (!doubts) return "unknown";
  const reasons = [...doubts.map((doubt) => doubt.replaceAll("_", " ")), ...(confidence < MIN_CONFIDENCE ? ["low confidence"] : [])];
  if (priority === null) return reasons.length ? "accepted" : "no doubt";
  return Object.keys(REVIEW_COLOURS).find((name) => reasons.includes(name)) ?? reasons[0] ?? "low confidence";
}

function swatches(kinds) {
  const rows = kinds
    .filter(({ count }) => count)
    .sort((a, b) => b.count - a.count)
    .map(({ name, colour, count }) =>
      element(
        "div",
        {},
        element("i", { style: `background: ${colour}` }),
        name,
        element("span", { className: "quiet" }, count.toLocaleString("en")),
      ),
    );
  return element("div", { className: "swatches" }, ...rows);
}

function categoryScheme(buildings, typeOf, colours) {
  const counts = new Map();
  for (const type of buildings.map(typeOf)) counts.set(type, (counts.get(type) ?? 0) + 1);
  const colourOf = (type) => colours[type] ?? UNKNOWN;
  return {
    colour: (building) => colourOf(typeOf(building)),
    legend: [swatches([...counts].map(([name, count]) => ({ name, count, colour: colourOf(name) })))],
  };
}

function colourSchemes({ buildings, losses }) {
  // One tower would leave all the houses the same colour.
  const heights = Float64Array.from(buildings, ({ facts }) => facts.height_m ?? 0).sort();
  const tall = heights[Math.floor(0.98 * heights.length)] ?? 0;
  const schemes = {
    Height: rampScheme("height_m", "From the ground to the roof", HEIGHT_RAMP, Math.max(2 * Math.ceil(tall / 2), LOWEST_TOP)),
    "Roof type": categoryScheme(buildings, ({ facts }) => facts.roof_type ?? "unknown", ROOF_COLOURS),
    Error: rampScheme("rmse_m", "From the points to the solid (RMSE)", ERROR_RAMP, WORST_ERROR),
    Confidence: rampScheme("confidence", "That it is a building with this outline", ERROR_RAMP.toReversed(), 1, ""),
    Review: categoryScheme(buildings, verdictOf, REVIEW_COLOURS),
  };
  const demolished = losses.filter(({ kind }) => kind === "demolished").map(({ kind }) => ({ difference: kind }));
  const changed = [...buildings, ...demolished];
  if (changed.some(({ difference }) => difference)) {
    schemes.Difference = categoryScheme(changed, ({ difference }) => difference ?? "unchanged", DIFFERENCE_COLOURS);
  }
  return schemes;
}
