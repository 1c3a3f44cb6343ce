"""Reads the bus for the causes of events."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from control.limits import Limits, is_finite
from drivers.vehicle import Traits
from estimation.frames import Array, Vec3
from estimation.setpoints import PositionTarget, Setpoint
from estimation.state import LinkHealth, Position, Stamped, VehicleStatus
from estimation.wings import WingTarget
from flightd import topics
from flightd.bus import Bus, Topic
from flightd.supervisor._facts import Cause
from flightd.supervisor._failsafes import FailsafeSettings

POSITION_AGE_S = 1.5
_TOGETHER_S = 0.5  # a link that fell silent within this of the last position took the position with it
_SETPOINT_AGE_S = 0.5
_MAX_ACCELERATION_M_S2 = 10.0
_LEAST_JUMP_M = 0.7

_Found = Iterator[tuple[Cause, str]]


class Checks:
    """Call `readiness` or `health` once a tick."""

    def __init__(
        self,
        bus: Bus,
        settings: FailsafeSettings,
        traits: Traits,
        camera_problem: Callable[[], str | None],
        sight: Topic[Any] | None,
        located: bool,
    ) -> None:
        self._bus, self._settings = bus, settings
        self._slowest_s = min(settings.round_trip_s, traits.slowest_link_s)
        self._camera_problem, self.sight, self._located = camera_problem, sight, located
        self._last_position: Position | None = None
        self._packets, self._heard_at, self._placed_at = 0, -math.inf, -math.inf
        self._jumped, self._shifted = np.zeros(3), np.zeros(3)  # the sums of its large and its small jumps

    @property
    def shifted_m(self) -> float:
        """How far jumps too small to stop the flight have moved the position, over the ground."""
        return math.hypot(*self._shifted[:2])

    def readiness(self, now: float) -> list[tuple[Cause, str]]:
        """What keeps a flight from beginning. Its frame begins with it, so an earlier jump is no matter."""
        problems = list(self.health(now))
        self._jumped, self._shifted = np.zeros(3), np.zeros(3)
        return problems

    def health(self, now: float) -> _Found:
        """What is wrong with the aircraft and its sensors."""
        link, status = self._bus.latest(topics.LINK), self._bus.latest(topics.STATUS)
        if link is None or status is None or not link.up or now - link.t > 1.0 or self._silent(now, link):
            yield Cause.LINK_LOST, (link and link.problem) or "nothing has come from the aircraft"
        else:  # without the link nothing is known of these, and a guess could land a healthy aircraft
            yield from self._position(now, status)
            yield from self._battery()
            if (link.last_round_trip_s or 0.0) > self._slowest_s:
                yield Cause.LINK_SLOW, f"the round trip takes {link.last_round_trip_s:.1f} s"
        if (jumped_m := math.hypot(*self._jumped)) > self._settings.position_jump_m:  # until it jumps back
            yield Cause.POSITION_JUMP, f"the position jumped by {jumped_m:.1f} m"
        if self.sight is not None and self._bus.age(self.sight, now) > self._settings.camera_timeout_s:
            yield Cause.CAMERA_LOST, self._camera_problem() or "no frames from the camera"

    def _silent(self, now: float, link: LinkHealth) -> bool:
        """A driver waits for two heartbeats before it calls its link down. A position goes stale sooner."""
        if link.packets != self._packets:
            self._packets, self._heard_at = link.packets, now
        if self._bus.latest(topics.POSITION) is not self._last_position:
            self._placed_at = now
        together = abs(self._heard_at - self._placed_at) < _TOGETHER_S < now - self._heard_at
        return together and self._bus.age(topics.POSITION, now) > POSITION_AGE_S

    def _position(self, now: float, status: VehicleStatus) -> _Found:
        before, position = self._last_position, self._bus.latest(topics.POSITION)
        self._last_position = position
        if not status.navigating or (self._located and self._bus.age(topics.POSITION, now) > POSITION_AGE_S):
            yield Cause.POSITION_LOST, status.problem or "the autopilot has no position"
        elif before is not None and position is not None and position is not before:
            step, unexplained_m = _jump(before, position)
            if unexplained_m > self._settings.position_jump_m:
                self._jumped += step
            elif unexplained_m > _LEAST_JUMP_M and self._bus.latest(topics.ACCURACY) is not None:
                self._shifted += step

    def _battery(self) -> _Found:
        battery, levels = self._bus.latest(topics.BATTERY), self._settings
        if battery is None:
            return
        for name, share, volts in (
            (Cause.BATTERY_LOW, levels.battery_low, levels.battery_low_v),
            (Cause.BATTERY_CRITICAL, levels.battery_critical, levels.battery_critical_v),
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
) -> _Found:
    """What is wrong with the mission's newest setpoint."""
    if type(setpoint) not in accepted:
        yield Cause.SETPOINT_INVALID, f"this aircraft does not take a {type(setpoint).__name__}"
    elif not is_finite(setpoint):
        yield Cause.SETPOINT_INVALID, "the mission's setpoint is not finite"
    elif isinstance(setpoint, PositionTarget) and setpoint.speed_m_s <= 0:
        yield Cause.SETPOINT_INVALID, "the mission's speed is not above zero"
    elif abs(now - setpoint.t) > _SETPOINT_AGE_S:
        yield Cause.SETPOINT_STALE, "the mission has stopped steering"
    elif isinstance(setpoint, PositionTarget) and (
        outside := limits.outside(setpoint.position_ned, launch_ned)
    ):
        yield Cause.SETPOINT_INVALID, f"the mission is heading for a point {outside}"
    elif not isinstance(setpoint, WingTarget) and _exceeds(setpoint, limits.clamp(setpoint)):
        yield Cause.SETPOINT_LIMITED, "the mission asks for more speed than the limits allow"


def _jump(before: Position, after: Position) -> tuple[Array, float]:
    """The step that the velocities do not account for, and the part of it that no flight could explain."""
    dt = after.t - before.t
    flown = (np.array(before.velocity_ned) + after.velocity_ned) * dt / 2
    step = np.subtract(after.position_ned, before.position_ned) - flown
    return step, math.hypot(*step) - _MAX_ACCELERATION_M_S2 * dt**2 / 4


def _exceeds(asked: Setpoint, allowed: Setpoint) -> bool:
    """By more than rounding: a mission may fly at the limit itself."""

    def speeds(setpoint: Setpoint) -> tuple[float, ...]:
        if isinstance(setpoint, PositionTarget):
            return (setpoint.speed_m_s,)
        return (*setpoint.velocity_ned, setpoint.yaw_rate)

    return math.dist(speeds(asked), speeds(allowed)) > 1e-6
