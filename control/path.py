"""Follows a polyline with velocity targets."""

import math
from collections.abc import Sequence

import numpy as np

from estimation.frames import Array, Vec3, vec3
from estimation.setpoints import VelocityTarget
from estimation.state import Position

_GAIN_PER_S = 0.6  # a velocity step takes an autopilot about 0.7 s, which bounds this
_LAG_S = 0.7


class PathFollower:
    """Flies each leg along its line, and slows for a corner in proportion to how sharp it is.

    Progress depends on position alone, so the follower can be paused and resumed at any time.
    With no `yaw`, the nose points along each leg.
    """

    def __init__(
        self, points_ned: Sequence[Vec3], speed_m_s: float, acceleration_m_s2: float, yaw: float | None = None
    ) -> None:
        self._speed, self._acceleration, self._yaw = speed_m_s, acceleration_m_s2, yaw
        points = np.array(points_ned, np.float64)
        distinct = np.linalg.norm(np.diff(points, axis=0), axis=1) > 1e-6
        self._ends: Array = points[1:][distinct]
        legs = self._ends - points[:-1][distinct]
        self._lengths: Array = np.linalg.norm(legs, axis=1)
        self._directions: Array = legs / self._lengths[:, None]
        self._exit_speeds = self._plan_exit_speeds()
        self._leg = 0
        self._remaining_m = float(self._lengths.sum())

    @property
    def remaining_m(self) -> float:
        """The way still to fly, as of the last step, including the way back to the line."""
        return self._remaining_m

    def step(self, now: float, state: Position) -> VelocityTarget | None:
        """The next target, or None at the end of the path."""
        position = np.array(state.position_ned)
        near_m = 0.2 * self._speed
        while self._leg < len(self._ends):
            direction, exit_speed = self._directions[self._leg], self._exit_speeds[self._leg]
            to_end = self._ends[self._leg] - position
            along = float(to_end @ direction)
            across = to_end - along * direction
            off_line = float(np.linalg.norm(across))
            if along > near_m + exit_speed * _LAG_S or off_line > 3 * near_m:
                break
            self._leg += 1
        else:
            self._remaining_m = 0.0
            return None

        self._remaining_m = abs(along) + off_line + float(self._lengths[self._leg + 1 :].sum())
        speed = math.copysign(self._approach_speed(abs(along), exit_speed), along)
        # Getting back to the line comes first: ground passed while far from it would not be seen.
        correction = min(_GAIN_PER_S * off_line, self._approach_speed(off_line, 0.0))
        spare = math.sqrt(max(self._speed**2 - correction**2, 0.0))
        velocity = np.clip(speed, -spare, spare) * direction + across * correction / max(off_line, 1e-9)
        return VelocityTarget(now, vec3(velocity), self._heading(direction))

    def _approach_speed(self, distance_m: float, final_speed: float) -> float:
        """The speed from which braking, begun one lag from now, ends at `final_speed`."""
        lost = self._acceleration * _LAG_S
        return min(
            math.sqrt(lost**2 + final_speed**2 + 2 * self._acceleration * distance_m) - lost, self._speed
        )

    def _plan_exit_speeds(self) -> list[float]:
        speeds = [0.0] * len(self._ends)
        for leg in reversed(range(len(speeds) - 1)):
            straightness = max(float(self._directions[leg] @ self._directions[leg + 1]), 0.0)
            stoppable = math.sqrt(speeds[leg + 1] ** 2 + 2 * self._acceleration * self._lengths[leg + 1])
            speeds[leg] = min(self._speed * (0.3 + 0.7 * straightness**2), stoppable)
        return speeds

    def _heading(self, direction: Array) -> float | None:
        if self._yaw is not None or math.hypot(direction[0], direction[1]) < 0.1:
            return self._yaw
        return math.atan2(direction[1], direction[0])
