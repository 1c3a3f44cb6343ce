// The instruments. Each is greyed and struck out as soon as its own source is stale.

import { $, clock, fixed, metres, percent, write } from "./dom.js";

const DEGREES = 180 / Math.PI;
const PITCH_SCALE = 1.5; // of the horizon's drawing, per degree

export function update(status) {
  const { velocity_ned: velocity, roll_pitch_yaw: angles, vehicle, link, battery, gps } = status;
  const stale = (source) => status.old || status.stale.includes(source);
  const raised = (prefix) => status.alert?.causes.some(({ name }) => name.startsWith(prefix));
  const climb = velocity && Math.abs(velocity[2]) > 0.3 && `${velocity[2] < 0 ? "▲" : "▼"} ${Math.abs(velocity[2]).toFixed(1)}`;

  show("height", velocity && metres(status.height_m), { stale: stale("position") });
  write("climb", (!stale("position") && climb) || "");
  show("speed", velocity && `${fixed(Math.hypot(velocity[0], velocity[1]), 1)} m/s`, { stale: stale("position") });
  show("yaw", angles && `${(Math.round(angles[2] * DEGREES) + 360) % 360}°`, { stale: stale("attitude") });
  show("home", velocity && metres(status.distance_home_m), { stale: stale("position") });
  show("time", vehicle && clock(status.flight_time_s), { stale: stale("vehicle") });
  const [charge, volts] = [battery?.remaining != null && percent(battery.remaining), battery?.voltage_v && `${battery.voltage_v.toFixed(1)} V`];
  const low = raised("battery") || status.preflight.some(({ subject, verdict }) => subject === "battery" && ["wait", "FAIL"].includes(verdict));
  show("battery", charge || volts, { stale: stale("battery"), bad: low });
  write("volts", (charge && !stale("battery") && volts) || "");

  show("vehicle", vehicle && `${vehicle.mode}, ${vehicle.armed ? "armed" : "disarmed"}`, { stale: stale("vehicle"), bad: vehicle?.failsafe });
  const fix = gps && (gps.kind === "none" ? "No fix" : gps.kind) + (gps.satellites === null ? "" : `, ${gps.satellites} satellites`);
  show("gps", fix, { stale: stale("gps"), bad: ["none", "2D"].includes(gps?.kind) && !vehicle?.navigating });
  const down = !link?.up || status.stale.includes("link") || raised("link_lost");
  show("link", down ? "Down" : health(link), { stale: status.old, bad: down || raised("link") });
  showCamera(status, raised("camera"));
  showAttitude(angles, stale("attitude"));
}

function show(id, value, { stale, bad }) {
  write(id, value || "–");
  $(id).classList.toggle("stale", Boolean(value && stale));
  $(id).classList.toggle("bad", Boolean(bad));
}

function health({ smoothed_round_trip_s: trip, loss }) {
  return [trip == null ? "Up" : `${Math.round(1000 * trip)} ms`, loss != null && `${percent(loss)} lost`].filter(Boolean).join(", ");
}

/** A camera that the mission does not need is never an alarm. */
function showCamera({ camera: { state, found, needed }, old }, lost) {
  const seen = lost ? "Lost" : found ? `${found} detected` : needed ? "Nothing detected" : "On";
  const text = { none: "None", "no frames": "No frames" }[state] ?? seen;
  show("sight", text, { stale: old, bad: needed && (lost || found === null) });
}

function showAttitude(angles, stale) {
  const [roll, pitch] = (angles ?? [0, 0]).map((angle) => angle * DEGREES);
  $("horizon").setAttribute("transform", `rotate(${-roll}) translate(0 ${PITCH_SCALE * pitch})`);
  $("attitude").classList.toggle("stale", stale);
  $("attitude").ariaLabel = stale ? "Attitude unknown" : `Roll ${Math.round(roll)}°, pitch ${Math.round(pitch)}°`;
}
