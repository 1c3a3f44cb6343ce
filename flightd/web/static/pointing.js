// A tap or a dragged box on the picture. It picks a chase's subject or, in the set-up, a colour.

import { Refusal, pause, post } from "./api.js";
import * as colour from "./colour.js";
import { $, notify } from "./dom.js";
import { draw, pixelAt, shown, usable } from "./picture.js";

const DRAG_PX = 10; // on the screen
const TAP_SHARE = 0.025; // of the picture's width, each side of a tap's mark
const canvas = $("camera");
let purpose = null;
let pressed = null;

export function update({ picking }) {
  purpose = colour.tuning() ? "colour" : picking ? "subject" : null;
  shown.hint = purpose ? `Tap the ${purpose}, or drag a box round it` : "";
  canvas.classList.toggle("picking", Boolean(purpose));
}

function pointed(event) {
  const { width, height } = shown.frame;
  const [x, y] = pixelAt(event).map((px, axis) => Math.min(Math.max(Math.round(px), 0), axis ? height : width));
  const [fromX, fromY] = pressed.pixel;
  if (Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < DRAG_PX) return { pixel: pressed.pixel };
  const box = [Math.min(x, fromX), Math.min(y, fromY), Math.abs(x - fromX), Math.abs(y - fromY)];
  return box[2] && box[3] ? { pixel: [(x + fromX) / 2, (y + fromY) / 2], box } : { pixel: pressed.pixel };
}

function mark({ pixel: [x, y], box }, tint) {
  const reach = TAP_SHARE * shown.frame.width;
  shown.mark = { box: box ?? [x - reach, y - reach, 2 * reach, 2 * reach], colour: tint };
  draw();
}

async function pick(what) {
  let answer;
  try {
    const body = { t: shown.frame.t, ...what };
    answer = purpose === "colour" ? await colour.learn(body) : await post("/api/subject", body);
  } catch (error) {
    answer = { taken: false, text: error instanceof Refusal ? `Refused: ${error.message}` : "No answer. The pick may not have arrived." };
  }
  notify(answer.text, !answer.taken);
  navigator.vibrate?.(answer.taken ? 60 : [200, 100, 200]);
  mark(what, answer.taken ? "#2bff5e" : "#ff3030");
  await pause(400);
  shown.mark = null;
}

canvas.addEventListener("pointerdown", (event) => {
  if (!purpose || event.button || shown.mark) return;
  if (!usable()) return notify("The picture is too old to pick from.", true);
  const pixel = pixelAt(event).map(Math.round);
  if (pixel[0] < 0 || pixel[1] < 0 || pixel[0] > shown.frame.width || pixel[1] > shown.frame.height) return;
  pressed = { pixel, clientX: event.clientX, clientY: event.clientY, id: event.pointerId };
  canvas.setPointerCapture(event.pointerId);
  mark({ pixel }, "#ffd400");
});
canvas.addEventListener("pointermove", (event) => pressed?.id === event.pointerId && mark(pointed(event), "#ffd400"));
canvas.addEventListener("pointerup", (event) => {
  if (pressed?.id !== event.pointerId) return;
  const what = pointed(event);
  pressed = null;
  pick(what);
});
canvas.addEventListener("pointercancel", () => pressed && (pressed = shown.mark = null));
