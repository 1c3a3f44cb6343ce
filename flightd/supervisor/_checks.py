"""Reads the bus for the causes of events."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from control.limits import Limits, is_finite
from estimation.frames import Vec3
from estimation.setpoints import PositionTarget, Setpoint
from estimation.state import Position, Stamped, VehicleStatus
from estimation.wings import WingTarget
from flightd import topics
from flightd.bus import Bus, Topic
from flightd.supervisor._failsafes import FailsafeSettings

_POSITION_AGE_S = 1.5
_SETPOINT_AGE_S = 0.5
_MAX_ACCELERATION_M_S2 = 10.0

Causes = Iterator[tuple[str, str]]


class Checks:
    def __init__(
        self,
        bus: Bus,
        settings: FailsafeSettings,
        limits: Limits,
        camera_problem: Callable[[], str | None],
        sight: Topic[Any] | None,
        located: bool,
    ) -> None:
        self._bus, self._settings, self._limits = bus, settings, limits
        self._camera_problem, self._sight, self._located = camera_problem, sight, located
        self._last_position: Position | None = None

    def health(self, now: float, launch_ned: Vec3 | None) -> Causes:
        """What is wrong with the aircraft and its sensors. Call it once a tick."""
        link, status = self._bus.latest(topics.LINK), self._bus.latest(topics.STATUS)
        if link is None or status is None or not link.up or now - link.t > 1.0:
            yield "link_lost", (link and link.problem) or "nothing has come from the aircraft"
        else:  # without the link nothing is known of these, and a guess could land a healthy aircraft
            yield from self._position(now, status, launch_ned)
            yield from self._battery()
            if (link.last_round_trip_s or 0.0) > self._settings.round_trip_s:
                yield "link_slow", f"the round trip takes {link.last_round_trip_s:.1f} s"
        if self._sight is not None and self._bus.age(self._sight, now) > self._settings.camera_timeout_s:
            yield "camera_lost", self._camera_problem() or "no frames from the camera"

    def _position(self, now: float, status: VehicleStatus, launch_ned: Vec3 | None) -> Causes:
        before, position = self._last_position, self._bus.latest(topics.POSITION)
        self._last_position = position
        if not status.navigating or (self._located and self._bus.age(topics.POSITION, now) > _POSITION_AGE_S):
            yield "position_lost", status.problem or "the autopilot has no position"
            return
        if position is None:
            return
        if before is not None and (jump_m := _jump_m(before, position)) > self._settings.position_jump_m:
            yield "position_jump", f"the position jumped by {jump_m:.1f} m"
        if launch_ned is not None and (outside := self._limits.outside(position.position_ned, launch_ned)):
            yield "fence_breached", f"the aircraft is {outside}"

    def _battery(self) -> Causes:
        battery, levels = self._bus.latest(topics.BATTERY), self._settings
        if battery is None:
            return
        for name, share, volts in (
            ("battery_low", levels.battery_low, levels.battery_low_v),
            ("battery_critical", levels.battery_critical, levels.battery_critical_v),
        ):
            if battery.remaining is not None and battery.remaining < share:
                yield name, f"the battery is at {battery.remaining:.0%}"
            elif battery.voltage_v is not None and battery.voltage_v < volts:
                yield name, f"the battery is at {battery.voltage_v:.1f} V"


def setpoint_causes(
    now: float,
    setpoint: Setpoint | WingTarget,
    accepted: frozenset[type[Stamped]],
    limits: Limits,
    launch_ned: Vec3,
) -> Causes:
    """What is wrong with the mission's newest setpoint."""
    if type(setpoint) not in accepted:
        yield "setpoint_invalid", f"this aircraft does not take a {type(setpoint).__name__}"
    elif not is_finite(setpoint):
        yield "setpoint_invalid", "the mission's setpoint is not finite"
    elif isinstance(setpoint, PositionTarget) and setpoint.speed_m_s <= 0:
        yield "setpoint_invalid", "the mission's speed is not above zero"
    elif abs(now - setpoint.t) > _SETPOINT_AGE_S:
        yield "setpoint_stale", "the mission has stopped steering"
    elif isinstance(setpoint, PositionTarget) and (
        outside := limits.outside(setpoint.position_ned, launch_ned)
    ):
        yield "setpoint_invalid", f"the mission is heading for a point {outside}"
    elif not isinstance(setpoint, WingTarget) and _exceeds(setpoint, limits.clamp(setpoint)):
        yield "setpoint_limited", "the mission asks for more speed than the limits allow"


def _jump_m(before: Position, after: Position) -> float:
    """The part of a step that no flight between the two could explain."""
    dt = after.t - before.t
    flown = (np.array(before.velocity_ned) + after.velocity_ned) * dt / 2
    return math.dist(before.position_ned + flown, after.position_ned) - _MAX_ACCELERATION_M_S2 * dt**2 / 4


def _exceeds(asked: Setpoint, allowed: Setpoint) -> bool:
    """By more than rounding: a mission may fly at the limit itself."""

    def speeds(setpoint: Setpoint) -> tuple[float, ...]:
        if isinstance(setpoint, PositionTarget):
            return (setpoint.speed_m_s,)
        return (*setpoint.velocity_ned, setpoint.yaw_rate)

    return math.dist(speeds(asked), speeds(allowed)) > 1e-6
