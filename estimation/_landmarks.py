"""Objects that fit inside one view, followed from view to view."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Polygon, affinity

from estimation._pairing import AREA_RATIO, pair_up
from estimation.frames import Array, Vec3

_STILLS_AREA_RATIO = 3.0  # from far apart, the light and what stands in the way differ too
_KEPT = 64  # sightings remembered for each object
_PART_MISSES = 3  # to see an object as a part of another says more than not to see it


class Sighting:
    def __init__(self, outline: Polygon, eye: Vec3, error_m: float) -> None:
        self.outline, self.area_m2, self.error_m = outline, outline.area, error_m
        self.centre: Array = shapely.get_coordinates(outline.centroid)[0]
        # An error of angle moves a point by range squared over height; the weight is the inverse variance.
        self.weight = (eye[2] / (math.dist(self.centre, eye[:2]) ** 2 + eye[2] ** 2)) ** 2


class Landmark:
    def __init__(self, first: Sighting) -> None:
        self.hits = self.misses = 0
        self.centre = np.zeros(2)
        self._weight = self._squares_m2 = 0.0
        self._kept: list[Sighting] = []
        self._stride = 1
        self.add(first)

    def add(self, sighting: Sighting) -> None:
        self.latest = sighting.centre
        self._weight += sighting.weight
        step = sighting.centre - self.centre
        self.centre += step * sighting.weight / self._weight
        self._squares_m2 += sighting.weight * (
            float(step @ (sighting.centre - self.centre)) + sighting.error_m**2
        )
        if self.hits % self._stride == 0:
            self._kept.append(sighting)
            if len(self._kept) == _KEPT:  # thin them evenly, so that a long hover costs no memory
                self._kept, self._stride = self._kept[::2], self._stride * 2
            self._typical = sorted(self._kept, key=lambda kept: kept.area_m2)[len(self._kept) // 2]
        self.hits += 1

    @property
    def area_m2(self) -> float:
        return self._typical.area_m2

    @property
    def error_m(self) -> float:
        """The scatter of the sightings, and their own errors. Views share errors, so neither averages out."""
        return math.sqrt(self._squares_m2 / self._weight)

    @property
    def outline(self) -> Polygon:
        """The sighting of median area, at the mean position."""
        return affinity.translate(self._typical.outline, *(self.centre - self._typical.centre))


class Squares:
    """Numbered points, filed by their square of ground, so that a view costs the same on any map."""

    def __init__(self) -> None:
        self._side_m = 1e-3  # it grows to hold the largest view
        self._points: dict[int, Array] = {}
        self._squares: defaultdict[tuple[int, int], set[int]] = defaultdict(set)

    def put(self, number: int, point: Array) -> None:
        if number in self._points:
            self._squares[self._square(*self._points[number])].remove(number)
        self._points[number] = point.copy()
        self._squares[self._square(*point)].add(number)

    def near(self, shape: Polygon, reach_m: float) -> list[int]:
        """Every point within reach of the shape, and some more, in order."""
        south, west, north, east = shape.bounds
        if (extent_m := max(north - south, east - west) + 2 * reach_m) > 2 * self._side_m:
            self._side_m, self._squares = extent_m, defaultdict(set)
            for number, point in self._points.items():
                self._squares[self._square(*point)].add(number)
        low, high = (
            self._square(south - reach_m, west - reach_m),
            self._square(north + reach_m, east + reach_m),
        )
        keys = itertools.product(range(low[0], high[0] + 1), range(low[1], high[1] + 1))
        return sorted(number for key in keys for number in self._squares.get(key, ()))

    def _square(self, north: float, east: float) -> tuple[int, int]:
        return math.floor(north / self._side_m), math.floor(east / self._side_m)


class Landmarks:
    """Averages whole sightings, which keeps a small object's size when two lanes disagree on its place.

    A landmark is on trial until it has been seen in `min_views` views running, which no glint is. It is
    reported while it has been found more often than it was missed in plain view, or seen to be part of
    something larger.

    Among `stills` any `min_views` will do, since the next one may well not show it.
    """

    def __init__(self, tolerance_m: float, min_views: int, stills: bool = False) -> None:
        self._tolerance_m, self._min_views, self._stills = tolerance_m, min_views, stills
        self._trial_views = 1 if stills else min_views
        self._area_ratio = _STILLS_AREA_RATIO if stills else AREA_RATIO
        self._confirmed: list[Landmark] = []
        self._on_trial: list[Landmark] = []
        self._places = Squares()  # of the confirmed

    def outlines(self) -> list[tuple[Polygon, float]]:
        """Each with the error of its place. Of two on the same ground, the one seen more often is right."""
        marks = [
            mark
            for mark in self._confirmed
            if mark.hits >= self._min_views and (self._stills or mark.hits > mark.misses)
        ]
        shapes = np.array([mark.outline for mark in marks], dtype=object)
        doubled = set()
        for a, b in shapely.STRtree(shapes).query(shapes, "intersects").T.tolist():
            if (marks[a].hits, b) < (marks[b].hits, a):
                shared_m2 = (shapely.make_valid(shapes[a]) & shapely.make_valid(shapes[b])).area
                doubled |= {a} if shared_m2 > min(shapes[a].area, shapes[b].area) / 2 else set()
        return [(shapes[n], mark.error_m) for n, mark in enumerate(marks) if n not in doubled]

    def add(
        self, eye: Vec3, footprint: Polygon, whole: Sequence[Polygon], cut: Sequence[Polygon], error_m: float
    ) -> None:
        """Take in one view's outlines: those that the edge of the picture does not cut, and those it does."""
        if not (whole or self._confirmed or self._on_trial):
            return
        sightings = [Sighting(outline, eye, error_m) for outline in whole]
        near = self._places.near(footprint, self._tolerance_m)
        centres = np.array([self._confirmed[index].centre for index in near]).reshape(-1, 2)
        within = shapely.dwithin(footprint, shapely.points(centres), self._tolerance_m)
        in_view = [near[index] for index in np.flatnonzero(within)]
        expected = [self._confirmed[index] for index in in_view]

        gates = [self._tolerance_m + _radius(mark) / 2 for mark in expected]
        missed, unexplained = _assign(
            expected, [mark.centre for mark in expected], gates, sightings, self._area_ratio
        )
        for mark in missed:
            outline = mark.outline
            in_plain_view = (
                footprint.contains(outline) and footprint.exterior.distance(outline) > self._tolerance_m
            )
            mark.misses += _PART_MISSES if self._is_part_of(outline, cut) else in_plain_view

        # From one view to the next the pose error hardly changes, so the trial's gate is tight.
        trial = self._on_trial
        gates = [self._tolerance_m / 4 + _radius(mark) for mark in trial]
        failed, new = _assign(trial, [mark.latest for mark in trial], gates, unexplained, self._area_ratio)
        lost, known = set(failed), len(self._confirmed)
        trial = [mark for mark in trial if mark not in lost] + [Landmark(sighting) for sighting in new]
        self._confirmed += [mark for mark in trial if mark.hits >= self._trial_views]
        self._on_trial = [mark for mark in trial if mark.hits < self._trial_views]
        for index in (*in_view, *range(known, len(self._confirmed))):
            self._places.put(index, self._confirmed[index].centre)

    def _is_part_of(self, outline: Polygon, cut: Sequence[Polygon]) -> bool:
        """A large floe that fades into a picture's dim corner seems whole and smaller there."""
        over = np.array(cut, dtype=object)[shapely.contains(cut, outline.centroid)] if cut else ()
        return any(
            shapely.distance(shapely.points(shape.convex_hull.exterior.coords), outline.convex_hull).max()
            > self._tolerance_m
            for shape in over
        )


def _radius(mark: Landmark) -> float:
    return math.sqrt(mark.area_m2 / math.pi)


def _assign(
    marks: Sequence[Landmark],
    places: Sequence[Array],
    gates: Sequence[float],
    seen: Sequence[Sighting],
    area_ratio: float,
) -> tuple[list[Landmark], list[Sighting]]:
    """Add each sighting to its landmark, one to one. Returns the landmarks and sightings left over."""
    if not marks or not seen:
        return list(marks), list(seen)
    centres = np.array([sighting.centre for sighting in seen])
    distance = np.linalg.norm(np.array(places)[:, None] - centres, axis=2) / np.array(gates)[:, None]
    ratio = (
        np.array([sighting.area_m2 for sighting in seen])
        / np.array([mark.area_m2 for mark in marks])[:, None]
    )
    pairs = pair_up(distance, ratio, area_ratio)
    taken = set(pairs.values())
    for i, j in pairs.items():
        marks[i].add(seen[j])
    return (
        [mark for i, mark in enumerate(marks) if i not in pairs],
        [sighting for j, sighting in enumerate(seen) if j not in taken],
    )
