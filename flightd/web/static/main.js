// The state of the flight, and the orders.

import { $, follow, order } from "./api.js";
import * as camera from "./camera.js";
import * as flights from "./flights.js";
import * as map from "./map.js";
import * as mission from "./mission.js";

const FLYING = ["launch", "mission", "guided landing", "hold", "gamepad"];
const ALLOWED = {
  start: ({ ready }) => ready,
  hold: ({ state }) => [...FLYING, "return", "land"].includes(state),
  resume: ({ state }) => ["hold", "gamepad"].includes(state),
  return: ({ state }) => FLYING.includes(state),
  land: ({ state }) => [...FLYING, "return", "land"].includes(state),
};
const buttons = document.querySelectorAll("[data-order]");
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const percent = (share) => `${Math.round(100 * share)} %`;
let status = null;
const shown = {};

function tell(id, parts, bad) {
  $(id).textContent = parts.filter(Boolean).join(", ") || "–";
  $(id).classList.toggle("bad", Boolean(bad));
}

function show(newest) {
  if (status && newest.last_flight?.name !== status.last_flight?.name) flights.load();
  if (status && ["flight", "mission_chosen_at"].some((key) => newest[key] !== status[key])) mission.load().catch(() => {});
  const { state, ready, waiting_for, outcome, phase, vehicle, link, battery, events } = (status = newest);
  const waiting = state === "standby" && waiting_for;
  document.body.classList.remove("offline");
  $("state").textContent = sentence(outcome ? `${status.mission} ${outcome}` : waiting ? (ready ? "ready" : "not ready") : state);
  $("simulated").hidden = !status.simulated;
  const last = waiting && status.last_flight;
  const sequel = waiting && mission.continues() && `The next continues the survey of ${mission.continues()}.`;
  $("last").textContent = [last && `The last flight was ${last.outcome}.`, last?.problem, sequel].filter(Boolean).join(" ");
  const cause = events.findLast((event) => event.action === state)?.detail;
  $("why").textContent = sentence(outcome ? "" : (waiting || (state === "mission" ? phase : cause) || ""));

  tell("vehicle", [vehicle?.mode, vehicle && (vehicle.armed ? "armed" : "disarmed")], vehicle?.failsafe);
  const trip = link?.smoothed_round_trip_s;
  const health = [trip == null ? "up" : `${Math.round(1000 * trip)} ms`, link?.loss != null && `${percent(link.loss)} lost`];
  tell("link", link?.up ? health : ["down"], !link?.up);
  const low = events.findLast(({ name }) => name.startsWith("battery"));
  const charge = [battery?.remaining != null && percent(battery.remaining), battery?.voltage_v && `${battery.voltage_v.toFixed(1)} V`];
  tell("battery", charge, low && low.action !== "clear");
  tell("sight", [status.camera.found ? `${status.camera.found} detected` : status.camera.state], status.camera.found === null);
  $("progress").textContent = status.map ? `${status.map.objects} objects, ${percent(status.map.coverage)} of the area seen` : "";
  const peers = status.fleet?.peers ?? [];
  const told = peers.map((peer) => `${peer.name}: ${peer.lost ? "not heard" : peer.state}${peer.battery == null ? "" : `, ${percent(peer.battery)}`}`);
  $("fleet").textContent = status.fleet?.problem ? `No fleet: ${status.fleet.problem}` : told.join(" · ");
  $("fleet").classList.toggle("bad", Boolean(status.fleet?.problem) || peers.some((peer) => peer.lost));

  for (const button of buttons) button.disabled = !ALLOWED[button.dataset.order](status);
  list("events", events.map(({ t, name, action, detail }) => `${t.toFixed(0)} s · ${name} (${action}): ${detail}`).reverse());
  const checks = ["FAIL", "wait", "warn"].flatMap((verdict) => status.preflight.filter((check) => check.verdict === verdict));
  list("checks", checks.map(({ verdict, subject, text }) => `${sentence(verdict)} · ${subject}: ${text}`));
  $("preflight").hidden = !waiting || !checks.length;
  mission.enable(Boolean(waiting) && !vehicle?.armed);
  camera.show(status);
  map.showAircraft(status);
}

function list(id, lines) {
  if (shown[id] === (shown[id] = lines.join())) return;
  $(id).replaceChildren(...lines.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
}

function lost() {
  for (const button of buttons) button.disabled = true;
  mission.enable(false);
  camera.show(null);
  if (status?.outcome && !("last_flight" in status)) return;
  document.body.classList.add("offline");
  $("state").textContent = "No connection";
  $("why").textContent = "The daemon does not answer, so what is shown is old. A flight goes on without this page.";
}

function confirmed(question, yes) {
  const dialog = $("confirm");
  $("question").textContent = question;
  dialog.querySelector(".danger").textContent = yes;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

for (const button of buttons) {
  button.addEventListener("click", async () => {
    const command = button.dataset.order;
    const startsMotors = command === "start" || (command === "resume" && !status.vehicle?.armed);
    const unsaved = mission.changed() ? " Your changes to the mission have not been applied." : "";
    const question = `The motors will start, and the aircraft will fly: ${status.mission}. Is everyone clear?${unsaved}`;
    if (!startsMotors || (await confirmed(question, "Start the motors"))) await order("commands", { command });
  });
}

function connected() {
  flights.load(); // a slow disk must not hold up the orders
  return Promise.all([mission.load(), camera.load()]);
}

follow({ status: show, scene: map.showScene, map: map.showObjects }, { connected, lost });
