// Camera calibration with live guidance. The daemon takes the views and solves; this shows how far it is.

import { Refusal, get, pause, post, save } from "./api.js";
import { element, say } from "./dom.js";

const ROUTE = "/api/calibration";
const LIVE_MS = 200, IDLE_MS = 2000, STALE_MS = 4000;
const WIDTH = 640;
const EDGES = {
  "at the left edge": [0, 0, 0.15, 1],
  "at the right edge": [0.85, 0, 0.15, 1],
  "at the top": [0, 0, 1, 0.15],
  "at the bottom": [0, 0.85, 1, 0.15],
};

/** Builds the whole panel inside `container`. Call `update` with every status message. */
export function addCalibration(container) {
  const ui = build(container);
  let state = null, armed = false, busy = false, heardAt = 0, turn = 0;

  function show() {
    if (state) render(ui, state, armed ? "the aircraft is armed" : state.obstacle, busy);
  }

  /** An answer that a later request has overtaken is dropped. */
  async function ask(request) {
    const mine = ++turn, answer = await request;
    if (mine !== turn) return;
    [state, heardAt] = [answer, performance.now()];
    show();
    if (underWay(state)) await draw(ui.canvas, state.attempt);
  }

  async function act(job) {
    [busy, ui.refusal.textContent] = [true, ""];
    show();
    try {
      await job();
    } catch (error) {
      ui.refusal.textContent = error instanceof Refusal ? `Refused: ${error.message}` : "No answer. Try again.";
    }
    busy = false;
    show();
  }

  /** One request at a time, and a rest after each, so that a slow link still carries the flight's status. */
  async function poll() {
    for (let askedAt = -Infinity; ; await pause(LIVE_MS)) {
      const due = underWay(state) || state?.next || performance.now() - askedAt > IDLE_MS;
      if (!due || busy || document.hidden || !visible(container)) continue;
      askedAt = performance.now();
      await ask(get(ROUTE)).catch(() => {}); // the picture greys, and it is asked for again
    }
  }

  const order = (body) => act(() => ask(post(ROUTE, body)));
  ui.form.addEventListener("submit", (event) => {
    event.preventDefault();
    order({ action: "start", columns: ui.columns.valueAsNumber, rows: ui.rows.valueAsNumber });
  });
  for (const action of ["solve", "stop", "keep", "revert"]) ui[action].addEventListener("click", () => order({ action }));
  ui.download.addEventListener("click", () => act(() => save(`${ROUTE}/camera.yaml`, "camera.yaml")));
  setInterval(() => {
    const silent = performance.now() - heardAt > STALE_MS;
    ui.canvas.classList.toggle("calibration-stale", silent || !state?.attempt?.picture);
    if (silent && underWay(state)) say(ui.advice, "No answer from the aircraft. This picture is old.");
  }, 500);
  poll();

  return {
    update(status) {
      if (armed === Boolean(status.vehicle?.armed)) return;
      armed = !armed;
      show();
    },
  };
}

const underWay = (state) => ["collecting", "solving"].includes(state?.attempt?.stage);

/** What a closed `details` holds may still have a box. */
const visible = (node) => node.getClientRects().length > 0 && !node.closest("details:not([open])");

function build(container) {
  const ui = {};
  const part = (name, tag, properties, ...children) => (ui[name] = element(tag, properties, ...children));
  const button = (name, text) => part(name, "button", { type: "button", hidden: true }, text);
  const count = (name, text, value) =>
    element("label", {}, text, part(name, "input", { type: "number", min: 3, max: 20, required: true, value }));
  const row = { className: "calibration-row" }, warning = { className: "calibration-warning" };

  document.head.append(element("link", { rel: "stylesheet", href: new URL("calibrate.css", import.meta.url) }));
  container.append(element("div", { className: "calibration" },
    part("inUse", "p", {}, "Asking which calibration is in use…"),
    part("live", "div", { className: "calibration-live", hidden: true },
      part("advice", "p", { className: "calibration-advice", role: "status" }),
      part("canvas", "canvas", {
        width: WIDTH, height: 480, role: "img",
        ariaLabel: "The camera's picture, with the corners found and the outlines of the views taken",
      }),
      part("count", "p"),
      part("covered", "ul", { className: "calibration-covered" })),
    part("result", "div", { className: "calibration-result", hidden: true },
      part("verdict", "strong", { role: "status" }), part("figures", "p"), part("doubts", "ul", warning)),
    part("problem", "p", warning),
    part("refusal", "p", { ...warning, role: "alert" }),
    element("div", row,
      button("solve", "Solve now"), button("stop", "Stop calibrating"), button("keep", "Keep calibration"),
      button("download", "Download YAML"), button("revert", "Go back to the config's")),
    part("help", "p", {},
      "Take the propellers off, fix the focus, and use a flat chessboard. Count the corners where four squares meet: 10 by 7 squares have 9 by 6."),
    part("form", "form", row,
      count("columns", "Corners across", 9), count("rows", "Corners down", 6),
      part("start", "button", { disabled: true }, "Calibrate"))));
  return ui;
}

function origin({ from, file }) {
  const names = { page: "the calibration kept on this page", config: `the config's ${file}`, simulator: "the simulator's own lens" };
  return names[from] ?? "no calibration";
}

function render(ui, state, obstacle, busy) {
  const { attempt } = state, result = attempt?.result, live = underWay(state);
  const kept = (state.next ?? state.in_use).from === "page";
  say(ui.inUse, `In use: ${origin(state.in_use)}.${state.next ? ` From the next flight: ${origin(state.next)}.` : ""}`);
  say(ui.problem, [
    obstacle && `Calibration is not possible now: ${obstacle}.`, state.problem, attempt?.problem,
    result && !state.can_keep && "Only flightd serve keeps a calibration. Download it, and name it in camera.calibration.",
  ].filter(Boolean).join(" "));
  say(ui.start, attempt ? "Calibrate again" : "Calibrate");
  say(ui.revert, state.own.from === "nowhere" ? "Stop using the kept one" : "Go back to the config's");

  const shown = {
    help: !live && !result, form: !live, live, result, solve: live, stop: live,
    keep: result && state.can_keep && !result.kept, download: !live && (result || kept), revert: !live && kept,
  };
  const begun = live && ui.live.hidden;
  for (const [name, wanted] of Object.entries(shown)) ui[name].hidden = !wanted;
  for (const name of ["start", "keep", "revert"]) ui[name].disabled = busy || Boolean(obstacle);
  ui.solve.disabled = busy || !attempt?.solvable;
  if (live) renderProgress(ui, attempt);
  if (result) renderResult(ui, result);
  if (begun) ui.live.scrollIntoView({ block: "nearest" });
}

function renderProgress(ui, attempt) {
  say(ui.advice, attempt.advice ?? "Solving…");
  say(ui.count, `Views taken: ${attempt.views.length} of at least ${attempt.enough}, over ${Math.round(100 * attempt.coverage)} % of the picture. Board: ${attempt.columns} by ${attempt.rows} corners.`);
  ui.covered.replaceChildren(...Object.entries(attempt.covered).map(([name, done]) =>
    element("li", {}, element("span", { role: "img", ariaLabel: done ? "Done:" : "To do:" }, done ? "✓" : "○"), ` ${name}`)));
}

function renderResult(ui, result) {
  const dropped = Object.keys(result.dropped).length;
  say(ui.verdict, `${result.doubts.length ? "Calibrated, but doubtful" : "Calibrated"}${result.kept ? ", and kept" : ". Not kept yet"}.`);
  say(ui.figures,
    `The error is ${result.reprojection_rms_px.toFixed(2)} px, over ${result.used} views` +
    `${dropped ? ` (${dropped} more were dropped)` : ""} that cover ${Math.round(100 * result.coverage)} % of the picture. ` +
    `The focal length is ${result.focal_px[0].toFixed(1)} px ± ${(100 * result.focal_spread).toFixed(2)} %, at ${result.size_px.join(" × ")}.`);
  ui.doubts.replaceChildren(...result.doubts.map((doubt) => element("li", {}, doubt)));
}

/** The picture, the views taken in green, the edge to go to next in yellow, and this picture's corners. */
async function draw(canvas, { picture, views, covered }) {
  if (!picture) return;
  const image = element("img", { src: `data:image/jpeg;base64,${picture.jpeg}` });
  await image.decode();
  const height = (canvas.height = Math.round((WIDTH * picture.size_px[1]) / picture.size_px[0]));
  const pen = canvas.getContext("2d");
  const trace = (points) => {
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x * WIDTH, y * height);
    pen.closePath();
  };
  pen.drawImage(image, 0, 0, WIDTH, height);
  Object.assign(pen, { fillStyle: "#00e07a1c", strokeStyle: "#00e07a", lineWidth: 1.5 });
  for (const outline of views) {
    trace(outline);
    pen.fill();
    pen.stroke();
  }
  const edge = EDGES[Object.keys(covered).find((name) => !covered[name])];
  if (edge) {
    const box = [edge[0] * WIDTH, edge[1] * height, edge[2] * WIDTH, edge[3] * height];
    Object.assign(pen, { fillStyle: "#ffd40055", strokeStyle: "#ffd400", lineWidth: 4 });
    pen.fillRect(...box);
    pen.strokeRect(...box);
  }
  Object.assign(pen, { fillStyle: "#ff3df2", strokeStyle: "#000", lineWidth: 1.5 });
  for (const [x, y] of picture.corners?.flat() ?? []) {
    pen.beginPath();
    pen.arc(x * WIDTH, y * height, 4.5, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
}
