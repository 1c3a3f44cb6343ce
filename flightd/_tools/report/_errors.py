"""How far the aircraft was from where it should have been. Each result has rows of time and metres."""

import itertools
import math

import numpy as np
import shapely
from scipy.spatial.transform import Rotation

from estimation.frames import Array
from flightd import topics
from flightd._tools.report._flight import RecordedFlight, numbers

_MAX_GAP_S = 1.5


def routes(flight: RecordedFlight) -> list[tuple[float, float, Array]]:
    """From when to when each was tracked, and its points."""
    found = []
    for route, following in itertools.pairwise([*flight.messages(topics.ROUTE), {"t": math.inf}]):
        points = np.array([numbers(point, 3) for point in route.get("points_ned") or ()])
        if len(points) > 1 and np.isfinite(points).all():
            found.append((route["t"], following["t"], points))
    return found


def true_track(flight: RecordedFlight, estimated: Array) -> Array:
    """The truth, in the estimate's frame. A pad's frame is not recorded, so it is found by least squares."""
    truth = flight.truth.copy()
    gaps = difference(estimated, truth)[:, 1:]
    known = np.isfinite(gaps).all(axis=1)
    if flight.setting("navigation", "mode") == "pad" and known.any():
        own = estimated[known, 1:]
        true = own - gaps[known]
        a, b = ((points - points.mean(axis=0))[:, :2] @ (1, 1j) for points in (true, own))
        turn = Rotation.from_euler("z", float(np.angle(np.vdot(a, b))))
        truth[:, 1:] = turn.apply(truth[:, 1:] - true.mean(axis=0)) + own.mean(axis=0)
    return truth


def difference(track: Array, other: Array) -> Array:
    """`track` less `other`, at the former's times. NaN where the latter is not known."""
    if not len(other):
        return np.empty((0, 4))
    times = track[:, 0]
    there = np.column_stack([np.interp(times, other[:, 0], axis, np.nan, np.nan) for axis in other.T[1:]])
    holes = np.diff(other[:, 0], prepend=other[0, 0], append=math.inf)[np.searchsorted(other[:, 0], times)]
    there[holes > _MAX_GAP_S] = np.nan
    return np.column_stack([times, track[:, 1:] - there])


def level(gaps: Array) -> Array:
    return np.column_stack([gaps[:, 0], np.hypot(gaps[:, 1], gaps[:, 2])])


def off_route(track: Array, flown: list[tuple[float, float, Array]]) -> Array:
    """Over the ground, from the route then in force."""
    distances = np.full(len(track), np.nan)
    for start, end, points in flown:
        during = (track[:, 0] >= start) & (track[:, 0] < end) & np.isfinite(track).all(axis=1)
        distances[during] = shapely.distance(
            shapely.LineString(points[:, :2]), shapely.points(track[during, 1:3])
        )
    return np.column_stack([track[:, 0], distances])
