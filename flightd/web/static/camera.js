// The picture, with what was found in it and a head-up display; and the colour to look for.

import { $, call, order, pause } from "./api.js";

const RANGES = { hue_deg: ["Hue", 360, 1], saturation: ["Saturation", 1, 0.01], value: ["Value", 1, 0.01] };
const canvas = $("camera");
const pen = canvas.getContext("2d");
const sliders = {};
let status = null;
let frame = null;

export function show(newest) {
  status = newest;
  if (status?.camera.found === null) drawNoFrames(status.camera.problem);
}

export const load = async () => showColour(await call("colour"));

function outlined(colour, width, trace) {
  for (const [style, extra] of [["#000", 3], [colour, 0]]) {
    Object.assign(pen, { strokeStyle: style, lineWidth: width + extra, lineJoin: "round" });
    pen.beginPath();
    trace();
    pen.stroke();
  }
}

function write(text, x, y, textAlign) {
  Object.assign(pen, { font: "bold 24px system-ui", textAlign, fillStyle: "#fff", strokeStyle: "#000", lineWidth: 5 });
  pen.strokeText(text, x, y, canvas.width - 20);
  pen.fillText(text, x, y, canvas.width - 20);
}

function drawNoFrames(problem) {
  pen.fillStyle = "#000";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  write("No frames", canvas.width / 2, canvas.height / 2 - 10, "center");
  write(problem ?? "", canvas.width / 2, canvas.height / 2 + 25, "center");
}

function drawHud({ roll_pitch_yaw, velocity_ned, height_m }) {
  const { width, height } = canvas;
  if (velocity_ned) {
    write(`${Math.hypot(velocity_ned[0], velocity_ned[1]).toFixed(1)} m/s`, 10, height - 12, "left");
    write(`${height_m.toFixed(1)} m up`, width - 10, height - 12, "right");
  }
  if (!roll_pitch_yaw) return;
  const [roll, pitch, yaw] = roll_pitch_yaw;
  write(`${(Math.round((yaw * 180) / Math.PI) + 360) % 360}°`, width / 2, 28, "center");
  pen.save();
  pen.translate(width / 2, height / 2);
  outlined("#fff", 2, () => pen.arc(0, 0, 5, 0, 2 * Math.PI));
  pen.rotate(-roll);
  outlined("#fff", 2, () => {
    for (const side of [-1, 1]) {
      pen.moveTo(side * 25, 200 * pitch);
      pen.lineTo(side * 95, 200 * pitch);
    }
  });
  pen.restore();
}

async function drawNext() {
  const next = await call($("mask").checked ? "camera?mask" : "camera");
  const picture = Object.assign(new Image(), { src: `data:image/jpeg;base64,${next.jpeg}` });
  await picture.decode();
  frame = next;
  const scale = canvas.width / frame.width;
  canvas.height = frame.height * scale;
  pen.drawImage(picture, 0, 0, canvas.width, canvas.height);
  outlined("#ff2bd6", 3, () => {
    for (const outline of frame.outlines) {
      outline.forEach(([x, y], index) => pen[index ? "lineTo" : "moveTo"]((x + 0.5) * scale, (y + 0.5) * scale));
      pen.closePath();
    }
  });
  drawHud(status);
}

function showColour(colour) {
  if (!colour) return;
  for (const key in RANGES) sliders[key].forEach((slider, end) => (slider.value = colour[key][end]));
  showTable();
}

const slidersColour = () => Object.fromEntries(Object.keys(RANGES).map((key) => [key, sliders[key].map((s) => +s.value)]));

function showTable() {
  const lines = Object.entries(slidersColour()).map(([key, [low, high]]) => `${key} = [${low}, ${high}]`);
  $("toml").textContent = ["[blobs]  # to keep it, copy it to the config", ...lines].join("\n");
}

for (const [key, [label, max, step]] of Object.entries(RANGES)) {
  sliders[key] = ["from", "to"].map((end) =>
    Object.assign(document.createElement("input"), { type: "range", min: 0, max, step, ariaLabel: `${label} ${end}` }),
  );
  $("sliders").append(Object.assign(document.createElement("span"), { textContent: label }), ...sliders[key]);
}

let sending = Promise.resolve();
let waiting = false;
$("sliders").addEventListener("input", ({ target }) => {
  for (const [low, high] of [sliders.saturation, sliders.value]) {
    if (+low.value > +high.value) low.value = high.value = target.value; // only hue can wrap
  }
  showTable();
  if (waiting) return;
  waiting = true;
  sending = sending.then(() => {
    waiting = false;
    return order("colour", slidersColour());
  });
});
$("mask").addEventListener("change", () => ($("colour").hidden = !$("mask").checked));

canvas.addEventListener("click", async ({ offsetX, offsetY }) => {
  const what = $("tap").value;
  if (!what || !frame) return;
  $("tap").value = ""; // so that a stray touch does not pick again
  const scale = frame.width / canvas.clientWidth;
  const answer = await order(what, { t: frame.t, pixel: [offsetX * scale, offsetY * scale] });
  if (what === "colour") showColour(answer);
});

(async () => {
  for (;;) {
    // One frame is asked for at a time, so a slow link gets fewer, and never old ones.
    const wanted = status && status.camera.found !== null && !document.hidden;
    await Promise.all([pause(125), wanted && drawNext().catch(() => pause(500))]);
  }
})();
