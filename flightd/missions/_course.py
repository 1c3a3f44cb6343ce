"""Where a mission will fly, as far as that can be told on the ground."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from shapely import Polygon

from control.limits import Limits
from estimation.frames import Vec3
from flightd.airspace import Airspace

_RETURN_M_S = 5.0
_LAUNCH_AND_TOUCHDOWN_S = 15.0
_SETTLING_S = 1.0  # at a full stop


@dataclass(frozen=True)
class Course:
    """If `wait_s` is finite, it is the whole flight from the launch point. Otherwise it is only a part."""

    points_ned: Sequence[Vec3]  # with the detours round zones
    speeds_m_s: Sequence[float]  # to each point after the first
    numbered_ned: Sequence[Vec3] = ()  # the user's waypoints, or where each lane begins
    wait_s: float = math.inf
    returns: bool = True  # or it lands at its last point
    area: Polygon = field(default_factory=Polygon)
    doubts: Sequence[str] = ()  # what may well be a mistake

    def way_home(self, airspace: Airspace) -> list[Vec3]:
        """Empty if nobody can tell where the return will begin. Raises `FenceError`."""
        return airspace.way_home(self.points_ned[-1]) if self.returns and self.wait_s < math.inf else []

    def length_m(self, way_home: Sequence[Vec3]) -> float:
        """Over the ground."""
        return sum(math.dist(a[:2], b[:2]) for a, b in itertools.pairwise([*self.points_ned, *way_home]))

    def duration_s(self, way_home: Sequence[Vec3], limits: Limits) -> float:
        """An estimate for calm air, from arming to disarming."""
        end = (way_home or self.points_ned)[-1]
        points = np.array([*self.points_ned, *way_home, (*end[:2], self.points_ned[0][2])])
        speeds = np.array([*self.speeds_m_s, *[min(_RETURN_M_S, limits.speed_m_s)] * (len(way_home) + 1)])
        legs = np.diff(points, axis=0)
        lengths = np.linalg.norm(legs, axis=1)
        legs, speeds, lengths = (each[lengths > 0] for each in (legs, speeds, lengths))
        vertical_s = np.maximum(-legs[:, 2] / limits.climb_m_s, legs[:, 2] / limits.descent_m_s)
        cruising_s = np.maximum(lengths / speeds, vertical_s)
        # A right angle or more costs a full stop. A short leg never reaches its speed.
        stop_s = np.minimum(lengths / cruising_s, np.sqrt(lengths * limits.acceleration_m_s2))
        stop_s = stop_s / limits.acceleration_m_s2 + _SETTLING_S
        onwards = np.append(np.sum(legs[:-1] * legs[1:], axis=1) / lengths[:-1] / lengths[1:], 0.0)
        turning_s = stop_s * (1 - np.maximum(onwards[: len(legs)], 0.0))
        return float(cruising_s.sum() + turning_s.sum()) + self.wait_s + _LAUNCH_AND_TOUCHDOWN_S


def detoured(
    airspace: Airspace, launch_ned: Vec3, stops: Sequence[tuple[Vec3, float]]
) -> tuple[list[Vec3], list[float]]:
    """A course's points and speeds: straight up, then to each stop at its speed. Raises `FenceError`."""
    points, speeds = [launch_ned, (*launch_ned[:2], stops[0][0][2])], [math.inf]
    for point, speed_m_s in stops:
        leg = airspace.fence.route([points[-1], point])[1:] if airspace.fenced else [point]
        points += leg
        speeds += [speed_m_s] * len(leg)
    return points, speeds
