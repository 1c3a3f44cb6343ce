"""How a plane is steered, which cannot stop."""

import math

from control._envelope import protected
from control.limits import Limits
from control.lqg import WingLimits
from drivers.vehicle import CommandError, Vehicle, Winged
from estimation.wings import WingTarget
from flightd import topics
from flightd.bus import Bus
from flightd.supervisor._checks import setpoint_causes
from flightd.supervisor._facts import Cause, Causes
from flightd.supervisor._steering import Steering

_RECOVERY_S = 3.0
_LEVEL_S = 0.3  # long enough for a level target to cross a lossy link


class WingSteering(Steering):
    """No target can brake a plane at the fence, so its mission checks for room before it starts."""

    def __init__(self, bus: Bus, vehicle: Vehicle, limits: Limits, wing: WingLimits) -> None:
        super().__init__(bus, vehicle, limits)
        self._plane, self._wing = winged(vehicle), wing
        self._passed: WingTarget | None = None
        self._slow_since = math.inf
        self._level_until: float | None = -math.inf  # None while the mission's target is in force

    def forget(self, now: float) -> None:
        self._asked = WingTarget(now, 0.0)

    def vet(self, now: float) -> Causes:
        asked, self._passed = self._asked, None
        causes = dict(setpoint_causes(now, asked, frozenset({WingTarget}), self._limits, self._launch_ned))
        self._watch_airspeed(now)
        if now - self._slow_since > _RECOVERY_S:  # the autopilot can tell a blocked pitot, and we cannot
            causes[Cause.SETPOINT_INVALID] = (
                "the airspeed stays under the autopilot's least; check the sensor"
            )
        if not causes and isinstance(asked, WingTarget):
            self._passed = self._protected(allowed := self._wing.clamp(asked))
            if self._passed != allowed:
                causes[Cause.SETPOINT_LIMITED] = "the plane is too slow or too low for what the mission asks"
            elif allowed != asked:
                causes[Cause.SETPOINT_LIMITED] = (
                    "the mission asks for more bank, pitch or throttle than allowed"
                )
        return causes

    def follow_mission(self, now: float, crawl: bool) -> None:
        target, self._passed = self._passed, None
        if target is None:
            self.stand_still(now)
        else:
            self._level_until = None
            self._bank(target)

    def stand_still(self, now: float) -> None:
        """Level the aircraft, since its last target would stay in force. Silence then lets it loiter."""
        if self._level_until is None:
            self._level_until = now + _LEVEL_S
        if now < self._level_until:
            self._bank(self._protected(WingTarget(now, 0.0, 0.0)))

    def _watch_airspeed(self, now: float) -> None:
        air, setup = self._bus.latest(topics.AIR_DATA), self._bus.latest(topics.SETUP)
        slowest_m_s = (setup and setup.value("AIRSPEED_MIN", "ARSPD_FBW_MIN")) or 0.0
        slow = air is not None and air.airspeed_m_s < slowest_m_s
        self._slow_since = min(self._slow_since, now) if slow else math.inf

    def _protected(self, target: WingTarget) -> WingTarget:
        own = self._bus.latest(topics.POSITION)
        height_m = self._launch_ned[2] - own.position_ned[2] if own else math.inf
        return self._wing.clamp(protected(target, self._slow_since < math.inf, height_m))

    def _bank(self, target: WingTarget) -> None:
        self._plane.bank(target)
        self._bus.publish(topics.SENT_WING, target)


def winged(vehicle: Vehicle) -> Winged:
    if not isinstance(vehicle, Winged):
        raise CommandError("this driver cannot fly a plane")
    return vehicle
