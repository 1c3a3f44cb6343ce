// Edits a mission's points: by taps and handles on the map, or as a list that can be typed in.

import { $, element, write } from "./dom.js";
import * as geo from "./geo.js";
import * as map from "./map.js";

const FARTHEST_M = 10000; // the map does not leave the aircraft to show a point beyond this
const MOST = 100; // with more, only a file is practical
const outline = L.polyline([], map.style("#a8007a", 2, { dashArray: "6 6" })).addTo(map.map);
const handles = L.layerGroup().addTo(map.map);
let editing = null;
let shown = "";
let dragging = false;

export const drawing = () => $("draw").ariaPressed === "true";

export const typing = () => Boolean($("points").querySelector("[data-typing]"));

/** `what` is null, or the kind, its `points` and their `base`, a new one's `height`, and `changed(points)`. */
export function edit(what) {
  editing = what?.points && what.points.length <= MOST ? what : null;
  if (!what) setDrawing(false);
  const { points = [], title, most = MOST, closed, heights, base } = editing ?? {};
  const units = base ? `metres north and east of ${base.name}` : "latitude, longitude";
  write("points-heading", editing ? `${title}: ${units}${heights ? "; height, m" : ""}` : "");
  $("add").hidden = !editing || points.length >= most;

  const texts = points.map(([north, east]) => (base ? [north, east].map((m, axis) => +(m - base.at[axis]).toFixed(2)) : geo.toDegrees([north, east])).join(", "));
  const content = JSON.stringify([title, points.map((point) => point.map((m) => m.toFixed(2))), units]);
  if (dragging || content === shown) return;
  if ($("points").children.length !== points.length || JSON.parse(shown || "[]")[0] !== title) $("points").replaceChildren(...points.map(row));
  shown = content;
  [...$("points").children].forEach(({ children: [, place, height] }, index) => {
    if (!("typing" in place.dataset) && place.validity.valid) place.value = texts[index];
    if (heights && !("typing" in height.dataset)) height.value = points[index][2];
  });
  outline.setLatLngs(closed && points.length ? [...points, points[0]] : []);
  handles.clearLayers();
  points.forEach((point, index) => handles.addLayer(handle(point, index)));
  map.keepInView("corners", points.map(([north, east]) => [north, east]).filter((point) => map.map.distance(point, map.launch) < FARTHEST_M));
}

export function setDrawing(on) {
  $("draw").ariaPressed = String(on);
  write("draw", on ? "Done" : "Draw");
  $("map").classList.toggle("drawing", on);
  map.holdStill(on || dragging);
}

/** Drops whatever has been typed and not understood. */
export function reset() {
  shown = "";
  setDrawing(false);
}

const replace = (index, ...points) => editing.changed(editing.points.toSpliced(index, 1, ...points));
const move = (index, [north, east]) => replace(index, [north, east, ...editing.points[index].slice(2)]);

function add([north, east]) {
  const point = editing.heights ? [north, east, editing.height] : [north, east];
  editing.changed([...editing.points, point].slice(-(editing.most ?? MOST)));
}

function handle([north, east], index) {
  const icon = L.divIcon({ html: map.label(index + 1), className: "handle", iconSize: [34, 34] });
  const grip = (on) => map.holdStill((dragging = on) || drawing());
  return L.marker([north, east], { icon, draggable: true, keyboard: false, zIndexOffset: 1000 })
    .on("dragstart", () => grip(true))
    .on("dragend", ({ target }) => {
      grip(false);
      move(index, [target.getLatLng().lat, target.getLatLng().lng]);
    });
}

function row(point, index) {
  const name = `Point ${index + 1}`;
  const place = element("input", { type: "text", ariaLabel: name, autocomplete: "off", onchange: () => typed(place, index) });
  const height = element("input", { type: "number", step: "any", required: true, ariaLabel: `Height of point ${index + 1}` });
  height.onchange = () => height.value && replace(index, [...editing.points[index].slice(0, 2), +height.value]);
  const remove = element("button", { type: "button", ariaLabel: `Remove point ${index + 1}`, onclick: () => replace(index) }, "✕");
  return element("li", {}, element("b", {}, index + 1), place, editing.heights && height, remove);
}

function typed(input, index) {
  const [pair, { base }] = [geo.parsePair(input.value), editing];
  const sound = pair && (base || (Math.abs(pair[0]) <= 90 && Math.abs(pair[1]) <= 180));
  input.setCustomValidity(sound ? "" : base ? "Write two numbers, such as 4.5, -2" : "Write decimal degrees, such as 47.3977, 8.5456");
  if (sound) move(index, base ? pair.map((m, axis) => m + base.at[axis]) : geo.toLocal(pair));
  else input.reportValidity();
}

$("points").addEventListener("input", ({ target }) => (target.dataset.typing = ""));
for (const event of ["change", "blur"]) $("points").addEventListener(event, ({ target }) => delete target.dataset.typing, true);
map.map.on("click", ({ latlng }) => editing && drawing() && add([latlng.lat, latlng.lng]));
$("add").addEventListener("click", () => {
  const [north, east] = editing.points.at(-1) ?? map.launch;
  const step = 50 / 2 ** map.map.getZoom(); // clear of the last handle
  add([north + step, east + step * (editing.points.length % 2)]);
});
