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
from scipy.optimize import linear_sum_assignment
from shapely import Polygon

from estimation._landmarks import Landmark, Sighting, Squares
from estimation.frames import Array, Vec3

_LEAST_SHARE = 0.2  # of the views of its place, that must have found an object
_AREA_RATIO, _OTHER_CLASS_AREA_RATIO = 6.0, 2.5  # two whole boxes of one thing differ by less
_OTHER_CLASS = 0.3  # of the gate: how much further off a box seems for bearing another name
_DOUBLE = 0.7  # of the smaller box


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

    def counted(self) -> list[tuple[Box, float]]:
        """Those found often enough, each with the error of its place.

        Of two of one class on the same ground, the one found less often is a part of the other.
        """
        things = [t for t in self._things if t.hits >= max(self._min_views, _LEAST_SHARE * t.views)]
        things.sort(key=lambda thing: -thing.hits)
        shapes = np.array([thing.box.outline for thing in things], dtype=object)
        doubles = {
            b
            for a, b in shapely.STRtree(shapes).query(shapes, "intersects").T.tolist()
            if a < b
            and things[a].box.label == things[b].box.label
            and (shapes[a] & shapes[b]).area > _DOUBLE * min(shapes[a].area, shapes[b].area)
        }
        return [(thing.box, thing.mark.error_m) for n, thing in enumerate(things) if n not in doubles]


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
    pairs = zip(*linear_sum_assignment(gain, maximize=True), strict=True)
    return {int(i): int(j) for i, j in pairs if gain[i, j] > 0}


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
