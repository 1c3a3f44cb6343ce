"""The failsafe table: what each event makes the aircraft do, and how it clears."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal, Self

from pydantic import model_validator

from estimation.inputs import Fraction, NonNegative, Positive, Settings
from flightd.topics import Event


class FailsafeSettings(Settings):
    hold_s: Positive = 10.0  # how long to hold for a fault to clear
    after_hold: Literal["return", "land"] = "return"
    position_hold_s: Positive = 5.0  # the same without a position, after which it lands
    position_jump_m: Positive = 3.0
    camera_timeout_s: Positive = 1.5
    round_trip_s: Positive = 1.0  # over a slower link nothing is steered
    battery_low: Fraction = 0.25
    battery_critical: Fraction = 0.1
    battery_low_v: NonNegative = 0.0
    battery_critical_v: NonNegative = 0.0
    on_shutdown: Literal["hold", "return"] = "return"

    @model_validator(mode="after")
    def _critical_below_low(self) -> Self:
        if self.battery_critical > self.battery_low or 0 < self.battery_low_v < self.battery_critical_v:
            raise ValueError("the critical battery level must not be above the low one")
        return self


class Action(IntEnum):
    """In rising rank: the highest among the events in force is taken."""

    WARN = 0
    HOLD = 1
    RETURN = 2
    GAMEPAD = 3
    LAND = 4
    RELEASE = 5


@dataclass(frozen=True, slots=True)
class _Rule:
    """A warning or a hold clears with its cause. A return or a landing latches, until a pilot takes over.

    The gamepad can call off a return, and a landing that was a choice.
    """

    action: Action
    then: Action | None = None  # if it is still in force after `after_s`
    after_s: float = 0.0
    confirm_s: float = 0.0  # how long the cause must last to count
    gone_s: float = 0.0  # how long it must be gone to clear, or one that comes and goes would never run out
    sticks: bool = False  # a hold whose cause is momentary


def _table(settings: FailsafeSettings, self_reliant: bool) -> dict[str, _Rule]:
    hold_then_leave = _Rule(Action.HOLD, Action[settings.after_hold.upper()], settings.hold_s)
    on_shutdown = {"return": Action.RETURN, "hold": Action.HOLD if self_reliant else Action.LAND}
    return {
        "pilot_takeover": _Rule(Action.RELEASE),
        "autopilot_failsafe": _Rule(Action.RELEASE),
        "autopilot_rebooted": _Rule(Action.RELEASE if self_reliant else Action.LAND),
        "gamepad_override": _Rule(Action.GAMEPAD),
        "gamepad_lost": hold_then_leave,
        "setpoint_limited": _Rule(Action.WARN),
        "setpoint_stale": hold_then_leave,
        "setpoint_invalid": hold_then_leave,
        "task_died": hold_then_leave,
        "camera_lost": replace(hold_then_leave, gone_s=0.5),
        "position_lost": _Rule(Action.HOLD, Action.LAND, settings.position_hold_s),
        "position_jump": _Rule(Action.HOLD, Action.LAND, settings.position_hold_s, sticks=True),
        "link_lost": _Rule(Action.HOLD),
        "link_slow": replace(hold_then_leave, gone_s=1.0),
        "battery_low": _Rule(Action.RETURN, confirm_s=2.0),  # a climb makes the voltage sag
        "battery_critical": _Rule(Action.LAND, confirm_s=2.0),
        "fence_breached": _Rule(Action.RETURN),
        "shutdown": _Rule(on_shutdown[settings.on_shutdown]),
        "operator_hold": _Rule(Action.HOLD),
        "operator_return": _Rule(Action.RETURN),
        "operator_land": _Rule(Action.LAND),
        "mission_complete": _Rule(Action.RETURN),
        "mission_landing": _Rule(Action.LAND),
        "mission_failed": _Rule(Action.RETURN),
        "launch_failed": _Rule(Action.LAND),
        "return_refused": _Rule(Action.LAND),
    }


def _for_a_plane(rules: dict[str, _Rule], settings: FailsafeSettings) -> dict[str, _Rule]:
    """Nothing lands a plane. Without its camera or another task, a follower must still steer clear."""
    returning = {
        name: replace(
            rule,
            action=Action.RETURN if rule.action is Action.LAND else rule.action,
            then=Action.RETURN if rule.then is Action.LAND else rule.then,
        )
        for name, rule in rules.items()
    }
    return returning | {
        "camera_lost": _Rule(Action.WARN),
        "task_died": _Rule(Action.WARN, Action.RETURN, settings.hold_s),
    }


class Failsafes:
    """Keeps the events in force. It has no clock and does no I/O."""

    def __init__(self, settings: FailsafeSettings, self_reliant: bool, winged: bool = False) -> None:
        rules = _table(settings, self_reliant)
        self._rules = _for_a_plane(rules, settings) if winged else rules
        self._since: dict[str, float] = {}
        self._last: dict[str, float] = {}
        self._in_force: dict[str, Action] = {}

    @property
    def action(self) -> Action:
        return max(self._in_force.values(), default=Action.WARN)

    def update(self, now: float, causes: dict[str, str]) -> list[Event]:
        """Take the causes present now, each with its detail. Returns what changed."""
        events = []
        released = any(self._rules[name].action is Action.RELEASE for name in causes)
        by_hand = "gamepad_override" in causes
        self._last |= dict.fromkeys(causes, now)
        for name in [name for name in self._since if name not in causes]:
            if not released and now - self._last[name] < self._rules[name].gone_s:
                continue
            action = self._in_force.get(name, Action.WARN)
            called_off = by_hand and (action is Action.RETURN or name in ("operator_land", "mission_landing"))
            if (
                released
                or called_off
                or not (action in (Action.RETURN, Action.LAND) or self._rules[name].sticks)
            ):
                del self._since[name]
                if self._in_force.pop(name, None) is not None:
                    events.append(Event(now, name, "clear", ""))

        for name in causes:
            self._since.setdefault(name, now)
        for name, since in self._since.items():
            rule = self._rules[name]
            if now - since < rule.confirm_s:
                continue
            action = rule.then if rule.then is not None and now - since >= rule.after_s else rule.action
            if self._in_force.get(name) is not action:
                self._in_force[name] = action
                events.append(Event(now, name, action.name.lower(), causes.get(name, "it has not cleared")))
        return events
