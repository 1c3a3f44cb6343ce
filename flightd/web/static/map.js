// The map, in metres. Leaflet's latitude is north, and its longitude east.

import { $, element, percent, write } from "./dom.js";

export const map = L.map("map", { crs: L.CRS.Simple, minZoom: -6, maxZoom: 11, zoomSnap: 0.25, doubleClickZoom: false });
export const style = (color, weight, more) => ({ color, weight, fill: false, interactive: false, ...more });
export const label = (text) => element("span", {}, text); // Leaflet would take a string for HTML
export let launch = [0, 0];

/** A line with a white edge, which shows on any ground. */
export function line(color, weight, more) {
  const lines = [L.polyline([], style("#fff", weight + 3, { opacity: 0.7, pane: more?.pane ?? "overlayPane" })), L.polyline([], style(color, weight, more))];
  return L.featureGroup(lines).addTo(map);
}

map.createPane("flown").style.zIndex = 610; // over the plan and its numbers
const grid = L.polyline([], style("#888", 1, { opacity: 0.4 })).addTo(map);
const fence = line("#c00000", 3, { dashArray: "10 6" });
const names = L.layerGroup().addTo(map);
const leg = line("#000", 3, { className: "leg" });
const track = line("#0033cc", 3, { pane: "flown" });
const ellipses = L.layerGroup().addTo(map);
const peers = new Map();
const home = L.circleMarker([0, 0], style("#000", 3, { radius: 7, pane: "flown" })).addTo(map);
const arrowStyle = (className) => style("#000", 2, { fill: true, fillOpacity: 1, pane: "flown", className });
const aircraft = L.polygon([], arrowStyle("aircraft")).addTo(map);
const inView = new Map(); // what the map frames, by whoever asked
let followed = true;
let held = false;
let drawn = {};

export function showScene(scene) {
  launch = scene.launch;
  home.setLatLng(launch);
  for (const [layer, key] of [[fence, "fence"], [leg, "route"], [track, "track"]]) {
    if (scene[key] !== drawn[key]) layer.invoke("setLatLngs", scene[key]);
  }
  if (scene.exclusions !== drawn.exclusions) {
    names.clearLayers();
    for (const { name, at, rings } of scene.exclusions) {
      names.addLayer(L.polygon(rings, style("#c00000", 2, { fill: true, fillColor: "#ff6a6a", fillOpacity: 0.5 })));
      names.addLayer(L.tooltip(at, { content: label(name), permanent: true, direction: "center", className: "zone-name" }));
    }
  }
  ellipses.clearLayers();
  for (const { label: name, centre, covariance } of scene.ellipses) {
    const colour = name === "subject" ? "#d10099" : "#a85400";
    L.circleMarker(centre, style(colour, 3, { radius: 3 })).addTo(ellipses);
    if (covariance) L.polygon(ellipse(centre, covariance), style(colour, 2)).addTo(ellipses);
  }
  drawn = scene;
  const around = [-1, 1].map((metres) => launch.map((axis) => axis + metres));
  keepInView("scene", [...around, ...scene.route, ...scene.track, ...scene.ellipses.map(({ centre }) => centre)]);
}

export function update({ position_ned, roll_pitch_yaw, fleet, stale, old }) {
  for (const { name, lost, position_ned: place, yaw } of (fleet?.peers ?? []).filter((peer) => peer.position_ned)) {
    if (!peers.has(name)) {
      const tooltip = { permanent: true, direction: "right", offset: [12, 0] };
      peers.set(name, L.polygon(arrow(place, yaw), arrowStyle("peer")).bindTooltip(label(name), tooltip).addTo(map));
    }
    const shape = peers.get(name).setLatLngs(arrow(place, yaw)).setStyle({ fillColor: lost || old ? "#999" : "#ff8a3d" });
    shape.getTooltip().setLatLng(place.slice(0, 2));
  }
  const unsure = old || stale.includes("position");
  aircraft.setLatLngs(position_ned && roll_pitch_yaw ? arrow(position_ned, roll_pitch_yaw[2]) : []);
  aircraft.setStyle({ fillColor: unsure ? "#ccc" : "#ffd400", dashArray: unsure ? "3 4" : null });

  const told = (fleet?.peers ?? []).map(({ name, lost, state, battery }) => `${name}: ${lost ? "not heard" : state}${battery == null ? "" : `, ${percent(battery)}`}`);
  write("fleet", fleet?.problem ? `No fleet: ${fleet.problem}` : told.join(" · "));
  $("fleet").classList.toggle("bad", Boolean(fleet?.problem || fleet?.peers.some(({ lost }) => lost)));
}

export function keepInView(owner, points) {
  inView.set(owner, points);
  frame(false);
}

/** While the operator places points, the map must not move under them. */
export function holdStill(on) {
  held = on;
}

export function follow(on) {
  followed = on;
  $("fit").hidden = on;
  frame(true);
}

function frame(anew) {
  const points = [...inView.values()].flat();
  if (!followed || held || !points.length || !map.getSize().y) return;
  const bounds = L.latLngBounds(points);
  const tooWide = map.getBoundsZoom(bounds) > map.getZoom() + 1.5;
  const paddingTopLeft = [0, $("ground").querySelector("select")?.offsetHeight ?? 0]; // clear of the chooser
  if (anew || tooWide || !map.getBounds().contains(bounds.pad(0.04))) map.fitBounds(bounds.pad(0.15), { animate: false, paddingTopLeft });
}

function arrow([north, east], yaw) {
  const metres = 1 / 2 ** map.getZoom();
  const point = ([pixels, turn]) => [north + pixels * metres * Math.cos(yaw + turn), east + pixels * metres * Math.sin(yaw + turn)];
  return [[18, 0], [15, 2.5], [5, Math.PI], [15, -2.5]].map(point);
}

/** The 95 % ellipse. */
function ellipse([north, east], [[nn, ne], [, ee]]) {
  const a = Math.sqrt(nn);
  const b = a ? ne / a : 0;
  const c = Math.sqrt(Math.max(ee - b * b, 0));
  return Array.from({ length: 24 }, (_, step) => {
    const [x, y] = [Math.cos, Math.sin].map((f) => 2.448 * f((step * Math.PI) / 12));
    return [north + a * x, east + b * x + c * y];
  });
}

function drawGrid() {
  const view = map.getBounds();
  const across = Math.max(view.getNorth() - view.getSouth(), view.getEast() - view.getWest());
  if (!map.getSize().y) return;
  const step = 10 ** Math.ceil(Math.log10(across / 30));
  const lines = [];
  for (let n = Math.ceil(view.getSouth() / step) * step; n < view.getNorth(); n += step) lines.push([[n, view.getWest()], [n, view.getEast()]]);
  for (let e = Math.ceil(view.getWest() / step) * step; e < view.getEast(); e += step) lines.push([[view.getSouth(), e], [view.getNorth(), e]]);
  grid.setLatLngs(lines);
  map.attributionControl.setPrefix(`North is up · squares of ${+step.toPrecision(1)} m`);
}

map.on("moveend", drawGrid).on("dragstart", () => follow(false));
for (const event of ["wheel", "touchmove"]) $("map").addEventListener(event, () => held || follow(false), { passive: true });
map.zoomControl.getContainer().addEventListener("pointerdown", () => follow(false));
$("fit").addEventListener("click", () => follow(true));
map.setView([0, 0], 3);
new ResizeObserver(() => {
  if (!$("map").offsetParent) return;
  map.invalidateSize({ animate: false });
  frame(true);
}).observe($("map"));
