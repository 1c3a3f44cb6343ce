// The form that chooses the mission. Each kind keeps its own table, and nothing is in force until Apply.

import { Refusal, get, json, post } from "./api.js";
import * as corners from "./corners.js";
import { confirmed } from "./deliberate.js";
import { $, count, element, fill, notify, sentence, write } from "./dom.js";
import { KINDS, WHERE } from "./kinds.js";
import * as map from "./map.js";
import * as route from "./route.js";

let current = null; // the table in force
let kept = {}; // by kind, as the daemon has them
let edits = {}; // by kind, the keys that have been changed here
let kind = null;
let status = null;
let loaded = null;

const table = () => ({ ...kept[kind], ...edits[kind] });

export const changed = () => Boolean(current) && JSON.stringify(table()) !== JSON.stringify(current);

export function update(newest) {
  status = newest;
  const version = `${status.connection} ${status.flight} ${status.mission_chosen_at}`;
  if (version !== loaded && !status.offline && !status.ended) {
    loaded = version;
    get("/api/mission").then(take, () => setTimeout(() => (loaded = null), 1000));
  }
  render();
}

/** What the operator has edited stays, on top of the daemon's newest tables. */
function take({ mission, kinds, kept: tables }) {
  if (!changed()) [kind, edits[mission.kind]] = [mission.kind, {}];
  [current, kept] = [mission, { ...tables, [mission.kind]: mission }];
  fill("kind", [...new Set([...kinds, mission.kind])], (name) => new Option(name));
  render();
}

/** The daemon's answer to a choice, which ends the editing. */
export function settle(answer) {
  [kind, edits[answer.mission.kind]] = [answer.mission.kind, {}];
  corners.reset();
  take(answer);
}

function change(keys) {
  edits[kind] = { ...edits[kind], ...keys };
  render();
}

function render() {
  const open = Boolean(current) && status.can_choose && !status.offline;
  $("mission").hidden = !open;
  $("locked").hidden = open;
  const refused = status.state === "standby" && status.orders.includes("land") ? " This flight's launch was refused: Land ends it." : "";
  write("locked", status.offline ? "There is no connection." : `The mission can be changed before the flight, while the aircraft is disarmed.${refused}`);
  if (!open) {
    corners.edit(null);
    return route.edit(null, true);
  }
  const [now, offers] = [table(), KINDS[kind] ?? {}];
  const points = offers.read?.(now);
  const lacking = points ? Math.max((offers.fewest ?? 0) - points.length, 0) : 0;
  const inSight = $("plan").offsetParent && offers.read;
  corners.edit(inSight && { ...offers, points, base: offers.base(now), height: now.height_m, changed: (moved) => change(offers.write(moved, now)) });
  route.edit(changed() ? now : null, !(inSight && points && offers.heights));

  if ($("kind").value !== kind) $("kind").value = kind;
  renderNumbers(now, offers.numbers ?? {});
  renderChoices(now, offers.choices ?? {});
  const earlier = kept[kind].continue_from;
  $("sequel").hidden = !earlier;
  $("continue").checked = Boolean(now.continue_from);
  write("continues", `Continue ${earlier?.split("/").at(-1)}`);
  $("draw").disabled = !offers.read;
  $("upload").disabled = !("waypoints" in kept);
  $("discard").disabled = !changed() && $("mission").checkValidity();
  $("apply").disabled = !corners.typing() && (!changed() || lacking > 0 || Boolean(route.shown()?.problem));
  renderNote(now, lacking);
}

function renderNumbers(now, numbers) {
  fill("numbers", Object.entries(numbers), ([name, text]) => {
    const input = element("input", { name, type: "number", min: 0.01, step: "any", required: true });
    input.oninput = () => {
      input.dataset.before ??= table()[name]; // while it is typed in
      change({ [name]: input.validity.valid ? +input.value : +input.dataset.before });
    };
    input.onchange = input.onblur = () => delete input.dataset.before;
    return element("label", {}, text, input);
  });
  for (const input of $("numbers").querySelectorAll("input")) if (!("before" in input.dataset) && +input.value !== now[input.name]) input.value = now[input.name];
}

function renderChoices(now, choices) {
  fill("choices", Object.entries(choices), ([name, [text, ...values]]) => {
    const select = element("select", { name, onchange: () => change({ [name]: select.value }) }, ...values.map((value) => new Option(value)));
    return element("label", {}, text, select);
  });
  for (const select of $("choices").querySelectorAll("select")) if (select.value !== now[select.name]) select.value = now[select.name];
}

function renderNote(now, lacking) {
  const { problem, doubts = [] } = (!lacking && route.shown()) || {};
  const file = (now.file ?? now.area_file)?.split("/").at(-1);
  const hint = corners.drawing() ? "Tap the map to place points." : "Draw it, add points, or upload a plan.";
  const lines = [file && `From ${file}.`, lacking && `It needs ${count(lacking, "more point")}. ${hint}`, problem && sentence(problem), ...doubts];
  write("plan-note", lines.filter(Boolean).join(" "));
  $("plan-note").className = problem ? "bad" : doubts.length ? "doubt" : "";
}

async function apply() {
  const chosen = table();
  const { problem, doubts = [] } = (status.position_ned && (await route.of(chosen))) || {};
  if (problem) throw new Refusal(problem);
  if (doubts.length && !(await confirmed("Is this what you meant?", doubts.map((doubt) => [doubt, "doubt"]), "Apply it"))) return notify("It was not applied.");
  settle(await post("/api/mission", chosen));
  notify(`The mission is now ${chosen.kind}.`);
}

async function upload(file) {
  notify(`Sending ${file.name}…`);
  const options = { method: "POST", body: file, signal: AbortSignal.timeout(120000) };
  const { name, missions, notes } = await json(`/api/plans?name=${encodeURIComponent(file.name)}`, options);
  for (const mission of missions) edits[mission.kind] = { ...edits[mission.kind], ...WHERE[mission.kind], ...mission };
  kind = (missions.find((mission) => mission.kind === kind) ?? missions[0]).kind;
  corners.reset();
  map.follow(true);
  notify([`${name} was read.`, ...notes].join(" "), notes.length > 0);
}

const failed = (error) => notify(error instanceof Refusal ? `Refused: ${error.message}` : "No answer. Try again.", true);

$("kind").addEventListener("change", () => {
  kind = $("kind").value;
  corners.reset();
  render();
});
$("continue").addEventListener("change", () => {
  if ($("continue").checked) for (const key in WHERE.survey) delete edits[kind][key];
  change($("continue").checked ? {} : { continue_from: null });
});
$("draw").addEventListener("click", () => {
  corners.setDrawing(!corners.drawing());
  if (corners.drawing()) change(KINDS[kind].write([], table()));
});
$("discard").addEventListener("click", () => {
  edits[kind] = {};
  settle({ mission: current, kinds: Object.keys(kept), kept });
});
$("upload").addEventListener("click", () => $("file").click());
$("file").addEventListener("change", () => {
  if ($("file").files.length) upload($("file").files[0]).catch(failed);
  $("file").value = ""; // so that the same file can be sent again
});
$("mission").addEventListener("submit", (event) => {
  event.preventDefault();
  $("mission").inert = true; // an edit made while the answer is on its way would be lost
  notify("Applying…");
  apply().catch(failed).finally(() => ($("mission").inert = false));
});
