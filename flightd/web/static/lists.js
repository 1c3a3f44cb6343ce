// The checks before the flight, and the log.

import { clock, element, fill, sentence, write } from "./dom.js";

const VERDICTS = { FAIL: "bad", wait: "doubt", warn: "doubt", ok: "" }; // in the order shown
// Every other check's text ends with its cure.
const WHILE_WAITING = {
  link: "Check that the aircraft is powered, then its cable or radio, and vehicle.url.",
  position: "Wait with a clear view of the sky. Indoors, check the motion capture.",
  home: "Wait for the position to settle.",
  camera: "Check the camera's cable and power, and camera.source.",
  battery: "Fit a charged battery.",
  failsafe: "The autopilot's messages, in the log, say why. Is the transmitter on?",
  gamepad: "Connect the gamepad, and let go of its sticks.",
  height: "Climb by hand.",
  autopilot: "This takes a few seconds.",
  mission: "Wait, or choose another mission.",
};

export function update(status) {
  const planned = status.unflyable ? [{ verdict: "FAIL", subject: "route", text: status.unflyable }] : [];
  const checks = Object.keys(VERDICTS).flatMap((verdict) => [...planned, ...status.preflight].filter((check) => check.verdict === verdict));
  const standby = status.state === "standby";
  write("checks-heading", standby ? "Before the flight" : "As they stood at the start");
  fill("check-list", checks, checkRow);
  const [tab, open] = [document.querySelector("#tabs [data-tab=checks]"), checks.filter(({ verdict }) => verdict !== "ok").length];
  if (standby && open) tab.dataset.count = open;
  else delete tab.dataset.count;

  const row = (words) => (entry) => element("li", {}, element("b", {}, clock(Math.max(entry.t, 0))), ` ${words(entry)}`);
  const events = status.events.filter(({ name }) => name !== "autopilot");
  fill("phases", status.phases.toReversed(), row(({ text }) => text));
  fill("events", events.toReversed(), row(eventWords));
  fill("messages", status.messages.toReversed(), row(({ text, warning }) => (warning ? `⚠ ${text}` : text)));
}

function checkRow({ verdict, subject, text }) {
  const cure = verdict === "wait" && WHILE_WAITING[subject];
  const mark = element("b", { className: `verdict ${VERDICTS[verdict]}` }, verdict.toUpperCase());
  return element("li", {}, mark, element("b", {}, sentence(subject)), `: ${text}`, cure && element("div", {}, cure));
}

function eventWords({ name, action, detail }) {
  const what = sentence(name.replaceAll("_", " "));
  return action === "clear" ? `${what}: cleared` : `${what} (${action}): ${detail}`;
}
