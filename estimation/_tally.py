"""Objects that a model has named, each counted once however many views show it.

A model's boxes are unlike outlines. They come and go, overlap their neighbours, change size as the camera
turns, and call one thing now a car and now a truck. What holds is that two boxes in one view are two things.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from shapely import Polygon

from estimation._landmarks import Landmark, Sighting, Squares
from estimation.frames import Array, Vec3

_LEAST_SHARE = 0.2  # of the views of its place, that must have found an object
_AREA_RATIO, _OTHER_CLASS_AREA_RATIO = 6.0, 2.5  # two whole boxes of one thing differ by less
_OTHER_CLASS = 0.3  # of the gate: how much further off a box seems for bearing another name
_CROWD, _STRAY = 3, 3.0  # pairs of one class; times their usual distance
_PART, _SAME = 0.7, 0.5  # of the smaller box; of the union of two


@dataclass(frozen=True, slots=True)
class Box:
    """On the ground."""

    outline: Polygon
    whole: bool  # no edge of the picture cuts it
    label: str
    score: float = 1.0


class _Thing:
    """Its place is that of its whole boxes, once it has any."""

    def __init__(self, box: Box, sighting: Sighting) -> None:
        self.mark, self.hits, self.views = Landmark(sighting), 1, 1
        self.box = box  # as all its sightings have it
        self._votes = defaultdict(float, {box.label: box.score})

    def add(self, box: Box, sighting: Sighting) -> None:
        self.hits += 1
        self._votes[box.label] += box.score
        if box.whole == self.box.whole:
            self.mark.add(sighting)
        elif box.whole:
            self.mark = Landmark(sighting)
        label = max(self._votes, key=self._votes.__getitem__)
        self.box = Box(self.mark.outline, box.whole or self.box.whole, label)


class Tally:
    """`views_at` gives the number of views so far that have shown a place."""

    def __init__(self, tolerance_m: float, min_views: int, views_at: Callable[[Array], int]) -> None:
        self._tolerance_m, self._min_views, self._views_at = tolerance_m, min_views, views_at
        self._things: list[_Thing] = []
        self._places = Squares()

    def add(self, eye: Vec3, footprint: Polygon, boxes: Sequence[Box], error_m: float) -> None:
        if not (boxes or self._things):
            return
        near = self._places.near(footprint, self._tolerance_m)
        known = pair_boxes(boxes, [self._things[number].box for number in near], self._tolerance_m)
        for index, box in enumerate(boxes):
            sighting = Sighting(box.outline, eye, error_m)
            if index in known:
                self._things[near[known[index]]].add(box, sighting)
            else:
                near.append(len(self._things))
                self._things.append(_Thing(box, sighting))
        for number in near:
            thing = self._things[number]
            self._places.put(number, thing.mark.centre)
            if shapely.contains_xy(footprint, *thing.mark.centre):
                thing.views = self._views_at(thing.mark.centre)

    @property
    def doubtful(self) -> int:
        """How many were found, and not often enough."""
        return sum(not self._is_sure(thing) for thing in self._things)

    def _is_sure(self, thing: _Thing) -> bool:
        return thing.hits >= max(self._min_views, _LEAST_SHARE * thing.views)

    def counted(self) -> list[tuple[Box, float]]:
        """Those found often enough, each with the error of its place.

        Of two that are the same, the one found less often is left out.
        """
        things = sorted(filter(self._is_sure, self._things), key=lambda thing: -thing.hits)
        shapes = np.array([thing.box.outline for thing in things], dtype=object)
        touching = shapely.STRtree(shapes).query(shapes, "intersects").T.tolist()
        doubles = {b for a, b in touching if a < b and _is_double(things[a].box, things[b].box)}
        return [(thing.box, thing.mark.error_m) for n, thing in enumerate(things) if n not in doubles]


def _is_double(a: Box, b: Box) -> bool:
    """Whether one is a part of the other, or the same thing by another name."""
    shared_m2, areas_m2 = (a.outline & b.outline).area, (a.outline.area, b.outline.area)
    is_part = a.label == b.label and shared_m2 > _PART * min(areas_m2)
    return is_part or shared_m2 > _SAME * (sum(areas_m2) - shared_m2)


def pair_boxes(new: Sequence[Box], known: Sequence[Box], tolerance_m: float) -> dict[int, int]:
    """The known box that each new one shows again, if any, one to one.

    To leave a box unpaired costs as much as the furthest pair. Were there no such choice, a row of parked
    cars that comes into view would move up by one to make room for the next.
    """
    if not new or not known:
        return {}
    (here, area, reach, whole, label), (there, its_area, its_reach, its_whole, its_label) = (
        [column[:, None] for column in _columns(new)],
        _columns(known),
    )
    both_whole, alike = whole & its_whole, label == its_label
    # What the edge cuts off moves a box's centre by about as much as it shortens its reach.
    apart_m = np.linalg.norm(here - there, axis=2) - np.where(both_whole, 0, np.abs(reach - its_reach))
    gates = np.abs(apart_m) / (tolerance_m + np.minimum(reach, its_reach) / 3)
    most_ratio = np.where(alike, np.where(both_whole, _AREA_RATIO, math.inf), _OTHER_CLASS_AREA_RATIO)
    fits = np.maximum(area / its_area, its_area / area) <= most_ratio
    gain = np.where(fits, np.maximum(1 - gates - _OTHER_CLASS * ~alike, 0), 0)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    rows, columns = rows[paired := gain[rows, columns] > 0], columns[paired]
    kept = ~_strays(np.abs(apart_m[rows, columns]), its_reach[columns], its_label[columns])
    return dict(zip(rows[kept].tolist(), columns[kept].tolist(), strict=True))


def _strays(apart_m: Array, reach_m: Array, labels: NDArray[np.str_]) -> NDArray[np.bool_]:
    """Where most of a class are just where they were, one that is not is the neighbour of one missed."""
    strays = np.zeros(len(labels), np.bool_)
    for label in np.unique(labels):
        if (alike := labels == label).sum() >= _CROWD:
            strays |= alike & (apart_m > _STRAY * np.median(apart_m[alike]) + reach_m / 3)
    return strays


def _columns(boxes: Sequence[Box]) -> list[np.ndarray]:
    """Their centres, areas, distances from centre to corner, whether they are whole, and their labels."""
    shapes = np.array([box.outline for box in boxes], dtype=object)
    return [
        shapely.get_coordinates(shapely.centroid(shapes)),
        shapely.area(shapes),
        shapely.minimum_bounding_radius(shapes),
        np.array([box.whole for box in boxes]),
        np.array([box.label for box in boxes]),
    ]
