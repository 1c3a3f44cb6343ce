"""The way home round a fence. An autopilot's own is straight, and at a height of its own."""

from control.fence import FenceError
from control.limits import Limits
from control.path import PathFollower
from estimation.setpoints import VelocityTarget
from estimation.state import Position
from flightd.airspace import Airspace

_SPEED_M_S = 5.0
_PAUSE_S, _STUCK_S = 1.0, 30.0


class Homing:
    def __init__(self, airspace: Airspace, limits: Limits, response_s: float) -> None:
        self.arrived = False
        self._airspace, self._limits, self._response_s = airspace, limits, response_s
        self._follower: PathFollower | None = None
        self._stepped_at = self._best_at = self._best_m = 0.0

    def step(self, now: float, own: Position) -> VelocityTarget:
        """Raises `FenceError` if there is no way, or none that the aircraft follows."""
        limits = self._limits
        if self._follower is None or now - self._stepped_at > _PAUSE_S:
            route, speed_m_s = self._airspace.way_home(own.position_ned), min(_SPEED_M_S, limits.speed_m_s)
            self._follower = PathFollower(route, speed_m_s, limits.acceleration_m_s2, self._response_s)
            self._best_at, self._best_m = now, self._follower.remaining_m
        self._stepped_at, target = now, self._follower.step(now, own)
        if self._follower.remaining_m < self._best_m - self._airspace.margin_m:
            self._best_at, self._best_m = now, self._follower.remaining_m
        if now - self._best_at > _STUCK_S:
            raise FenceError(0, f"no nearer after {_STUCK_S:g} s")
        self.arrived = target is None
        return target or VelocityTarget(now)
