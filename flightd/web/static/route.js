// The route as the daemon would fly it: that of the mission in force, or of the one being edited.

import { Refusal, get, pause, post } from "./api.js";
import { $, metres, sentence, span, write } from "./dom.js";
import * as map from "./map.js";

const MOVED_M = { outdoors: 1, indoors: 0.1 }; // more than the position wanders
const CROWDED_PX = 24;
const area = L.polygon([], map.style("#005a1e", 3, { fill: true, fillOpacity: 0.06, className: "area" })).addTo(map.map);
const wayHome = map.line("#555", 2, { dashArray: "2 7", className: "way-home" });
const route = map.line("#555", 3, { className: "route" });
const numbers = L.layerGroup().addTo(map.map);
let status = null;
let from = [0, 0]; // where the aircraft stood for the previews
let draft = null;
let numbered = true;
let drawn = {};

/** Keeps the answer to the newest question, and asks one question at a time. */
class Asker {
  #answered = {};
  #asking = null;

  answerTo(question) {
    return this.#answered.question === question ? this.#answered.answer : null;
  }

  /** Resolves when `answerTo` has it, or it cannot be had for now. */
  async want(question, ask) {
    while (this.#asking) await this.#asking;
    if (this.#answered.question === question) return;
    await (this.#asking = ask()
      .then((answer) => (this.#answered = { question, answer }))
      .catch((error) => pause(error instanceof Refusal ? 1000 : 3000))
      .finally(() => (this.#asking = null)));
  }

  poll(question, ask) {
    if (!this.#asking) this.want(question, ask);
  }
}

const [applied, tried] = [new Asker(), new Asker()];
const place = () => JSON.stringify([status.connection, status.flight, status.origin, from]);
const appliedQuestion = () => `${place()} ${status.mission_chosen_at}`;
const triedQuestion = (table) => `${place()} ${JSON.stringify(table)}`;
const tryOut = (table) => () => post("/api/preview", table);

/** Each is null until the daemon has answered. */
export const inForce = () => status && applied.answerTo(appliedQuestion());
export const shown = () => (draft ? tried.answerTo(triedQuestion(draft)) : inForce());

export async function of(table) {
  const question = triedQuestion(table);
  await tried.want(question, tryOut(table));
  return tried.answerTo(question);
}

/** `table` is the one being edited, or null. Its waypoints need no numbers while they have handles. */
export function edit(table, withNumbers) {
  [draft, numbered] = [table, withNumbers];
}

export function update(newest) {
  status = newest;
  const [north, east] = map.launch;
  const enoughM = status.state !== "standby" ? 0 : status.origin ? MOVED_M.outdoors : MOVED_M.indoors;
  if (Math.hypot(north - from[0], east - from[1]) > enoughM) from = map.launch;
  if (status.position_ned && !status.offline && !status.ended) {
    applied.poll(appliedQuestion(), () => get("/api/preview"));
    if (draft) tried.poll(triedQuestion(draft), tryOut(draft));
  }
  const preview = shown();
  const words = preview ? (preview.problem ? "There is no route." : summary(preview)) : status.position_ned ? "Planning…" : "The route needs a position.";
  write("route", status.state !== "standby" ? "" : `${sentence(draft?.kind ?? status.mission)}${draft ? ", not applied" : ""}. ${words}`);
  $("route").className = draft ? "doubt" : "";
  if (status.state === "standby" || preview) draw(preview?.route ? preview : null);
}

export function summary({ length_m, duration_s, height_m, area_m2 }) {
  if (duration_s === null) return `At ${metres(height_m)}. What is not drawn is decided in flight.`;
  const covers = area_m2 ? `${area_m2 < 10 ? area_m2.toPrecision(2) : Math.round(area_m2)} m², ` : "";
  return `${covers}${Math.round(length_m)} m of flight, up to ${metres(height_m)} high, about ${span(10 * Math.round(duration_s / 10))}.`;
}

function draw(preview) {
  const [colour, zoom] = [draft ? "#a8007a" : "#555", map.map.getZoom()];
  if (drawn.preview === preview && drawn.look === `${colour} ${numbered} ${zoom}`) return;
  drawn = { preview, look: `${colour} ${numbered} ${zoom}` };
  area.setLatLngs(preview?.area ?? []);
  wayHome.invoke("setLatLngs", preview?.way_home ?? []);
  route.invoke("setLatLngs", preview?.route ?? []).getLayers()[1].setStyle({ color: colour });
  drawNumbers(numbered && preview ? preview.numbered : []);
  if (preview) map.keepInView("route", [...preview.route, ...preview.area.flat()]);
}

/** One that would cover an earlier one waits for a closer view. */
function drawNumbers(points) {
  const placed = [];
  numbers.clearLayers();
  points.forEach((point, index) => {
    const at = map.map.project(point);
    if (placed.some((other) => other.distanceTo(at) < CROWDED_PX)) return;
    placed.push(at);
    const icon = L.divIcon({ html: map.label(index + 1), className: "number", iconSize: [24, 24] });
    numbers.addLayer(L.marker(point, { icon, interactive: false, keyboard: false }));
  });
}
