// The page's state in its address, so that a copy of the address shows the same picture.

const LINK_DELAY = 150; // milliseconds of rest; browsers limit how often the address may change

/** The named values after the #. `view` is the target's X, Y and Z, and the camera's way from it. */
function readLink(origin) {
  const { view, ...choices } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const numbers = (view ?? "").split(",").map(Number);
  if (numbers.length !== 6 || !numbers.every((number) => Math.abs(number) < 1e9)) return choices;
  const [target, offset] = [0, 3].map((start) => new THREE.Vector3().fromArray(numbers, start));
  return offset.length() ? { ...choices, view: { target: target.sub(origin), offset } } : choices;
}

let linkTimer;

function writeLink(choices, { controls, camera }, origin) {
  const places = [controls.target.clone().add(origin), camera.position.clone().sub(controls.target)];
  const view = places.flatMap((place) => place.toArray().map((metres) => metres.toFixed(2)));
  const named = new URLSearchParams(Object.entries(choices).filter(([, value]) => value !== undefined));
  const earlier = location.hash;
  clearTimeout(linkTimer);
  // Not over an address that the user has typed meanwhile.
  linkTimer = setTimeout(() => location.hash === earlier && history.replaceState(null, "", `#${named}&view=${view}`), LINK_DELAY);
}
