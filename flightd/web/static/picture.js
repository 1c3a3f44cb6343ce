// The picture, with what was found in that same frame. One is asked for at a time, as small as the link needs.

import { ageS } from "./age.js";
import { pause, request } from "./api.js";
import { $, write } from "./dom.js";

const WIDTHS_PX = [240, 400, 640];
const [QUICK_MS, SLOW_MS] = [60, 400]; // for a picture's bytes, once they have begun to come
const PERIOD_MS = 125;
const [LATE_S, STALE_S] = [1.5, 3];
const viewer = Math.random().toString(36).slice(2);
const canvas = $("camera");
const pen = canvas.getContext("2d");
let status = null;
let size = 0;
let picture = null;

/** The frame that is shown, and what the operator is pointing at in it. While they point, it stays. */
export const shown = { frame: null, mark: null, hint: "" };

export const usable = () => Boolean(shown.frame) && !canvas.classList.contains("stale");

export function update(newest) {
  status = newest;
  const { state, problem, needed } = status.camera;
  const oldS = shown.frame ? ageS(shown.frame.t) : 0;
  const fault = state === "no frames" ? ["No frames", problem].filter(Boolean).join(": ") : problem;
  const stale = Boolean(fault) || status.old || (oldS > STALE_S && !shown.mark);
  const late = status.offline ? "This picture is old" : oldS > LATE_S && `This picture is ${Math.round(oldS)} s old`;
  canvas.classList.toggle("stale", stale);
  write("picture-note", [fault, shown.frame && late, !stale && shown.hint].filter(Boolean).join(". "));
  $("picture-note").classList.toggle("bad", stale && needed && !status.ended);
}

/** The frame's pixel under a pointer. */
export function pixelAt({ clientX, clientY }) {
  const [{ width, height }, box] = [shown.frame, canvas.getBoundingClientRect()];
  const scale = Math.min(box.width / width, box.height / height);
  return [width / 2 + (clientX - box.x - box.width / 2) / scale, height / 2 + (clientY - box.y - box.height / 2) / scale];
}

export function draw() {
  const { frame, mark } = shown;
  const scale = canvas.width / frame.width;
  canvas.height = frame.height * scale;
  pen.drawImage(picture, 0, 0, canvas.width, canvas.height);
  stroke("#ff2bd6", () => {
    for (const outline of frame.outlines) {
      outline.forEach(([x, y], index) => pen[index ? "lineTo" : "moveTo"]((x + 0.5) * scale, (y + 0.5) * scale));
      pen.closePath();
    }
  });
  if (mark) stroke(mark.colour, () => pen.rect(...mark.box.map((px) => px * scale)));
}

function stroke(colour, trace) {
  for (const [strokeStyle, lineWidth] of [["#000", 4], [colour, 2]]) {
    Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round" });
    pen.beginPath();
    trace();
    pen.stroke();
  }
}

/** Returns how long the link was busy with it. */
async function fetchNext() {
  const mask = $("mask").checked && $("mask").checkVisibility() ? "&mask" : "";
  const response = await request(`/api/camera?width=${WIDTHS_PX[size]}&viewer=${viewer}${mask}`, { signal: AbortSignal.timeout(10000) });
  const began = performance.now();
  const frame = await response.json();
  const busyMs = performance.now() - began;
  size = Math.min(Math.max(size + (busyMs < QUICK_MS) - (busyMs > SLOW_MS), 0), WIDTHS_PX.length - 1);
  const decoded = Object.assign(new Image(), { src: `data:image/jpeg;base64,${frame.jpeg}` });
  await decoded.decode();
  if (!shown.mark) {
    [shown.frame, picture] = [frame, decoded];
    draw();
  }
  return busyMs;
}

(async () => {
  for (;;) {
    const coming = status && !status.offline && status.camera.found !== null;
    const wanted = coming && canvas.offsetParent && !document.hidden && !shown.mark;
    await Promise.all([pause(PERIOD_MS), wanted && fetchNext().then(pause, () => pause(500))]);
  }
})();
