"""The failsafe table: what each cause makes the aircraft do, and how it clears."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from drivers.vehicle import Traits
from estimation.inputs import Count, Fraction, NonNegative, Positive, Settings
from flightd.supervisor._facts import Cause, Causes
from flightd.topics import Event

_SOUND_S = 3.0  # how long a position must have been back before a landing gives way to a return
_DRIFTING_S = 1.0  # the longest hold of an aircraft that cannot hover by itself
_BAR_A_RETURN = Cause.POSITION_JUMP, Cause.LINK_SLOW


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
    battery_cells: Annotated[Count, Field(le=30)] | None = None  # by default, the fewest that fit its voltage
    battery_chemistry: Literal["lipo", "lihv", "li-ion", "other"] = "lipo"
    on_shutdown: Literal["hold", "return"] = "return"

    @model_validator(mode="after")
    def _critical_below_low(self) -> Self:
        if self.battery_critical > self.battery_low or 0 < self.battery_low_v < self.battery_critical_v:
            raise ValueError("the critical battery level must not be above the low one")
        return self


class Action(IntEnum):
    """In rising rank: the highest among the alarms in force is taken."""

    WARN = 0
    HOLD = 1
    RETURN = 2
    GAMEPAD = 3
    LAND = 4
    RELEASE = 5


LEAVING = Action.RETURN, Action.LAND


@dataclass(frozen=True, slots=True)
class Rule:
    """A warning or a hold clears with its cause. A return or a landing stays until a person calls it off."""

    action: Action
    then: Action | None = None  # if it is still in force after `after_s`
    after_s: float = 0.0
    confirm_s: float = 0.0  # how long the cause must last to count
    gone_s: float = 0.0  # how long it must be gone to clear, or one that comes and goes would never run out
    mends: bool = False  # its landing becomes a return, once the cause has stayed away
    final: bool = False  # only the pilot can call it off


Rules = Mapping[Cause, Rule]


@dataclass(frozen=True, slots=True)
class Alarm:
    detail: str
    since: float
    seen_at: float
    action: Action | None = None  # until it is confirmed
    waived: bool = False  # by the operator's Hold


Alarms = Mapping[Cause, Alarm]


class InForce(NamedTuple):
    """A confirmed alarm, as the operator is told of it."""

    detail: str
    action: Action
    next: tuple[float, Action] = math.inf, Action.WARN  # when it is due to become what


def in_force(alarms: Alarms, rules: Rules) -> Iterator[tuple[Cause, InForce]]:
    for cause, alarm in alarms.items():
        if alarm.action is not None:
            then = max(rules[cause].then or alarm.action, alarm.action)
            due_at = alarm.since + rules[cause].after_s if then > alarm.action else math.inf
            yield cause, InForce(alarm.detail, alarm.action, (due_at, then))


def rules_for(settings: FailsafeSettings, traits: Traits, *, self_reliant: bool, winged: bool) -> Rules:
    hold_then_leave = Rule(Action.HOLD, Action[settings.after_hold.upper()], settings.hold_s)
    on_shutdown = {"return": Action.RETURN, "hold": Action.HOLD if self_reliant else Action.LAND}
    blind = Rule(Action.HOLD, Action.LAND, settings.position_hold_s, mends=True)
    cut_off, slow = Rule(Action.HOLD), replace(hold_then_leave, gone_s=1.0)
    if not self_reliant:  # flightd would have to steer it home
        slow = replace(slow, then=Action.LAND, mends=True)
    if not traits.hovers:
        cut_off = blind = replace(blind, after_s=min(settings.position_hold_s, _DRIFTING_S))
        slow = replace(blind, gone_s=_DRIFTING_S / 2)
    rules = {
        Cause.PILOT_TAKEOVER: Rule(Action.RELEASE),
        Cause.AUTOPILOT_FAILSAFE: Rule(Action.RELEASE),
        Cause.AUTOPILOT_WARNING: Rule(Action.WARN),
        Cause.AUTOPILOT_REBOOTED: Rule(Action.RELEASE if self_reliant else Action.LAND, final=True),
        Cause.GAMEPAD_OVERRIDE: Rule(Action.GAMEPAD),
        Cause.GAMEPAD_LOST: hold_then_leave,
        Cause.SETPOINT_LIMITED: Rule(Action.WARN),
        Cause.SETPOINT_STALE: hold_then_leave,
        Cause.SETPOINT_INVALID: hold_then_leave,
        Cause.TASK_DIED: hold_then_leave,
        Cause.CAMERA_LOST: replace(hold_then_leave, gone_s=0.5),
        Cause.POSITION_LOST: blind,
        Cause.POSITION_JUMP: blind,
        Cause.LINK_LOST: cut_off,
        Cause.LINK_SLOW: slow,
        Cause.BATTERY_LOW: Rule(Action.RETURN, confirm_s=2.0),  # a climb makes the voltage sag
        Cause.BATTERY_CRITICAL: Rule(Action.LAND, confirm_s=2.0, final=True),
        Cause.FENCE_BREACHED: Rule(Action.RETURN),
        Cause.SHUTDOWN: Rule(on_shutdown[settings.on_shutdown], final=True),
        Cause.OPERATOR_HOLD: Rule(Action.HOLD),
        Cause.OPERATOR_RETURN: Rule(Action.RETURN),
        Cause.OPERATOR_LAND: Rule(Action.LAND),
        Cause.MISSION_COMPLETE: Rule(Action.RETURN),
        Cause.MISSION_LANDING: Rule(Action.LAND),
        Cause.MISSION_FAILED: Rule(Action.RETURN),
        Cause.LAUNCH_FAILED: Rule(Action.LAND),
        Cause.RETURN_REFUSED: Rule(Action.LAND),
    }
    return _for_a_plane(rules, settings) if winged else rules


def _for_a_plane(rules: Rules, settings: FailsafeSettings) -> Rules:
    """Nothing lands a plane. Without its camera or another task, a follower must still steer clear."""
    returning = {
        cause: replace(
            rule,
            action=Action.RETURN if rule.action is Action.LAND else rule.action,
            then=Action.RETURN if rule.then is Action.LAND else rule.then,
        )
        for cause, rule in rules.items()
    }
    return returning | {
        Cause.CAMERA_LOST: Rule(Action.WARN),
        Cause.TASK_DIED: Rule(Action.WARN, Action.RETURN, settings.hold_s),
    }


def updated(
    alarms: Alarms, present: Causes, rules: Rules, now: float, *, put_off: Container[Cause], aloft: bool
) -> Alarms:
    """The alarms, given the causes that are present now.

    A cause that is `put_off` only warns. Unless it is `aloft`, no landing becomes a return.
    """
    after = {}
    for cause in {**alarms, **present}:
        rule, alarm = rules[cause], alarms.get(cause) or Alarm(present[cause], now, now)
        if cause in present:
            alarm = replace(alarm, detail=present[cause], since=min(alarm.since, now), seen_at=now)
        if cause in present or now - alarm.seen_at < rule.gone_s:
            after[cause] = _escalated(alarm, rule, now, cause in put_off)
        elif alarm.action in LEAVING and not alarm.waived:
            mended = rule.mends and alarm.action is Action.LAND and aloft and now - alarm.seen_at >= _SOUND_S
            after[cause] = Alarm("it has cleared", math.inf, now, Action.RETURN) if mended else alarm
    return after


def _escalated(alarm: Alarm, rule: Rule, now: float, put_off: bool) -> Alarm:
    lasted_s = now - alarm.since
    if lasted_s < rule.confirm_s:
        return alarm
    due = rule.then if rule.then is not None and lasted_s >= rule.after_s else rule.action
    return replace(alarm, action=max(Action.WARN if put_off else due, alarm.action or Action.WARN))


def action_of(alarms: Alarms) -> Action:
    """What Hold has waived is left out, unless it keeps the aircraft from a return that is now due."""
    heeded = max((a.action or Action.WARN for a in alarms.values() if not a.waived), default=Action.WARN)
    barring = (alarm.action or Action.WARN for cause, alarm in alarms.items() if cause in _BAR_A_RETURN)
    return max([heeded, *barring]) if heeded is Action.RETURN else heeded


def changes(before: Alarms, after: Alarms, now: float) -> Iterator[Event]:
    for cause, alarm in before.items():
        if cause not in after and alarm.action is not None:
            yield Event(now, cause.value, "clear", "")
    for cause, alarm in after.items():
        if alarm.action is not None and (cause not in before or before[cause].action is not alarm.action):
            yield Event(now, cause.value, alarm.action.name.lower(), alarm.detail)
