// Follows the daemon, and hands each status to the parts of the page.
// Every module is named here, so that a slow link fetches them all in one round.

import * as age from "./age.js";
import "./alarm.js";
import { follow } from "./api.js";
import "./awake.js";
import * as banner from "./banner.js";
import { addCalibration } from "./calibrate.js";
import * as colour from "./colour.js";
import "./corners.js";
import "./deliberate.js";
import { $, sentence, write } from "./dom.js";
import * as flights from "./flights.js";
import * as geo from "./geo.js";
import { addGround } from "./ground.js";
import * as instruments from "./instruments.js";
import "./kinds.js";
import * as lists from "./lists.js";
import * as map from "./map.js";
import * as mission from "./mission.js";
import * as objects from "./objects.js";
import * as orders from "./orders.js";
import * as picture from "./picture.js";
import * as pointing from "./pointing.js";
import * as route from "./route.js";
import * as tabs from "./tabs.js";

const STALE_S = 2;
const LOST_S = 4;
const PARTS = [geo, instruments, banner, orders, lists, map, objects, mission, route, pointing, picture, colour, flights, tabs];
PARTS.push(addGround(map.map, $("ground")), addCalibration($("calibration")));
let newest = null;
let connections = 0;
let connected = false;

/** The status, with what the page knows of it: `old` and `offline`, the `connection` it came by, and the route's fault. */
function show() {
  if (!newest) return;
  const ageS = connected ? age.ageS(newest.t) : Infinity;
  const ended = Boolean(newest.outcome) && !("last_flight" in newest); // `flightd run` exits after its flight
  const unflyable = newest.state === "standby" && !newest.vehicle?.armed && route.inForce()?.problem;
  const status = { ...newest, old: ageS > STALE_S, offline: ageS > LOST_S, ended, connection: connections, unflyable };
  document.body.classList.toggle("offline", status.offline && !ended);
  showHeading(status);
  for (const part of PARTS) {
    try {
      part.update(status);
    } catch (error) {
      reportError(error); // the orders must outlast a fault in any other part
    }
  }
}

function showHeading(status) {
  const { state, outcome, cause, phase, last_flight: last } = status;
  const waiting = state === "standby" && (status.unflyable || status.waiting_for);
  const ready = status.ready && !status.unflyable;
  const before = ready && last ? `the last flight was ${last.outcome}${last.problem ? `: ${last.problem}` : ""}. ` : "";
  const now = (waiting || cause || phase || "").replace(", on the page or with SIGUSR1", "");
  const why = outcome ? "" : before + sentence(now);
  const title = outcome ? `${status.mission} ${outcome}` : waiting ? (ready ? "ready" : status.vehicle?.airborne ? "pilot flying" : "not ready") : state;
  const lost = status.offline && !status.ended;
  write("state", lost ? "No connection" : sentence(title));
  write("why", lost ? `It was last known to be: ${title}` : sentence(why));
  $("simulated").hidden = !status.simulated;
}

function take(status) {
  if (!connected) connections++;
  [newest, connected] = [status, true];
  age.heard(status.t);
  show();
}

function lost() {
  connected = false;
  age.forget();
  show();
}

addEventListener("tokenwanted", () => $("login").open || $("login").showModal());
$("login").addEventListener("close", () => sessionStorage.setItem("token", $("token").value.trim()));
setInterval(show, 500);
follow({ status: take, scene: map.showScene, map: objects.show }, lost);
