"""Measures of how well an alignment went."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from estimation._alignment.model import DOWN, YAW
from estimation.frames import Array
from vision._alignment.aligner import Alignment
from vision._alignment.links import Kind, Link, Pair, overlap

_DISCORD = 0.02  # in heights: two pictures that put most points further apart disagree
_OTHER_PASS = 8  # pictures between two, if the aircraft has been away meanwhile
_TIED = 0.1  # of the pairs from different passes
_AMPLE_OVERLAP = 0.2
_PLAINLY = 0.04  # in heights: how far inside a view an object must lie, and how near it must be found


@dataclass(frozen=True)
class Share:
    some: int
    of: int

    def __str__(self) -> str:
        return f"{self.some} of {self.of}"

    def over(self, share: float, least: int) -> bool:
        """Whether it exceeds `share`, and is at least `least` cases."""
        return self.some >= least and self.some > share * self.of


@dataclass(frozen=True, eq=False)
class Evidence:
    agreement_m: float | None  # the median distance between two pictures' places for one point
    joined: NDArray[np.bool_]  # whether each picture agrees with another
    discord: Share  # of the linked pairs, those that disagree
    misplaced: Share  # of the neighbours in time that show one object, those that put it far apart
    passes_tied: Share  # of the overlapping pairs from different passes, those that agree
    untied: Share  # of the joined pairs that overlap amply, those in groups that nothing ties together
    ground_not_found: Share  # of the pairs from different passes that should share textured ground
    objects_not_found: Share  # of the objects that a picture from another pass should show
    own_strain: float  # the corrections, in standard deviations: typical of each picture's own,
    wander_strain: float  # and of the wander's worst part
    scale_error: float  # the share by which errors of position alone may stretch or turn the map

    @property
    def alone(self) -> Share:
        return Share(int((~self.joined).sum()), len(self.joined))


def weigh(alignment: Alignment) -> Evidence:
    apart_m = [_apart_m(link, alignment) for link in alignment.links]
    sound = _sound(alignment, apart_m)
    linked = np.isin(np.arange(len(alignment.placed)), sound)
    far = [(a, b) for a, b in alignment.pairs if b - a > _OTHER_PASS]
    recognised = {link.pair for link in alignment.blind_links if link.kind is Kind.OBJECTS}
    # Where the ground itself ties the passes, an object that comes and goes says nothing of the poses.
    by_ground = {link.pair for link in alignment.links if link.kind is not Kind.OBJECTS}
    return Evidence(
        float(np.median(np.concatenate(apart_m))) if apart_m else None,
        linked,
        Share(len(apart_m) - len(sound), len(apart_m)),
        Share(len(recognised.difference(sound)), len(recognised)),
        Share(len(set(far).intersection(sound)), len(far)),
        _untied(alignment, sound, linked),
        _ground_not_found(alignment, far),
        _objects_not_found(alignment, [] if len(by_ground.intersection(far)) > _TIED * len(far) else far),
        *_strains(alignment, linked),
        _scale_error(alignment, linked),
    )


def _sound(alignment: Alignment, apart_m: list[Array]) -> list[Pair]:
    return [
        link.pair
        for link, distances in zip(alignment.links, apart_m, strict=True)
        if np.median(distances) < _DISCORD * alignment.placed[link.pair[0]].height_m
    ]


def _apart_m(link: Link, alignment: Alignment) -> Array:
    here, there = (alignment.placed[n].to_ground(link.pixels[:, end]) for end, n in enumerate(link.pair))
    return np.asarray(np.hypot(*(here - there).T))


def _untied(alignment: Alignment, sound: list[Pair], joined: NDArray[np.bool_]) -> Share:
    placed, ends = alignment.placed, np.array(sound, np.intp).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(sound)), (ends[0], ends[1])), (len(placed), len(placed)))
    groups = connected_components(graph, directed=False)[1]
    apart = [
        groups[a] != groups[b]
        for a, b in alignment.pairs
        if joined[a] and joined[b] and overlap(placed[a], placed[b]) > _AMPLE_OVERLAP
    ]
    return Share(int(sum(apart)), len(apart))


def _scale_error(alignment: Alignment, joined: NDArray[np.bool_]) -> float:
    places = np.array([placed.eye_ned[:2] for placed in alignment.placed])[joined]
    extent_m = float(np.linalg.norm(places - places.mean(axis=0))) if len(places) else 0.0
    return alignment.placer.rig.errors.own.position / max(extent_m, 1e-3)


def _ground_not_found(alignment: Alignment, far: list[Pair]) -> Share:
    matched = {link.pair for link in alignment.links if link.kind is Kind.AFLOAT}
    textured, linked = (
        {number for pair in matched for number in pair},
        {link.pair for link in alignment.links},
    )
    expected = [
        (a, b)
        for a, b in far
        if {a, b} <= textured and overlap(alignment.placed[a], alignment.placed[b]) > _AMPLE_OVERLAP
    ]
    return Share(sum(pair not in linked for pair in expected), len(expected))


def _objects_not_found(alignment: Alignment, far: list[Pair]) -> Share:
    """Only objects that a neighbouring picture confirms are looked for, which leaves out glints."""
    confirmed: dict[int, list[Array]] = {}
    for link in alignment.links:
        for end, number in enumerate(link.pair) if link.kind is Kind.OBJECTS else ():
            confirmed.setdefault(number, []).append(link.pixels[:, end])
    places = {
        n: alignment.placed[n].to_ground(np.unique(np.vstack(px), axis=0)) for n, px in confirmed.items()
    }
    lookers: dict[int, list[int]] = {}
    for seer, looker in (*far, *(pair[::-1] for pair in far)):
        if seer in places:
            lookers.setdefault(looker, []).append(seer)

    missed = expected = 0
    for looker, seers in lookers.items():
        placed = alignment.placed[looker]
        view, margin_m = placed.view(alignment.shots[looker].outlines), _PLAINLY * placed.height_m
        points = np.vstack([places[seer] for seer in seers])
        points = points[shapely.contains_xy(view.footprint.buffer(-margin_m), *points.T)]
        near, _ = shapely.STRtree(view.whole + view.cut).query(shapely.points(points), "dwithin", margin_m)
        missed, expected = missed + len(points) - len(set(near.tolist())), expected + len(points)
    return Share(missed, expected)


def _strains(alignment: Alignment, joined: NDArray[np.bool_]) -> tuple[float, float]:
    """A photograph's height and heading are left out: they may be wrong altogether, and are then mended."""
    corrections, errors = alignment.placer.corrections, alignment.placer.rig.errors
    if not joined.any():
        return 0.0, 0.0
    strains = np.abs(corrections.own[joined, :YAW] / errors.own.spreads()[:YAW])
    if errors.wander is None:
        return float(np.quantile(np.delete(strains, DOWN, axis=1).max(axis=1), 0.75)), 0.0
    wander = corrections.wander_at(np.array([shot.t for shot in alignment.shots])) / errors.wander.spreads()
    return float(np.quantile(strains.max(axis=1), 0.75)), float(np.sqrt((wander**2).mean(axis=0)).max())
