"""Objects that fit inside one view, followed from view to view."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from shapely import Polygon, affinity

_AREA_RATIO = 1.6  # two sightings of one object differ by less
_KEPT = 64  # outlines remembered for each object
_FORBIDDEN = 1e9


class _Landmark:
    def __init__(self, outline: Polygon) -> None:
        self.hits = self.misses = 0
        self.centre = np.zeros(2)
        self._outlines: list[Polygon] = []
        self._stride = 1
        self.add(outline)

    def add(self, outline: Polygon) -> None:
        self.latest = np.array(outline.centroid.coords[0])
        self.centre += (self.latest - self.centre) / (self.hits + 1)
        if self.hits % self._stride == 0:
            self._outlines.append(outline)
            if len(self._outlines) == _KEPT:  # thin them evenly, so that a long hover costs no memory
                self._outlines, self._stride = self._outlines[::2], self._stride * 2
            typical = self._outlines[np.argsort(shapely.area(self._outlines))[len(self._outlines) // 2]]
            self._shape: Polygon = affinity.translate(typical, -typical.centroid.x, -typical.centroid.y)
            self.area_m2 = typical.area
        self.hits += 1

    @property
    def outline(self) -> Polygon:
        """The sighting of median area, at the mean position."""
        return affinity.translate(self._shape, *self.centre)


class Landmarks:
    """Averages whole sightings, which keeps a small object's size when two lanes disagree on its place.

    A landmark is on trial until it has been seen in `min_views` views running, which no glint is. It is
    reported while it has been found more often than it was missed in plain view.
    """

    def __init__(self, tolerance_m: float, min_views: int) -> None:
        self._tolerance_m, self._min_views = tolerance_m, min_views
        self._confirmed: list[_Landmark] = []
        self._on_trial: list[_Landmark] = []

    def outlines(self) -> list[Polygon]:
        return [mark.outline for mark in self._confirmed if mark.hits > mark.misses]

    def add(self, footprint: Polygon, whole: Sequence[Polygon]) -> None:
        """Take in one view's outlines that the edge of the picture does not cut."""
        centres = np.array([mark.centre for mark in self._confirmed]).reshape(-1, 2)
        in_view = shapely.dwithin(footprint, shapely.points(centres), self._tolerance_m)
        expected = [self._confirmed[index] for index in np.flatnonzero(in_view)]

        gates = [self._tolerance_m + _radius(mark) / 2 for mark in expected]
        missed, unexplained = _assign(expected, [mark.centre for mark in expected], gates, whole)
        for mark in missed:
            outline = mark.outline
            if footprint.contains(outline) and footprint.exterior.distance(outline) > self._tolerance_m:
                mark.misses += 1

        # From one view to the next the pose error hardly changes, so the trial's gate is tight.
        trial = self._on_trial
        gates = [self._tolerance_m / 4 + _radius(mark) for mark in trial]
        failed, new = _assign(trial, [mark.latest for mark in trial], gates, unexplained)
        trial = [mark for mark in trial if mark not in failed] + [_Landmark(outline) for outline in new]
        self._confirmed += [mark for mark in trial if mark.hits >= self._min_views]
        self._on_trial = [mark for mark in trial if mark.hits < self._min_views]


def _radius(mark: _Landmark) -> float:
    return math.sqrt(mark.area_m2 / math.pi)


def _assign(
    marks: Sequence[_Landmark], places: Sequence[np.ndarray], gates: Sequence[float], seen: Sequence[Polygon]
) -> tuple[list[_Landmark], list[Polygon]]:
    """Add each sighting to its landmark, one to one. Returns the landmarks and sightings left over."""
    if not marks or not seen:
        return list(marks), list(seen)
    centres = shapely.get_coordinates(shapely.centroid(seen))
    distance = np.linalg.norm(np.array(places)[:, None] - centres, axis=2) / np.array(gates)[:, None]
    ratio = shapely.area(seen) / np.array([mark.area_m2 for mark in marks])[:, None]
    mismatch = np.abs(np.log(ratio)) / math.log(_AREA_RATIO)
    cost = np.where((distance <= 1) & (mismatch <= 1), distance**2 + mismatch**2, _FORBIDDEN)
    pairs = {
        int(i): int(j) for i, j in zip(*linear_sum_assignment(cost), strict=True) if cost[i, j] < _FORBIDDEN
    }
    for i, j in pairs.items():
        marks[i].add(seen[j])
    return (
        [mark for i, mark in enumerate(marks) if i not in pairs],
        [outline for j, outline in enumerate(seen) if j not in pairs.values()],
    )
