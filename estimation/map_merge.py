"""Several aircraft's maps of the same ground, as one. All are in the same (north, east) metres."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from shapely import Polygon, affinity

from estimation.object_map import MappedObject, MapSettings, MapSnapshot
from estimation.shapes import polygons

_AREA_RATIO = 1.6  # two maps' sizes of one object differ by less
_FORBIDDEN = 1e9

_Sightings = list[Polygon]  # of one object, at most one from each map


def merge_maps(maps: Sequence[MapSnapshot], settings: MapSettings, height_m: float) -> MapSnapshot:
    """The same maps in the same order give the same result. `height_m` is the highest one's.

    An object that several saw whole is put at the mean of their positions. Pieces of one that none saw
    whole are joined.
    """
    cell_m, tolerance_m = settings.cell_at(height_m), settings.tolerance_at(height_m)
    groups: list[_Sightings] = []
    for snapshot in maps:
        groups += _unmatched(
            groups, [found.outline for found in snapshot.objects if found.whole], tolerance_m
        )
    whole = [_mean(sightings) for sightings in groups]

    known = shapely.STRtree(whole)
    pieces = [
        found.outline
        for snapshot in maps
        for found in snapshot.objects
        if not found.whole and _share_within(found.outline, known, tolerance_m) < 0.9
    ]
    seen = shapely.union_all([snapshot.seen for snapshot in maps])
    joined = [(piece, seen.contains(piece.buffer(2 * cell_m, quad_segs=2))) for piece in _joined(pieces)]

    found = sorted([*((outline, True) for outline in whole), *joined], key=lambda entry: -entry[0].area)
    objects = (
        MappedObject(number, settings.size_class(outline.area), outline, is_whole)
        for number, (outline, is_whole) in enumerate(found, start=1)
    )
    return MapSnapshot(tuple(objects), seen)


def _unmatched(groups: list[_Sightings], outlines: list[Polygon], tolerance_m: float) -> list[_Sightings]:
    """Add each outline to the object that it is, one to one. Returns the new objects."""
    known = shapely.STRtree([sightings[0] for sightings in groups])
    if not groups or not outlines:
        return [[outline] for outline in outlines]
    new, old = (np.unique(near) for near in known.query(outlines, "dwithin", tolerance_m))
    candidates, theirs = np.array(outlines, dtype=object)[new, None], known.geometries[old]
    gate_m = tolerance_m + np.sqrt(shapely.area(theirs) / math.pi) / 2
    distance = shapely.distance(shapely.centroid(candidates), shapely.centroid(theirs)) / gate_m
    mismatch = np.abs(np.log(shapely.area(candidates) / shapely.area(theirs))) / math.log(_AREA_RATIO)
    cost = np.where((distance <= 1) & (mismatch <= 1), distance**2 + mismatch**2, _FORBIDDEN)
    pairs = {
        new[i]: old[j] for i, j in zip(*linear_sum_assignment(cost), strict=True) if cost[i, j] < _FORBIDDEN
    }
    for index, group in pairs.items():
        groups[group].append(outlines[index])
    # One that lies on known objects is those again, run together or broken up.
    return [[o] for i, o in enumerate(outlines) if i not in pairs and _share_within(o, known, 0.0) < 0.5]


def _mean(sightings: _Sightings) -> Polygon:
    centres = shapely.get_coordinates(shapely.centroid(sightings))
    return affinity.translate(sightings[0], *(centres.mean(axis=0) - centres[0]))


def _share_within(outline: Polygon, known: shapely.STRtree, distance_m: float) -> float:
    near = known.geometries[known.query(outline, "dwithin", distance_m)]
    return outline.intersection(shapely.union_all(shapely.buffer(near, distance_m))).area / outline.area


def _joined(pieces: list[Polygon]) -> list[Polygon]:
    return polygons(shapely.union_all(pieces))
