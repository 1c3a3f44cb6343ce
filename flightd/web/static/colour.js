// The colour to look for. It takes effect at once, in flight too.

import { get, json, post, saveBytes } from "./api.js";
import { $, element, notify, write } from "./dom.js";

const RANGES = { hue_deg: ["Hue", 360, 1], saturation: ["Saturation", 1, 0.01], value: ["Value", 1, 0.01] };
const sliders = {};
let colour = null;
let loaded = null;
let sending = Promise.resolve();
let waiting = false;

export const tuning = () => $("colour").open && Boolean($("colour").offsetParent);

export function update(status) {
  const version = tuning() && !status.offline && `${status.connection} ${status.flight}`;
  if (version && version !== loaded) get("/api/colour").then(show, () => (loaded = null));
  loaded = version;
  for (const control of $("colour").querySelectorAll("button, [type=range]")) control.disabled = status.offline || !colour;
  const kept = "last_flight" in status;
  write("colour-note", kept ? "It is kept for later flights, and over a restart." : "It lasts for this flight. To keep it, save it and put it in the config.");
}

export async function learn(tap) {
  const { doubt, ...learnt } = await post("/api/colour", tap);
  show(learnt);
  return { taken: !doubt, text: doubt ?? "The colour was learnt." };
}

function show(newest) {
  colour = newest;
  for (const key in RANGES) sliders[key].forEach((slider, end) => (slider.value = colour[key][end]));
}

const failed = (error) => notify(`The colour was not changed: ${error.message}`, true);

for (const [key, [label, max, step]] of Object.entries(RANGES)) {
  sliders[key] = ["from", "to"].map((end) => element("input", { type: "range", min: 0, max, step, ariaLabel: `${label} ${end}` }));
  $("sliders").append(element("span", {}, label), ...sliders[key]);
}

$("sliders").addEventListener("input", ({ target }) => {
  for (const [low, high] of [sliders.saturation, sliders.value]) {
    if (+low.value > +high.value) low.value = high.value = target.value; // only hue can wrap
  }
  if (waiting) return;
  waiting = true;
  sending = sending.then(() => {
    waiting = false;
    const limits = Object.fromEntries(Object.keys(RANGES).map((key) => [key, sliders[key].map(({ value }) => +value)]));
    return post("/api/colour", limits).then((taken) => (colour = taken), failed);
  });
});
$("colour-reset").addEventListener("click", () => json("/api/colour", { method: "DELETE" }).then(show, failed));
$("colour-save").addEventListener("click", () => {
  const lines = Object.entries(colour).filter(([, value]) => value !== null).map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`);
  saveBytes(`[blobs]\n${lines.join("")}`, "blobs.toml");
});
