"""Chooses which pictures to compare, and turns what they share into ties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import cv2
import numpy as np
from scipy.spatial import KDTree

from estimation._alignment.model import Ties
from estimation.frames import Array
from vision._alignment.features import Features, Guide, match_features
from vision._alignment.likeness import Objects
from vision._placement import Outlines, Placement
from vision.camera import Calibration

Pair = tuple[int, int]  # the earlier picture first

_CANDIDATES, _SECTORS = 60, 8
_TIES_PER_LINK = 24
_FEATURE_PX = 1.0  # of the searched copy. It allows for ground that is not quite flat
_CENTRE_ERROR = 0.0015  # of the picture's longer side
_MASK_PX = 160


@dataclass(frozen=True, slots=True, eq=False)
class Shot:
    """What alignment keeps of a picture."""

    t: float
    outlines: Outlines


class Kind(Enum):
    """What a link is made of."""

    OBJECTS = auto()  # their centres
    STILL = auto()  # features that are known to stand still
    AFLOAT = auto()  # features of a surface that may be water


@dataclass(frozen=True, slots=True, eq=False)
class Link:
    """What two pictures share."""

    pair: Pair
    kind: Kind
    pixels: Array  # for each point, (column, row) in each picture
    error_px: float


def ties_of(links: Sequence[Link], lens: Calibration, first: int = 0) -> Ties:
    """With the pictures numbered from `first`."""
    pixels, counts = np.concatenate([link.pixels for link in links]), [len(link.pixels) for link in links]
    return Ties(
        np.repeat([link.pair for link in links], counts, axis=0) - first,
        lens.rays(pixels.reshape(-1, 2))[:, :2].reshape(-1, 2, 2),
        (pixels[..., 1] + 0.5) / lens.height - 0.5,
        np.repeat([link.error_px for link in links], counts) / lens.matrix[0, 0],
        np.repeat([link.kind is Kind.AFLOAT for link in links], counts),
    )


def neighbours(places_ne: Array, reach_m: float, least_m: float = 0.0) -> list[Pair]:
    """The next two in time, and the nearest in each direction, so that a dense lane hides no other.

    The very next may be beyond reach, since the reach itself may be wrong.
    """
    count = len(places_ne)
    running = ((a, b) for b in range(count) for a in range(max(b - 2, 0), b))
    pairs = {
        (a, b)
        for a, b in running
        if least_m <= math.dist(places_ne[a], places_ne[b]) < (math.inf if b == a + 1 else reach_m)
    }
    ranks = range(1, min(_CANDIDATES, count) + 1)
    distances, near = map(np.asarray, KDTree(places_ne).query(places_ne, ranks, distance_upper_bound=reach_m))
    for number, candidates in enumerate(near):
        others = candidates[(candidates < count) & (candidates != number) & (distances[number] >= least_m)]
        north, east = (places_ne[others] - places_ne[number]).T
        sectors = np.rint(np.arctan2(east, north) * _SECTORS / math.tau) % _SECTORS
        nearest = others[np.unique(sectors, return_index=True)[1]].tolist()
        pairs |= {(min(number, n), max(number, n)) for n in nearest}
    return sorted(pairs)


def overlap(a: Placement, b: Placement) -> float:
    """The share of the smaller one's ground that both show."""
    if not (a.looks_down and b.looks_down):
        return 0.0
    ours, theirs = a.footprint.convex_hull, b.footprint.convex_hull  # a wrong lens can tangle a footprint
    return (ours & theirs).area / max(min(ours.area, theirs.area), 1e-9)


def parted(features: Features, outlines: Outlines, lens: Calibration) -> dict[Kind, Features]:
    """The features on objects stand still even at sea. The others may not."""
    scale = _MASK_PX / max(lens.width, lens.height)
    mask = np.zeros((_MASK_PX + 1, _MASK_PX + 1), np.uint8)
    if len(outlines.rings):
        rings = np.split(
            np.rint(outlines.points_px * scale).astype(np.int32), outlines.rings[:-1, 1].cumsum()
        )
        cv2.polylines(cv2.fillPoly(mask, rings, 1), rings, True, 1, thickness=3)
    columns, rows = np.clip(np.rint(features.pixels * scale).astype(np.intp), 0, _MASK_PX).T
    on_objects = mask[rows, columns] > 0
    return {Kind.STILL: features.only(on_objects), Kind.AFLOAT: features.only(~on_objects)}


def link_features(
    pair: Pair, kind: Kind, first: Features, second: Features, lens: Calibration, guide: Guide | None = None
) -> Link | None:
    pixels = match_features(first, second, max(lens.width, lens.height), guide)
    return Link(pair, kind, _spread_out(pixels), _FEATURE_PX * first.pixel_px) if len(pixels) else None


def link_objects(
    pair: Pair, first: Objects, second: Objects, lens: Calibration, within_m: float
) -> Link | None:
    ours, theirs = first.match(second, within_m)
    pixels = np.stack([first.centres_px[ours], second.centres_px[theirs]], axis=1)
    error_px = _CENTRE_ERROR * max(lens.width, lens.height)
    return Link(pair, Kind.OBJECTS, _spread_out(pixels), error_px) if len(pixels) else None


def _spread_out(pixels: Array) -> Array:
    """A few that lie far apart say nearly as much as all."""
    if len(pixels) <= _TIES_PER_LINK:
        return pixels
    points, chosen = pixels[:, 0] @ (1, 1j), [0]
    gaps = np.abs(points - points[0])
    while len(chosen) < _TIES_PER_LINK:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(points - points[chosen[-1]]))
    return pixels[chosen]
