// A plan in metres, which needs no tiles. Leaflet's latitude is north, and its longitude east.

const map = L.map("map", { crs: L.CRS.Simple, minZoom: -4, maxZoom: 11, zoomSnap: 0.25, doubleClickZoom: false });
const style = (color, weight, more) => ({ color, weight, fill: false, interactive: false, ...more });
const grid = L.polyline([], style("#ccc", 1)).addTo(map);
const fence = L.polyline([], style("#c00000", 3, { dashArray: "10 6" })).addTo(map);
const area = L.polygon([], style("#005a1e", 3, { fill: true, fillOpacity: 0.06 })).addTo(map);
const route = L.polyline([], style("#555", 2, { dashArray: "4 6" })).addTo(map);
const objects = L.layerGroup().addTo(map);
const track = L.polyline([], style("#0033cc", 3)).addTo(map);
const ellipses = L.layerGroup().addTo(map);
const named = new Map(); // the other aircraft
const draft = L.layerGroup().addTo(map);
const home = L.circleMarker([0, 0], style("#000", 3, { radius: 7 })).addTo(map);
const aircraft = L.polygon([], style("#000", 2, { fill: true, fillColor: "#ffd400", fillOpacity: 1 })).addTo(map);
const label = (textContent) => Object.assign(document.createElement("span"), { textContent }); // a string would be HTML
let followed = true;
let corners = null;

export let launch = [0, 0];

export function showScene(scene) {
  launch = scene.launch;
  home.setLatLng(launch);
  for (const [layer, points] of [[fence, scene.fence], [area, scene.area], [route, scene.route], [track, scene.track]]) {
    layer.setLatLngs(points);
  }
  ellipses.clearLayers();
  for (const { label: name, centre, covariance } of scene.ellipses) {
    const colour = name === "subject" ? "#d10099" : "#a85400";
    L.circleMarker(centre, style(colour, 3, { radius: 3 })).addTo(ellipses);
    if (covariance) L.polygon(ellipse(centre, covariance), style(colour, 2)).addTo(ellipses);
  }
  const all = L.latLngBounds([launch, ...scene.area, ...scene.route, ...scene.track, ...scene.ellipses.map((e) => e.centre)]);
  if (followed && !corners) frame(all.extend([launch[0] + 1, launch[1] + 1]).extend([launch[0] - 1, launch[1] - 1]));
}

export function showAircraft({ position_ned, roll_pitch_yaw, fleet }) {
  const placed = (fleet?.peers ?? []).filter((peer) => peer.position_ned);
  for (const { name, lost, position_ned: place, yaw } of placed) {
    if (!named.has(name)) named.set(name, L.polygon(arrow(place, yaw), style("#000", 2, { fill: true, fillOpacity: 1, className: "peer" })).bindTooltip(label(name), { permanent: true, direction: "right", offset: [12, 0] }).addTo(map));
    const shape = named.get(name).setLatLngs(arrow(place, yaw)).setStyle({ fillColor: lost ? "#999" : "#ff8a3d" });
    shape.bringToFront().getTooltip().setLatLng(place.slice(0, 2));
  }
  if (position_ned && roll_pitch_yaw) aircraft.setLatLngs(arrow(position_ned, roll_pitch_yaw[2])).bringToFront();
}

function arrow([north, east], yaw) {
  const metres = 1 / 2 ** map.getZoom();
  const point = ([pixels, turn]) => [north + pixels * metres * Math.cos(yaw + turn), east + pixels * metres * Math.sin(yaw + turn)];
  return [[16, 0], [13, 2.5], [4, Math.PI], [13, -2.5]].map(point);
}

export function showObjects({ features, flightd }) {
  const origin = flightd?.origin;
  const [north, east] = origin ? metresPerDegree(origin.lat) : [1, 1];
  const coordsToLatLng = ([x, y]) => L.latLng((y - (origin?.lat ?? 0)) * north, (x - (origin?.lon ?? 0)) * east);
  const look = { color: "#00506b", weight: 2, fillColor: "#35b8e0", fillOpacity: 0.7, className: "object" };
  const name = ({ feature: { properties: p } }) => label(`${p.id}: ${p.class}, ${p.area_m2.toPrecision(3)} m²`);
  objects.clearLayers().addLayer(L.geoJSON(features, { coordsToLatLng, style: look }).bindTooltip(name));
}

/** Taps add corners from now on, or no longer. Returns those drawn so far. */
export function draw(on) {
  const drawn = corners ?? [];
  corners = on ? [] : null;
  draft.clearLayers();
  return drawn;
}

export const drawn = () => corners ?? [];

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

/** On WGS 84, along the meridian and the parallel. */
function metresPerDegree(latitude) {
  const radians = Math.PI / 180;
  const w = 1 - 0.00669438 * Math.sin(latitude * radians) ** 2;
  const across = (6378137 / Math.sqrt(w)) * radians;
  return [(across * 0.99330562) / w, across * Math.cos(latitude * radians)];
}

function frame(bounds) {
  const tooWide = map.getBoundsZoom(bounds) > map.getZoom() + 1.5;
  if (tooWide || !map.getBounds().contains(bounds)) map.fitBounds(bounds.pad(0.2), { animate: false });
}

function drawGrid() {
  const view = map.getBounds();
  const step = 10 ** Math.ceil(Math.log10((view.getNorth() - view.getSouth()) / 25));
  const lines = [];
  for (let n = Math.ceil(view.getSouth() / step) * step; n < view.getNorth(); n += step) lines.push([[n, view.getWest()], [n, view.getEast()]]);
  for (let e = Math.ceil(view.getWest() / step) * step; e < view.getEast(); e += step) lines.push([[view.getSouth(), e], [view.getNorth(), e]]);
  grid.setLatLngs(lines);
  map.attributionControl.setPrefix(`North is up · squares of ${+step.toPrecision(1)} m`);
}

map.on("moveend", drawGrid).on("dragstart", () => (followed = false));
map.on("click", ({ latlng }) => {
  if (!corners) return;
  corners.push([latlng.lat, latlng.lng]);
  draft.clearLayers().addLayer(L.polyline(corners, style("#d10099", 3)));
  for (const corner of corners) L.circleMarker(corner, style("#d10099", 4, { radius: 5 })).addTo(draft);
});
for (const event of ["wheel", "touchmove"]) map.getContainer().addEventListener(event, () => (followed = false), { passive: true });
map.zoomControl.getContainer().addEventListener("pointerdown", () => (followed = false));
map.setView([0, 0], 3);
