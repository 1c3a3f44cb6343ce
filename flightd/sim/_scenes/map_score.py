"""Holds a map against the true objects. Places are (north, east)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from flightd.sim._world import Array

_AREA_FACTOR = 2.0
_NO_MATCH = 1e9
_REFINEMENTS = 3
_MEDIAN_STEPS, _MEDIAN_NEAREST_M = 100, 1e-6

Mapped = list[tuple[shapely.Geometry, shapely.Point, float]]  # outline, position and area
_Pairs = dict[int, int]  # for a true object, the mapped one that it explains


def score_objects(
    objects: Sequence[shapely.Polygon],
    judged: Sequence[bool],
    area: shapely.Polygon,
    mapped: Mapped,
    *,
    reach_m: float,
    most_shift_m: float,
) -> dict[str, Any]:
    """Each true object can explain one mapped object, whose outline comes within `reach_m` of its own.

    No flight can see its own GPS offset, so the whole map is first moved back by one shift.

    Every judged object must be mapped at about its size, and gives the errors. One across the area's edge
    must be mapped if it reaches in by as much as the smallest judged one. One beyond may be.
    """
    floes, inside = np.array(objects, dtype=object), np.array(judged, dtype=bool)
    smallest_m2 = shapely.area(floes[inside]).min(initial=np.inf)
    required = inside | (shapely.area(shapely.intersection(floes, area)) >= smallest_m2)

    matcher = _Matcher(objects, judged, mapped, reach_m)
    shift = matcher.common_shift(most_shift_m)
    pairs = matcher.pairs(shift)
    offsets = matcher.offsets(pairs)
    absolute, relative = np.linalg.norm(offsets, axis=1), np.linalg.norm(offsets - shift, axis=1)
    area_errors = [abs(mapped[j][2] / floes[i].area - 1) for i, j in pairs.items() if inside[i]]
    found = len(offsets)
    return {
        "objects": int(required.sum()),
        "missed": sum(index not in pairs for index in np.flatnonzero(required)),
        "false": len(mapped) - len(pairs),
        "mean_error_m": round(float(absolute.mean()), 4) if found else None,
        "max_error_m": round(float(absolute.max()), 4) if found else None,
        # A shift explains all the error of a lone object, however wrong the map is.
        "relative_error_m": round(float(relative.mean()), 4) if found > 1 else None,
        "shift_m": [round(part, 4) for part in shift.tolist()] if found else None,
        "median_area_error": round(float(np.median(area_errors)), 4) if found else None,
    }


class _Matcher:
    """A shift, like an offset, is from the truth to the map."""

    def __init__(
        self, objects: Sequence[shapely.Polygon], judged: Sequence[bool], mapped: Mapped, reach_m: float
    ) -> None:
        floes, self._judged, self._reach_m = np.array(objects, dtype=object), np.array(judged, bool), reach_m
        self._floes, self._outlines = floes, np.array([outline for outline, _, _ in mapped], dtype=object)
        places = np.array([(place.x, place.y) for _, place, _ in mapped]).reshape(-1, 2)
        self._offsets = places - shapely.get_coordinates(shapely.centroid(floes))[:, None]
        ratios = np.array([area_m2 for _, _, area_m2 in mapped]) / shapely.area(floes)[:, None]
        self._alike = (ratios >= 1 / _AREA_FACTOR) & (ratios <= _AREA_FACTOR) | ~self._judged[:, None]

    def pairs(self, shift: Array) -> _Pairs:
        outlines = shapely.transform(self._outlines, lambda places: places - shift)
        possible = self._alike & shapely.dwithin(self._floes[:, None], outlines, self._reach_m)
        errors = np.where(possible, np.linalg.norm(self._offsets - shift, axis=2), _NO_MATCH)
        return {int(i): int(j) for i, j in zip(*linear_sum_assignment(errors), strict=True) if possible[i, j]}

    def offsets(self, pairs: _Pairs) -> Array:
        """Of the judged objects only: the map may rightly hold just a part of another."""
        return np.array([self._offsets[i, j] for i, j in pairs.items() if self._judged[i]]).reshape(-1, 2)

    def common_shift(self, most_m: float) -> Array:
        """Sought from no shift, and from the offset that most likely pairs agree on."""
        starts = [np.zeros(2)]
        if not most_m:
            return starts[0]
        offsets = self._offsets[self._alike & self._judged[:, None]]
        offsets = offsets[np.linalg.norm(offsets, axis=1) <= most_m + self._reach_m]
        if len(offsets):
            votes = KDTree(offsets).query_ball_point(offsets, self._reach_m, return_length=True)
            starts.append(_limited(offsets[np.argmax(votes)], most_m))
        return max((self._refined(start, most_m) for start in starts), key=lambda s: len(self.pairs(s)))

    def _refined(self, shift: Array, most_m: float) -> Array:
        for _ in range(_REFINEMENTS):
            if len(offsets := self.offsets(self.pairs(shift))):
                shift = _limited(_median(offsets), most_m)
        return shift


def _limited(vector: Array, length: float) -> Array:
    return vector * length / max(float(np.linalg.norm(vector)), length)


def _median(points: Array) -> Array:
    """The point of least mean distance, by Weiszfeld's iteration. A few strays hardly move it."""
    middle = points.mean(axis=0)
    for _ in range(_MEDIAN_STEPS):
        distances = np.maximum(np.linalg.norm(points - middle, axis=1), _MEDIAN_NEAREST_M)
        middle = np.average(points, axis=0, weights=1 / distances)
    return np.asarray(middle, np.float64)
