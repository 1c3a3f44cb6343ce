"""The way home that flightd steers itself. An autopilot's own is straight, and at a height of its own."""

import math

from control.fence import FenceError
from control.limits import Limits
from control.path import PathFollower, approach_speed
from drivers.vehicle import Vehicle
from estimation.frames import Vec3
from estimation.setpoints import VelocityTarget
from estimation.state import Position
from flightd.airspace import Airspace

_SPEED_M_S = 5.0
_PAUSE_S, _STUCK_S = 1.0, 30.0
_STOCK_HEIGHT_M, _INDOOR_HEIGHT_M = 15.0, 1.0
_CONE = 3.0  # near home it climbs to no more than this many times its distance, as ArduCopter does
_NEAR_M, _CLEAR_M = 1.5, 0.5
_SHORT_SHARE, _SHORT_M = 0.05, 0.15  # a climb may fall short by this much


class Homing:
    def __init__(self, vehicle: Vehicle, limits: Limits, airspace: Airspace, launch_ned: Vec3) -> None:
        self._vehicle, self._limits, self._airspace, self._launch_ned = vehicle, limits, airspace, launch_ned
        self._follower: PathFollower | None = None
        self._stepped_at = self._best_at = -math.inf
        self._best_m, self._climbing = math.inf, False

    def must_steer(self, own: Position) -> bool:
        """Whether the aircraft's own return could cross the fence or the ceiling."""
        far = math.dist(own.position_ned[:2], self._airspace.home_ne) > min(
            _NEAR_M, self._airspace.margin_m / 2
        )
        too_high = self._vehicle.self_reliant and self._own_height_m > self._airspace.highest_m
        return far and (self._airspace.fenced or too_high)

    def must_climb(self, own: Position) -> bool:
        """Whether it is too low to set off, and its own return would not see to that."""
        climbs = self._vehicle.self_reliant and self._own_height_m >= self._limits.low_height_m + _CLEAR_M
        if climbs and not self.must_steer(own):
            return False
        height_m = self._height_m(own)
        near = math.dist(own.position_ned[:2], self._launch_ned[:2]) < _NEAR_M
        return not near and self._up_m(own) < height_m * (1 - _SHORT_SHARE) - _SHORT_M

    def climb(self, now: float, own: Position) -> VelocityTarget:
        """Raises `FenceError` if it does not get there."""
        limits, short_m = self._limits, self._height_m(own) - self._up_m(own)
        self._watch(now, short_m, climbing=True)
        speed_m_s = approach_speed(
            short_m + _SHORT_M, 0.0, limits.acceleration_m_s2, self._vehicle.response_s
        )
        return VelocityTarget(now, (0.0, 0.0, -min(speed_m_s, limits.climb_m_s)))

    def travel(self, now: float, own: Position) -> VelocityTarget:
        """Raises `FenceError` if there is no way, or none that the aircraft follows."""
        limits = self._limits
        if self._follower is None or self._climbing or now - self._stepped_at > _PAUSE_S:
            start = *own.position_ned[:2], self._launch_ned[2] - max(self._height_m(own), self._up_m(own))
            route, speed_m_s = self._airspace.way_home(start), min(_SPEED_M_S, limits.speed_m_s)
            self._follower = PathFollower(
                route, speed_m_s, limits.acceleration_m_s2, self._vehicle.response_s
            )
        target = self._follower.step(now, own)
        self._watch(now, self._follower.remaining_m, climbing=False)
        if target is None:  # it has been blown off the end
            self._follower = None
        return target or VelocityTarget(now)

    @property
    def _own_height_m(self) -> float:
        """Of the aircraft's own return. Only some drivers can tell, and only once they have asked."""
        if not self._vehicle.self_reliant:
            return _INDOOR_HEIGHT_M
        stated_m: float | None = getattr(self._vehicle, "return_height_m", None)
        return _STOCK_HEIGHT_M if stated_m is None else stated_m

    def _height_m(self, own: Position) -> float:
        """The least at which it may fly home from here."""
        airspace, wanted_m = self._airspace, self._own_height_m
        least_m = self._limits.low_height_m + _CLEAR_M if self._vehicle.self_reliant else wanted_m
        cone_m = _CONE * math.dist(own.position_ned[:2], self._launch_ned[:2])
        return min(max(min(max(wanted_m, airspace.lowest_m), cone_m), least_m), airspace.highest_m)

    def _up_m(self, own: Position) -> float:
        return self._launch_ned[2] - own.position_ned[2]

    def _watch(self, now: float, left_m: float, *, climbing: bool) -> None:
        afresh = now - self._stepped_at > _PAUSE_S or climbing != self._climbing
        if afresh or left_m < self._best_m - self._airspace.margin_m / 3:
            self._best_at, self._best_m = now, left_m
        self._stepped_at, self._climbing = now, climbing
        if now - self._best_at > _STUCK_S:
            self._stepped_at = -math.inf
            raise FenceError(0, f"no {'higher' if climbing else 'nearer'} after {_STUCK_S:g} s")
