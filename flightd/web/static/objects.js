// What the survey has mapped so far. On a slow link it is fetched less often, so that the status gets through.

import { json, pause } from "./api.js";
import { count, percent, write } from "./dom.js";
import { toLocal } from "./geo.js";
import { label, map } from "./map.js";

const LOOK = { color: "#00506b", weight: 2, fillColor: "#35b8e0", fillOpacity: 0.5, className: "object" };
const layer = L.layerGroup().addTo(map);
let wanted = null;
let shown = null;
let busy = false;

export function update({ map: progress, flight, offline, ended }) {
  write("progress", progress ? `${count(progress.objects, "object")}, ${percent(progress.coverage)} of the area seen.` : "");
  wanted = progress && `${flight} ${progress.t}`;
  if (!wanted) layer.clearLayers();
  else if (wanted !== shown && !busy && !offline && !ended) fetchNewest();
}

export function show({ features, flightd }) {
  const origin = flightd?.origin;
  const coordsToLatLng = ([x, y]) => L.latLng(origin ? toLocal([y, x], [origin.lat, origin.lon]) : [y, x]);
  const name = ({ feature: { properties: p } }) => label(`${p.id}: ${p.class}, ${+p.area_m2.toPrecision(3)} m²`);
  layer.clearLayers().addLayer(L.geoJSON(features, { coordsToLatLng, style: LOOK }).bindTooltip(name));
}

async function fetchNewest() {
  const [version, began] = [wanted, performance.now()];
  busy = true;
  try {
    show(await json("/api/map", { signal: AbortSignal.timeout(120000), priority: "low" }));
    shown = version;
  } catch {
    await pause(1000);
  }
  await pause(2 * (performance.now() - began));
  busy = false;
}
