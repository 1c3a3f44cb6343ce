// Choosing the mission, and drawing where it goes.

import { $, call, order } from "./api.js";
import * as map from "./map.js";

const NUMBERS = ["height_m", "speed_m_s"];
// What each kind makes of the points that are drawn, given as metres from the launch point.
const DRAWN = {
  survey: (points) => ({ area_m: points, area_from: "launch", area_deg: null, area_file: null }),
  waypoints: (points, height) => ({ points_m: points.map((point) => [...point, height || 20]), file: null }),
  chase: (points) => ({ subject_m: points.at(-1) }),
  hold: (points) => ({ search_m: points.at(-1) }),
  land: (points) => ({ search_m: points.at(-1) }),
  circle: (points) => ({ centre_m: points.at(-1), centre_deg: null }),
};
const TAKES = { survey: NUMBERS, waypoints: NUMBERS, chase: ["height_m"], hold: ["height_m"], circle: ["height_m"], formation: ["height_m"] };
let current = {};
let edited = false;

/** What the operator has typed or drawn stays, and is applied to the daemon's newest mission. */
export async function load() {
  const answer = await call("mission");
  if (!changed()) return show(answer);
  const before = current.continue_from;
  current = answer.mission;
  if (current.continue_from !== before) showSequel();
}

export const continues = () => current.continue_from?.split("/").at(-1);

export const changed = () => edited || map.drawn().length > 0;

export function enable(on) {
  $("mission").hidden = !on;
  if (!on && $("draw").ariaPressed === "true") setDrawing(false);
}

function setDrawing(on) {
  $("draw").ariaPressed = String(on);
  $("draw").textContent = on ? "Discard" : "Draw";
  map.draw(on);
  showSequel();
}

/** A new area is a new survey. */
function showSequel() {
  $("sequel").hidden = $("kind").value !== current.kind || !current.continue_from;
  $("continue").disabled = $("draw").ariaPressed === "true";
  $("continue").checked = !$("sequel").hidden && !$("continue").disabled;
}

function show({ mission, kinds }) {
  current = mission;
  $("kind").replaceChildren(...[...new Set([...kinds, mission.kind])].map((kind) => new Option(kind)));
  $("kind").value = mission.kind;
  showKind();
  edited = false;
}

function showKind() {
  const kind = $("kind").value;
  for (const key of NUMBERS) {
    $(key).disabled = !TAKES[kind]?.includes(key);
    $(key).value = (kind === current.kind && current[key]) || "";
  }
  $("draw").disabled = !DRAWN[kind];
  setDrawing(false);
}

$("kind").addEventListener("change", showKind);
$("mission").addEventListener("input", () => (edited = true));
$("draw").addEventListener("click", () => setDrawing($("draw").ariaPressed !== "true"));
$("mission").addEventListener("submit", async (event) => {
  event.preventDefault();
  const kind = $("kind").value;
  const table = kind === current.kind ? { ...current } : { kind };
  for (const key of NUMBERS) if (!$(key).disabled && $(key).value) table[key] = +$(key).value;
  const points = map.drawn().map((point) => point.map((metres, axis) => +(metres - map.launch[axis]).toFixed(2)));
  if (table.continue_from && !$("continue").checked) table.continue_from = null;
  const answer = await order("mission", points.length ? { ...table, ...DRAWN[kind](points, table.height_m) } : table);
  if (answer) show(answer);
});
