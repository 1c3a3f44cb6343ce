"""How a chase holds and looks while it has no subject. Places are north + east * j."""

import cmath
import math
from enum import Enum, auto

from control._standing_back import dip_for, room_for
from control.limits import Limits
from control.vantage import FixedCamera, VantageSettings, cone_slope
from estimation._wind import lean_of
from estimation.frames import Quaternion, Vec3, euler_from_quaternion, rotation_matrix, wrap_angle
from estimation.state import Position
from estimation.wings import GRAVITY_M_S2

_SWEEP_RAD_S = 0.5
_LOOK_FIRST_S = 3.0
_PAN_S, _HALF_WIDTH = 8.0, 0.5  # to and fro, where a usual picture is too narrow
_RETURN_PER_S = 0.5
_LOW = 0.55  # of the way down from the picture's middle, which leaves room for a gust
_FLATTEST = math.radians(18)


class Move(Enum):
    """With regard to the place that it looks at."""

    STAY = auto()
    CLOSE = auto()  # to the cone, so that there is detail to know the subject by
    BACK_OFF = auto()  # until all that the subject may have reached is in the picture


def spotting_slope(
    settings: VantageSettings, camera: FixedCamera | None, ned_from_body: Quaternion, facing: float
) -> float:
    """The cone's, or flatter where a wind from behind tips a fixed camera up and off the subject."""
    if camera is None:
        return cone_slope(settings, camera)
    lean = lean_of(rotation_matrix(ned_from_body)[:, 2]) * cmath.rect(1, -facing)
    lowest = math.asin(camera.axis_frd[2]) + math.atan2(lean.real, GRAVITY_M_S2) + _LOW * camera.half_height
    return min(cone_slope(settings, camera), max(lowest, _FLATTEST))


class Search:
    def __init__(
        self, settings: VantageSettings, limits: Limits, camera: FixedCamera | None, launch_down_m: float
    ) -> None:
        self.searched_s = 0.0
        self._height_m, self._down_m = settings.height_m, launch_down_m - settings.height_m
        self._settings, self._camera, self._fastest_m_s = settings, camera, limits.speed_m_s / 2
        self._askew = 0.0 if camera is None else math.atan2(camera.axis_frd[1], camera.axis_frd[0])
        self._facing = 0.0

    def step(
        self,
        dt: float,
        own: Position,
        attitude: Quaternion,
        place: complex | None,
        spread_m: float,
        move: Move,
        *,
        sweep: bool,
    ) -> tuple[Vec3, float, float]:
        """The velocity, and the pitch and yaw to look at.

        It faces `place`, and pans over its spread. With no place it keeps its heading. After a look
        there, it may sweep right round.
        """
        self._facing = self._facing if dt else euler_from_quaternion(attitude)[2] + self._askew
        slope = spotting_slope(self._settings, self._camera, attitude, self._facing)
        self.searched_s += max(dt, 1e-9)
        sight, dip = 0j if place is None else place - complex(*own.position_ned[:2]), slope
        room_m = 0.0 if self._camera else room_for(self._height_m, spread_m)
        if abs(sight) > self._height_m / 5:
            self._facing, dip = cmath.phase(sight), dip_for(self._height_m, abs(sight), room_m)
        off_m = 0.0 if place is None else abs(sight) - self._height_m / math.tan(slope) - room_m
        off_m = {Move.STAY: 0.0, Move.CLOSE: max(off_m, 0.0), Move.BACK_OFF: min(off_m, 0.0)}[move]
        speed_m_s = min(max(_RETURN_PER_S * off_m, -self._fastest_m_s), self._fastest_m_s)
        level = cmath.rect(speed_m_s, self._facing)
        sink = _RETURN_PER_S * (self._down_m - own.position_ned[2])
        swept = _SWEEP_RAD_S * max(self.searched_s - _LOOK_FIRST_S, 0.0) * sweep
        beyond = max(math.atan2(spread_m, abs(sight)) - _HALF_WIDTH, 0.0)
        swept += beyond * math.sin(math.tau * self.searched_s / _PAN_S)
        return (level.real, level.imag, sink), -dip, wrap_angle(self._facing + swept)
