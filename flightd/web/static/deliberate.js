// What cannot be done by a slip of the finger: the long press, and the question.

import { $, element, notify, write } from "./dom.js";

const STEPS = 20;
const STEP_MS = 50;

const isAssisted = ({ detail, pointerType }) => !detail && !pointerType; // a click that no pointer made

/** A browser makes no click of a touch that slides, or while another finger rests on the screen. */
export function onTap(button, act) {
  let pointer = null;
  button.addEventListener("pointerdown", (event) => (pointer = event.button ? null : event.pointerId));
  button.addEventListener("pointerup", ({ pointerId }) => {
    if (pointerId === pointer && !button.disabled) act();
    pointer = null;
  });
  button.addEventListener("click", (event) => isAssisted(event) && act());
}

/** Steps are counted rather than time, so that a page which stalls does not turn a tap into a long press. */
export function onLongPress(button, act) {
  let timer = null;
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.style.removeProperty("--pressed");
  };
  const begin = () => {
    let steps = 0;
    timer ??= setInterval(() => {
      if (button.disabled || !button.offsetParent) return stop();
      button.style.setProperty("--pressed", `${(100 * ++steps) / STEPS}%`);
      if (steps < STEPS) return;
      stop();
      navigator.vibrate?.(60);
      act();
    }, STEP_MS);
  };
  const release = () => {
    if (timer) notify(`Keep ${button.textContent} pressed for a second.`);
    stop();
  };
  const isKey = ({ key }) => key === " " || key === "Enter";

  button.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    if (button.hasPointerCapture(event.pointerId)) button.releasePointerCapture(event.pointerId); // sliding off calls it off
    begin();
  });
  button.addEventListener("keydown", (event) => {
    if (!isKey(event)) return;
    event.preventDefault();
    if (!event.repeat) begin();
  });
  button.addEventListener("pointerup", release);
  button.addEventListener("keyup", (event) => isKey(event) && (event.preventDefault(), release()));
  for (const event of ["pointerleave", "pointercancel", "blur"]) button.addEventListener(event, stop);
  button.addEventListener("contextmenu", (event) => event.preventDefault());
  // A screen reader or a switch can only click, so it is asked instead.
  button.addEventListener("click", async (event) => {
    if (!isAssisted(event)) return;
    if (button.closest("dialog") || (await confirmed(`${button.textContent} now?`, [], button.textContent))) act();
  });
}

let answer = () => {};

/** `particulars` are lines, each a text and perhaps a class. With `long`, yes takes a long press. */
export function confirmed(question, particulars, yes, long = false) {
  answer(false);
  write("question", question);
  $("particulars").replaceChildren(...particulars.map(([text, className = ""]) => element("p", { className }, text)));
  Object.assign($("yes"), { textContent: yes, hidden: long });
  Object.assign($("yes-long"), { textContent: yes, hidden: !long });
  $("confirm").showModal();
  return new Promise((resolve) => {
    answer = (given) => {
      $("confirm").close();
      resolve(given);
    };
  });
}

/** The question no longer stands. */
export const withdraw = () => answer(false);

$("no").addEventListener("click", withdraw);
$("confirm").addEventListener("cancel", withdraw);
$("yes").addEventListener("click", () => answer(true));
onLongPress($("yes-long"), () => answer(true));
