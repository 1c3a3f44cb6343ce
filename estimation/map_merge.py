"""Several flights' maps of the same ground, as one. All are in the same (north, east) metres."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely import Polygon, affinity

from estimation._overlay import overlay
from estimation._pairing import pair_up
from estimation._tally import Box, pair_boxes
from estimation.frames import Array
from estimation.object_map import MappedObject, MapSettings, MapSnapshot, _numbered
from estimation.shapes import polygons

_MOST_SHIFT = 5.0  # in tolerances: two aircraft's GPS errors
_ALIKE = 0.75  # the share of their union that two outlines of one object have in common, centre on centre
_FEWEST_VOTES, _MOST_VOTERS = 2, 300

_Sightings = list[MappedObject]  # of one object, at most one from each map


@dataclass(frozen=True)
class _Merged:
    snapshot: MapSnapshot
    shared: int  # the objects that lie well within the ground of more than one map
    unconfirmed: int  # those of them that only one has


@dataclass(frozen=True)
class _Stitched(_Merged):
    shifts: Array  # by which each map was moved
    untied: list[int]  # the maps that have no object on their seam with those before them
    unmatched: list[int]  # those that have some, and still could not be placed


def merge_maps(maps: Sequence[MapSnapshot], settings: MapSettings, height_m: float) -> MapSnapshot:
    """The same maps in the same order give the same result. `height_m` is the highest one's.

    Each aircraft's GPS is off by its own amount, so the objects of each map are first shifted to agree with
    the others'. An object that several saw whole is put at the mean of their positions. Pieces of one that
    none saw whole are joined. The ground seen is not shifted, since the aircraft steer by it.
    """
    return _merge(maps, settings, height_m).snapshot


def _merge(maps: Sequence[MapSnapshot], settings: MapSettings, height_m: float) -> _Merged:
    objects = _registered([snapshot.objects for snapshot in maps], settings.tolerance_at(height_m))
    moved = [replace(snapshot, objects=tuple(own)) for snapshot, own in zip(maps, objects, strict=True)]
    return _fused(moved, settings, height_m)


def _stitch(
    maps: Sequence[MapSnapshot], settings: MapSettings, height_m: float, reach_m: float | None
) -> _Stitched:
    """For flights that follow one another, and share only a strip of ground.

    Each is laid over those before it, up to `reach_m` from where it is, and the ground seen moves with its
    objects. Their mean place stays. With no `reach_m` they share a frame exactly, and none is moved.
    """
    shifts, untied, unmatched = np.zeros((len(maps), 2)), list[int](), list[int]()
    saw = [index for index, snapshot in enumerate(maps) if not snapshot.seen.is_empty]
    if reach_m is not None and saw:
        for index in saw[1:]:
            own = maps[index]
            before = _fused(list(map(_moved, maps[:index], shifts)), settings, height_m).snapshot
            if (shift := overlay(own, before, settings.tolerance_at(height_m), reach_m)) is not None:
                shifts[index] = shift
            else:
                (unmatched if _shows(own, before) or _shows(before, own) else untied).append(index)
        shifts -= shifts[saw].mean(axis=0)
    merged = _fused(list(map(_moved, maps, shifts)), settings, height_m)
    return _Stitched(merged.snapshot, merged.shared, merged.unconfirmed, shifts, untied, unmatched)


def _moved(snapshot: MapSnapshot, shift: Array) -> MapSnapshot:
    objects = (replace(o, outline=affinity.translate(o.outline, *shift)) for o in snapshot.objects)
    return MapSnapshot(tuple(objects), affinity.translate(snapshot.seen, *shift))


def _shows(ours: MapSnapshot, theirs: MapSnapshot) -> bool:
    """Whether our ground holds any of their objects."""
    return any(ours.seen.intersects(found.outline) for found in theirs.objects)


def _fused(maps: Sequence[MapSnapshot], settings: MapSettings, height_m: float) -> _Merged:
    """Of maps that lie where they should."""
    cell_m, tolerance_m = settings.cell_at(height_m), settings.tolerance_at(height_m)
    objects = [[found for found in snapshot.objects if found.label is None] for snapshot in maps]
    groups: list[_Sightings] = []
    for own in objects:
        groups += _unmatched(groups, [found for found in own if found.whole], tolerance_m)
    whole = [_mean(sightings) for sightings in groups]

    known = shapely.STRtree([outline for outline, _, _ in whole])
    pieces = [
        found
        for own in objects
        for found in own
        if not found.whole and _share_within(found.outline, known, tolerance_m) < 0.9
    ]
    seen = shapely.union_all([snapshot.seen for snapshot in maps])
    error_m = max((piece.error_m for piece in pieces), default=0.0)
    joined = [
        (piece, seen.contains(piece.buffer(2 * cell_m, quad_segs=2)), error_m)
        for piece in polygons(shapely.union_all([piece.outline for piece in pieces]))
    ]

    inner = [snapshot.seen.buffer(-2 * tolerance_m, quad_segs=1) for snapshot in maps]
    shapely.prepare(inner)
    things = _named_groups(maps, tolerance_m)
    named = [_named_mean(sightings) for sightings in things]
    outlines = np.array([*known.geometries, *(box.outline for box, _ in named)], dtype=object)
    shared = np.sum([shapely.contains(ground, outlines) for ground in inner], axis=0) > 1
    alone = np.array([len(sightings) == 1 for sightings in (*groups, *things)], bool)
    snapshot = MapSnapshot(_numbered(whole + joined, named, settings), seen)
    return _Merged(snapshot, int(np.sum(shared)), int(np.sum(shared & alone)))


def _registered(maps: Sequence[Sequence[MappedObject]], tolerance_m: float) -> list[list[MappedObject]]:
    """Maps that share objects are moved together. Their mean place stays, since no GPS is the better one."""
    shifts, clusters = np.zeros((len(maps), 2)), np.arange(len(maps))
    outlines = [[found.outline for found in own if found.whole] for own in maps]
    for later in range(len(maps)):
        for earlier in range(later):
            apart = clusters[earlier] != clusters[later]
            if apart and (shift := _shift(outlines[later], outlines[earlier], tolerance_m)) is not None:
                moved = clusters == clusters[later]
                shifts[moved] += shifts[earlier] + shift - shifts[later]
                clusters[moved] = clusters[earlier]
    for cluster in np.unique(clusters):
        shifts[clusters == cluster] -= shifts[clusters == cluster].mean(axis=0)
    return [
        [replace(found, outline=affinity.translate(found.outline, *shift)) for found in own]
        for own, shift in zip(maps, shifts, strict=True)
    ]


def _shift(ours: list[Polygon], theirs: list[Polygon], tolerance_m: float) -> Array | None:
    """What takes ours onto theirs. Each pair that looks alike votes, and the winner must be clear."""
    tree = shapely.STRtree(theirs)
    mine, others = tree.query(np.array(ours, dtype=object), "dwithin", _MOST_SHIFT * tolerance_m)
    here, there = np.array(ours, dtype=object)[mine], tree.geometries[others]
    similar = np.flatnonzero(np.abs(np.log(shapely.area(here) / shapely.area(there))) < -math.log(_ALIKE))
    votes = []
    for a, b in zip(here[similar[:_MOST_VOTERS]], there[similar], strict=False):
        step = np.subtract(b.centroid.coords[0], a.centroid.coords[0])
        common_m2 = affinity.translate(a, *step).intersection(b).area
        votes += [step] if common_m2 > _ALIKE * (a.area + b.area - common_m2) else []
    if not votes:
        return None
    agreeing = np.linalg.norm(np.array(votes)[:, None] - votes, axis=2) < tolerance_m / 3
    winners = agreeing[agreeing.sum(axis=1).argmax()]
    clear = winners.sum() >= max(
        _FEWEST_VOTES, 2 * agreeing[~winners][:, ~winners].sum(axis=1).max(initial=0)
    )
    return np.median(np.array(votes)[winners], axis=0) if clear else None


def _unmatched(groups: list[_Sightings], objects: list[MappedObject], tolerance_m: float) -> list[_Sightings]:
    """Add each object to the one that it is, one to one. Returns the new objects."""
    known = shapely.STRtree([sightings[0].outline for sightings in groups])
    if not groups or not objects:
        return [[found] for found in objects]
    outlines = np.array([found.outline for found in objects], dtype=object)
    new, old = (np.unique(near) for near in known.query(outlines, "dwithin", tolerance_m))
    candidates, theirs = outlines[new, None], known.geometries[old]
    gate_m = tolerance_m + np.sqrt(shapely.area(theirs) / math.pi) / 2
    distance = shapely.distance(shapely.centroid(candidates), shapely.centroid(theirs)) / gate_m
    ratio = shapely.area(candidates) / shapely.area(theirs)
    pairs = {new[i]: old[j] for i, j in pair_up(distance, ratio).items()}
    for index, group in pairs.items():
        groups[group].append(objects[index])
    # One that lies on known objects is those again, run together or broken up.
    return [
        [o] for i, o in enumerate(objects) if i not in pairs and _share_within(o.outline, known, 0.0) < 0.5
    ]


def _mean(sightings: _Sightings) -> tuple[Polygon, bool, float]:
    centres = np.array([found.position_ne for found in sightings])
    error_m = math.sqrt(centres.var(axis=0).sum() + np.mean([found.error_m**2 for found in sightings]))
    return affinity.translate(sightings[0].outline, *(centres.mean(axis=0) - centres[0])), True, error_m


def _named_groups(maps: Sequence[MapSnapshot], tolerance_m: float) -> list[_Sightings]:
    """Of the objects that a model has named."""
    groups: list[_Sightings] = []
    for snapshot in maps:
        own = [found for found in snapshot.objects if found.label is not None]
        boxes = [Box(found.outline, found.whole, found.size_class) for found in own]
        known = [_named_mean(sightings)[0] for sightings in groups]
        outlines = np.array([box.outline for box in boxes], dtype=object)
        near = shapely.STRtree([box.outline for box in known]).query(outlines, "dwithin", tolerance_m)
        new, old = (np.unique(indices).tolist() for indices in near)
        paired = pair_boxes([boxes[i] for i in new], [known[j] for j in old], tolerance_m)
        pairs = {new[i]: old[j] for i, j in paired.items()}
        for index, found in enumerate(own):
            if index in pairs:
                groups[pairs[index]].append(found)
            else:
                groups.append([found])
    return groups


def _named_mean(sightings: _Sightings) -> tuple[Box, float]:
    """Those who saw it whole decide."""
    best = [found for found in sightings if found.whole] or sightings
    outline, _, error_m = _mean(best)
    ((label, _),) = Counter(found.size_class for found in best).most_common(1)
    return Box(outline, best[0].whole, label), error_m


def _share_within(outline: Polygon, known: shapely.STRtree, distance_m: float) -> float:
    near = known.geometries[known.query(outline, "dwithin", distance_m)]
    return outline.intersection(shapely.union_all(shapely.buffer(near, distance_m))).area / outline.area
