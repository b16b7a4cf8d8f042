// The ways to colour the buildings. Each gives a colour for a building's facts, and a legend.

const UNKNOWN = "#b8bec6";
const CHOSEN = "#19e3c8";
const HEIGHT_RAMP = ["#fbe3a1", "#f5a65b", "#de5f4b", "#9b3372", "#3f2a78"];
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
  "low confidence": "#b3202c",
  "maybe vegetation": "#3f9b4f",
  "footprint mismatch": "#e6007e",
  "cut by edge": "#3f6fa8",
  "poor fit": "#f08c4a",
  "few points": "#f2c841",
  simplified: "#75589e",
};

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children); // which never takes a string for markup
  return made;
}

function rampScheme(column, caption, ramp, top) {
  const ticks = [0, top / 2, top].map((value) => `${value.toLocaleString("en")} m`);
  return {
    colour(facts) {
      if (facts[column] === undefined) return UNKNOWN;
      const along = THREE.MathUtils.clamp(facts[column] / top, 0, 1) * (ramp.length - 1);
      const stop = Math.min(Math.floor(along), ramp.length - 2);
      return new THREE.Color(ramp[stop]).lerp(new THREE.Color(ramp[stop + 1]), along - stop);
    },
    legend: [
      element("p", { className: "quiet" }, caption),
      element("div", { className: "ramp", style: `background: linear-gradient(90deg, ${ramp})` }),
      element("div", { className: "ticks" }, ...ticks.map((tick, i) => element("span", {}, i < 2 ? tick : `${tick}+`))),
    ],
  };
}

/** A building's gravest reason to be reviewed, in the order of REVIEW_COLOURS. */
function verdictOf({ confidence, doubts }) {
  if (confidence < MIN_CONFIDENCE) return "low confidence";
  if (!doubts) return "unknown";
  return Object.keys(REVIEW_COLOURS).find((name) => doubts.includes(name.replaceAll(" ", "_"))) ?? "no doubt";
}

function categoryScheme(buildings, typeOf, colours) {
  const counts = new Map();
  for (const type of buildings.map(typeOf)) counts.set(type, (counts.get(type) ?? 0) + 1);
  const colourOf = (type) => colours[type] ?? UNKNOWN;
  const swatches = [...counts]
    .sort((a, b) => b[1] - a[1])
    .map(([type, count]) =>
      element(
        "div",
        {},
        element("i", { style: `background: ${colourOf(type)}` }),
        type,
        element("span", { className: "quiet" }, count.toLocaleString("en")),
      ),
    );
  return {
    colour: (facts) => colourOf(typeOf(facts)),
    legend: [element("div", { className: "swatches" }, ...swatches)],
  };
}

function colourSchemes(buildings) {
  // One tower would leave all the houses the same colour.
  const heights = Float64Array.from(buildings, (facts) => facts.height_m ?? 0).sort();
  const tall = heights[Math.floor(0.98 * heights.length)] ?? 0;
  return {
    Height: rampScheme("height_m", "From the ground to the roof", HEIGHT_RAMP, Math.max(2 * Math.ceil(tall / 2), 4)),
    "Roof type": categoryScheme(buildings, (facts) => facts.roof_type ?? "unknown", ROOF_COLOURS),
    Error: rampScheme("rmse_m", "From the points to the solid (RMSE)", ERROR_RAMP, WORST_ERROR),
    Review: categoryScheme(buildings, verdictOf, REVIEW_COLOURS),
  };
}
