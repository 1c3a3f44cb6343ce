"""Every setpoint's last stop: it is slowed to the limits, kept inside the fence, sent and recorded."""

import math
from dataclasses import replace

from control.fence import FenceError
from control.limits import Limits, is_finite
from drivers.vehicle import Aiming, Vehicle
from estimation.frames import Vec3
from estimation.setpoints import Aim, PositionTarget, Setpoint, VelocityTarget
from estimation.state import Position
from estimation.wings import WingTarget
from flightd import topics
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.supervisor._checks import setpoint_causes
from flightd.supervisor._facts import Cause, Causes


class Steering:
    def __init__(self, bus: Bus, vehicle: Vehicle, limits: Limits) -> None:
        self._bus, self._vehicle, self._limits = bus, vehicle, limits
        self._record_asked = bus.sink(topics.ASKED_POSITION, topics.ASKED_VELOCITY, topics.ASKED_WING)
        self._record_sent = bus.sink(
            topics.SENT_POSITION, topics.SENT_VELOCITY, topics.SENT_LANDING, topics.SENT_GIMBAL
        )
        self._vetted: Setpoint | None = None
        self.begin(0.0, (0.0, 0.0, 0.0))

    def begin(self, now: float, launch_ned: Vec3) -> None:
        self.airspace, self._launch_ned = Airspace(self._limits, launch_ned), launch_ned
        self.forget(now)

    def forget(self, now: float) -> None:
        """Whatever the mission asked until now."""
        self._asked: Setpoint | WingTarget = VelocityTarget(now)

    def submit(self, setpoint: Setpoint | WingTarget) -> None:
        self._asked = setpoint
        self._record_asked(setpoint)

    def vet(self, now: float) -> Causes:
        """What is wrong with the mission's newest setpoint. Only one that has just passed is ever sent."""
        self._vetted = None
        accepted = self._vehicle.accepts - {WingTarget}
        causes = dict(setpoint_causes(now, self._asked, accepted, self._limits, self._launch_ned))
        if causes.keys() <= {Cause.SETPOINT_LIMITED} and not isinstance(self._asked, WingTarget):
            try:
                self._vetted = self._guarded(self._asked)
            except FenceError as error:
                causes[Cause.SETPOINT_INVALID] = f"the mission is heading for a point that is {error}"
        return causes

    def follow_mission(self, now: float, crawl: bool) -> None:
        self._send(self._vetted or VelocityTarget(now), crawl)
        self._vetted = None

    def follow(self, target: VelocityTarget, crawl: bool) -> None:
        """The gamepad's, or the way home's."""
        self._send(self._guarded(target), crawl)

    def stand_still(self, now: float) -> None:
        self._send(VelocityTarget(now), crawl=False)

    def aim(self, target: Aim) -> None:
        if isinstance(self._vehicle, Aiming) and is_finite(target):
            self._vehicle.aim(target)
            self._record_sent(target)

    def _guarded(self, setpoint: Setpoint) -> Setpoint:
        setpoint, own = self._limits.clamp(setpoint), self._bus.latest(topics.POSITION)
        return setpoint if own is None else self.airspace.guard(setpoint, own, self._vehicle.response_s)

    def _send(self, setpoint: Setpoint, crawl: bool) -> None:
        if crawl and (own := self._bus.latest(topics.POSITION)) is not None:
            setpoint = _crawling(setpoint, own, self._limits.low_speed_m_s)
        self._vehicle.send(setpoint)
        self._record_sent(setpoint)


def _crawling(setpoint: Setpoint, own: Position, speed_m_s: float) -> Setpoint:
    """Slowed over the ground, and kept from sinking further until the aircraft has slowed too."""
    too_fast = math.hypot(*own.velocity_ned[:2]) > 1.25 * speed_m_s
    if isinstance(setpoint, PositionTarget):
        north, east, down = setpoint.position_ned
        point = north, east, min(down, own.position_ned[2]) if too_fast else down
        return replace(setpoint, position_ned=point, speed_m_s=min(setpoint.speed_m_s, speed_m_s))
    north, east, down = setpoint.velocity_ned
    if (scale := speed_m_s / max(math.hypot(north, east), speed_m_s)) == 1 and not too_fast:
        return setpoint
    velocity = north * scale, east * scale, min(down, 0.0) if too_fast else down
    return replace(setpoint, velocity_ned=velocity, acceleration_ned=(0.0, 0.0, 0.0))
