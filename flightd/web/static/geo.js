// Between degrees and the local frame, on the autopilot's own sphere, as estimation/geodesy.py has it.

const METRES_PER_DEGREE = (6378100 * Math.PI) / 180;

const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);
const eastward = (lat, from) => METRES_PER_DEGREE * Math.max(Math.cos(((lat + from[0]) * Math.PI) / 360), 0.01);

/** Null indoors, and until the autopilot has said. */
export let origin = null;

export function update(status) {
  origin = status.origin;
}

export function toLocal([lat, lon], from = origin) {
  return [(lat - from[0]) * METRES_PER_DEGREE, wrapped(lon - from[1]) * eastward(lat, from)];
}

export function toDegrees([north, east]) {
  const lat = origin[0] + north / METRES_PER_DEGREE;
  return [lat, wrapped(origin[1] + east / eastward(lat, origin))].map((degrees) => +degrees.toFixed(7));
}

/** Two numbers as people write them: "47.1, 8.2", "47,1; 8,2" or "47.1° N 8.2° W". Null for anything else. */
export function parsePair(text) {
  const plain = text.replace(/[−–]/g, "-").replace(/[°()[\]]/g, " ").trim();
  const number = (mark) => `([-+]?\\d+(?:${mark}\\d*)?)`;
  const pair = (mark, between) => plain.match(new RegExp(`^${number(mark)}\\s*([NS])?${between}${number(mark)}\\s*([EW])?$`, "i"));
  const found = pair("\\.", "[\\s,;]+") ?? pair(",", ",?[\\s;]+");
  if (!found) return null;
  const signed = (digits, side = "") => (/[SW]/i.test(side) ? -Math.abs(digits.replace(",", ".")) : +digits.replace(",", "."));
  return [signed(found[1], found[2]), signed(found[3], found[4])];
}
