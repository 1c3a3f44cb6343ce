"""How a chase holds and looks while it has no subject. Places are north + east * j."""

import cmath
import math

from control.limits import Limits
from control.vantage import FixedCamera, VantageSettings, cone_slope
from estimation.frames import Vec3, wrap_angle
from estimation.state import Position

_SWEEP_RAD_S = 0.5
_LOOK_FIRST_S = 3.0
_RETURN_PER_S = 0.3


class Search:
    def __init__(
        self, settings: VantageSettings, limits: Limits, camera: FixedCamera | None, launch_down_m: float
    ) -> None:
        self.searched_s = 0.0
        self._height_m, self._down_m = settings.height_m, launch_down_m - settings.height_m
        self._slope, self._fastest_m_s = cone_slope(settings, camera), limits.speed_m_s / 3
        self._facing = 0.0

    def step(
        self, dt: float, own: Position, heading: float, place: complex | None, *, back_off: bool, sweep: bool
    ) -> tuple[Vec3, float, float]:
        """The velocity, and the pitch and yaw to look at.

        It faces `place` or, with none, keeps the camera's `heading`. It may back off until it can see the
        place, or sweep round on the spot.
        """
        self._facing = self._facing if dt else heading
        self.searched_s += max(dt, 1e-9)
        sight, dip = 0j if place is None else place - complex(*own.position_ned[:2]), self._slope
        if abs(sight) > self._height_m / 5:
            self._facing, dip = cmath.phase(sight), math.atan2(self._height_m, abs(sight))
        too_near_m = max(self._height_m / math.tan(self._slope) - abs(sight), 0.0) * back_off
        back = -cmath.rect(min(_RETURN_PER_S * too_near_m, self._fastest_m_s), self._facing)
        sink = _RETURN_PER_S * (self._down_m - own.position_ned[2])
        swept = _SWEEP_RAD_S * max(self.searched_s - _LOOK_FIRST_S, 0.0) * sweep
        return (back.real, back.imag, sink), -dip, wrap_angle(self._facing + swept)
