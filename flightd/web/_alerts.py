"""What has happened, and what the aircraft is doing about it, in words that can be shown and spoken."""

import math

from estimation.state import Airframe
from flightd import topics
from flightd.daemon import Daemon
from flightd.supervisor._facts import Cause
from flightd.supervisor._failsafes import Action
from flightd.topics import State
from flightd.web._answers import Json

# What the operator ordered, and a mission's own end, are no alert.
_HEADLINES = {
    Cause.LINK_LOST: "Link to the aircraft lost",
    Cause.AUTOPILOT_REBOOTED: "The autopilot rebooted",
    Cause.BATTERY_CRITICAL: "Battery critical",
    Cause.AUTOPILOT_FAILSAFE: "Autopilot failsafe",
    Cause.POSITION_LOST: "Position lost",
    Cause.POSITION_JUMP: "Position jumped",
    Cause.FENCE_BREACHED: "Outside the fence",
    Cause.RETURN_REFUSED: "Cannot return",
    Cause.BATTERY_LOW: "Battery low",
    Cause.PILOT_TAKEOVER: "The pilot has taken over",
    Cause.LAUNCH_FAILED: "Launch failed",
    Cause.MISSION_FAILED: "Mission failed",
    Cause.TASK_DIED: "Software fault",
    Cause.SHUTDOWN: "flightd is shutting down",
    Cause.LINK_SLOW: "Link to the aircraft too slow",
    Cause.CAMERA_LOST: "Camera lost",
    Cause.GAMEPAD_LOST: "Gamepad lost",
    Cause.GAMEPAD_OVERRIDE: "The gamepad has taken over",
    Cause.SETPOINT_INVALID: "The mission's setpoint was refused",
    Cause.SETPOINT_STALE: "The mission has stopped steering",
    Cause.AUTOPILOT_WARNING: "Autopilot warning",
}
_DOING = {
    State.STANDBY: "flightd is not flying the aircraft.",
    State.LAUNCH: "The launch goes on.",
    State.MISSION: "The mission goes on.",
    State.GUIDED_LANDING: "Landing on the pad.",
    State.HOLD: "Holding position.",
    State.GAMEPAD: "The gamepad is flying.",
    State.RETURN: "Returning to land.",
    State.LAND: "Landing here.",
}
_A_PLANE_IS_DOING = {State.HOLD: "Circling.", State.RETURN: "Returning to circle. The pilot must land."}
_CUT_OFF = "No order can reach the aircraft. It follows its own failsafe, or the pilot."


def cause(daemon: Daemon) -> str | None:
    """Why the aircraft is not flying its mission."""
    gravest = max(daemon.supervisor._alarms().values(), key=lambda alarm: alarm.action, default=None)
    return gravest.detail if gravest and gravest.action > Action.WARN else None


def alert(daemon: Daemon, now: float) -> Json | None:
    """The causes in force, the gravest first. None when all is well."""
    supervisor = daemon.supervisor
    if supervisor.state is State.FINISHED:
        return _left_flying(daemon)
    alarms = supervisor._alarms()
    causes = [name for name in _HEADLINES if name in alarms]
    if not causes:
        return None
    cut_off = Cause.LINK_LOST in alarms
    due_at, then = min((alarms[name].next for name in causes), key=lambda step: step[0])
    announced = supervisor.state is State.HOLD and not cut_off and due_at < math.inf
    return {
        "level": "failsafe" if any(alarms[name].action > Action.WARN for name in causes) else "warning",
        "causes": [{"name": c, "headline": _HEADLINES[c], "detail": alarms[c].detail} for c in causes],
        "doing": _CUT_OFF if cut_off else _doing(daemon),
        "next": {"action": then.name.lower(), "in_s": math.ceil(max(due_at - now, 0))} if announced else None,
    }


def _left_flying(daemon: Daemon) -> Json | None:
    if (status := daemon.bus.latest(topics.STATUS)) is None or not status.airborne:
        return None
    ended = {
        "name": "finished",
        "headline": "flightd has finished",
        "detail": f"the aircraft is in {status.mode}",
    }
    return {
        "level": "warning",
        "causes": [ended],
        "doing": "It is still flying. See it to the ground.",
        "next": None,
    }


def _doing(daemon: Daemon) -> str:
    state, status = daemon.supervisor.state, daemon.bus.latest(topics.STATUS)
    assert status is not None  # no alarm is raised without one
    if state is State.RELEASED:
        return f"flightd commands nothing. The aircraft is in {status.mode}."
    if not status.airborne:
        return "The aircraft is on the ground."
    return (_DOING | _A_PLANE_IS_DOING if status.airframe is Airframe.FIXED_WING else _DOING)[state]
