// The orders. One that would be refused, or could not arrive, is disabled.

import { Refusal, post } from "./api.js";
import { confirmed, onLongPress, onTap, withdraw } from "./deliberate.js";
import { notify, sentence } from "./dom.js";
import * as mission from "./mission.js";
import * as route from "./route.js";
import * as tabs from "./tabs.js";

const buttons = [...document.querySelectorAll("[data-order]")];
let status = null;
let asked = null; // the order that a question is open for, and the mission that it was about

const isOpen = (command) => !status.offline && status.orders.includes(command) && !(command === "start" && status.unflyable);
const missionNow = () => `${status.flight} ${status.mission_chosen_at}`;

export function update(newest) {
  const before = status;
  status = newest;
  for (const button of buttons) button.disabled = !isOpen(button.dataset.order);
  const tookOff = status.vehicle?.armed && !before?.vehicle?.armed; // no question may stand between the operator and Hold
  if (tookOff || (asked && (!isOpen(asked.command) || asked.about !== missionNow()))) withdraw();
}

async function send(command) {
  notify(`Sending ${sentence(command)}…`);
  try {
    await post("/api/commands", { command, seen_at: status.t });
    notify(`${sentence(command)} accepted.`);
  } catch (error) {
    notify(error instanceof Refusal ? `${sentence(command)} refused: ${error.message}` : `No answer. ${sentence(command)} may not have arrived.`, true);
  }
}

async function startMotors(command) {
  if (mission.changed() && status.can_choose) {
    tabs.open("plan");
    return notify("The plan has been changed. Apply or discard that first.", true);
  }
  const preview = route.inForce();
  const warnings = status.preflight.filter(({ verdict }) => verdict === "warn").length;
  const particulars = [
    [`${sentence(status.mission)}. ${preview ? route.summary(preview) : "Its route is not known yet."}`],
    ...(preview?.doubts ?? []).map((doubt) => [doubt, "doubt"]),
    ...(mission.changed() ? [["Your changes to the plan were not applied, and will not be flown.", "doubt"]] : []),
    ...(warnings ? [[`Warnings among the checks: ${warnings}.`, "doubt"]] : []),
  ];
  asked = { command, about: missionNow() };
  const yes = await confirmed("The aircraft will fly. Is everyone clear?", particulars, status.vehicle?.armed ? "Fly" : "Start the motors", true);
  asked = null;
  if (yes) await send(command);
}

for (const button of buttons) {
  const command = button.dataset.order;
  const startsMotors = () => command === "start" || (command === "resume" && !status.vehicle?.armed);
  const act = () => (startsMotors() ? startMotors(command) : send(command));
  if (button.classList.contains("long")) onLongPress(button, act);
  else if (command === "hold") onTap(button, act);
  else button.addEventListener("click", act);
}
