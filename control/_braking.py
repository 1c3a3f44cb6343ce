"""Limits a velocity command, so that the aircraft can always stop short of a wall."""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from control._detour import ROUNDING_M, Edges
from control.path import approach_speed
from estimation.frames import Array

TICK_S = 0.05  # a command stands until the next one


def closing_speed(room_m: float, measured_m_s: float, acceleration_m_s2: float, lag_s: float) -> float:
    """The fastest that may be asked for along one axis. Counting the lag twice damps the stop critically."""
    if math.isinf(room_m):
        return math.inf
    closing = max(measured_m_s, 0.0)
    left_m = room_m - closing * lag_s
    if left_m <= closing**2 / (2 * acceleration_m_s2):
        return 0.0
    return approach_speed(left_m, 0.0, acceleration_m_s2, lag_s)


class Walls:
    """The boundary of a region, for an aircraft inside it that should stay `keep_m` away."""

    def __init__(self, region: BaseGeometry, keep_m: float) -> None:
        self._edges, self._boundary, self._keep_m = Edges(region), region.boundary, keep_m
        shapely.prepare(self._boundary)

    def slow(
        self, position: Array, measured: Array, wanted: Array, acceleration_m_s2: float, lag_s: float
    ) -> Array:
        def stopping_s(velocity: Array) -> float:
            """A stop covers the ground that `velocity` would in this time."""
            return lag_s + math.hypot(*velocity) / (2 * acceleration_m_s2)

        offsets = self._edges.offsets_from(position)
        distances = np.maximum(np.hypot(*offsets.T), ROUNDING_M)
        clearance_m = float(distances.min())
        keep_m, least_m = min(self._keep_m, clearance_m), min(self._keep_m / 2, clearance_m)

        # A command that only passes a wall, however fast, is left alone.
        command, committed = wanted, position + measured * lag_s
        if self._passes_within(keep_m, position, committed, committed + wanted * stopping_s(wanted)):
            normals = offsets / distances[:, None]
            rooms = distances - self._keep_m - np.maximum(normals @ measured, 0.0) * lag_s
            caps = np.maximum(rooms, 0.0) / max(stopping_s(wanted), stopping_s(measured))
            # Gathering speed along a wall must not take the acceleration that turns away from it.
            reachable_m_s = math.hypot(*measured) + acceleration_m_s2 * lag_s
            command = _at_most(_nearest_within(wanted, normals, caps), reachable_m_s)

        # A stop is straight. While its line is clear, now and after this command, a safe command exists.
        soon = measured + _at_most(command - measured, acceleration_m_s2 * TICK_S)
        stop_now, stop_soon = (position + velocity * stopping_s(velocity) for velocity in (measured, soon))
        if not self._passes_within(least_m, stop_now, position, stop_soon):
            return command
        back = -measured / max(math.hypot(*measured), ROUNDING_M)  # any turn would spend the brakes
        return back * max(float(command @ back), 0.0)

    def _passes_within(self, distance_m: float, *points: Array) -> bool:
        still = all(np.array_equal(points[0], point) for point in points)
        track = shapely.Point(points[0]) if still else shapely.LineString(points)
        return bool(shapely.dwithin(self._boundary, track, max(distance_m - ROUNDING_M, 0.0)))


def _at_most(vector: Array, length: float) -> Array:
    return vector * (length / max(math.hypot(*vector), length))


def _nearest_within(wanted: Array, normals: Array, caps: Array) -> Array:
    """The velocity nearest to `wanted` with `normals @ velocity <= caps`. Zero always qualifies.

    When a limit is broken, the answer for the limits taken so far lies on that limit's line.
    """
    velocity = wanted
    taken: list[int] = []
    for _ in caps:
        excess = normals @ velocity - caps
        worst = int(excess.argmax())
        if excess[worst] < 1e-6:
            return velocity
        foot, along = normals[worst] * caps[worst], np.array([-normals[worst, 1], normals[worst, 0]])
        slopes, slacks = normals[taken] @ along, caps[taken] - normals[taken] @ foot
        rising, falling = slopes > 1e-9, slopes < -1e-9
        lowest = np.max(slacks[falling] / slopes[falling], initial=-math.inf)
        highest = np.min(slacks[rising] / slopes[rising], initial=math.inf)
        velocity = foot + along * min(max(float(wanted @ along), lowest), highest)
        taken.append(worst)
    return np.zeros(2)
