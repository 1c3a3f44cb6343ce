"""Aligns pictures as they come, at a bounded cost for each, and then all of them together."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from estimation._alignment.adjust import FROM_AFAR, IN_FLIGHT, Adjustment, Doubt
from estimation._alignment.headings import turns_and_scales
from estimation._alignment.model import DRIFT, LEVEL, YAW, Corrections, Rig
from estimation.frames import Array
from vision._alignment.features import Features, Guide
from vision._alignment.likeness import Objects
from vision._alignment.links import (
    Kind,
    Link,
    Pair,
    Shot,
    link_features,
    link_objects,
    neighbours,
    overlap,
    parted,
    ties_of,
)
from vision._alignment.placing import Placer
from vision._placement import Placement
from vision.camera import Calibration

Progress = Callable[[str, int, int], None]  # what is being done, how much of it is, and how much there is
_Turns = NDArray[np.complex128]

_WINDOW, _WINDOW_S, _EVERY = 48, 40.0, 8  # in flight, the newest pictures are adjusted every so many
# How far apart two pictures may put one object, in heights: always, and for each height between them.
_GATE, _GATE_PER_BASELINE = 0.06, 0.2
_ANYWHERE = 10.0  # the factor on that gate with which the poses no longer matter
# For each round of the last adjustment: its factor on the gate, and the solver's scales.
_ROUNDS = (1.0, FROM_AFAR), (0.7, FROM_AFAR[2:]), (0.5, FROM_AFAR[3:])
_GUIDE = 0.08  # in heights: how far apart two aligned pictures may put one feature
_SAME_SPOT = 0.05  # in heights
_LEAST_OVERLAP = 0.05
_MOVING_M_S = 0.03
_RESCALING_IN_FLIGHT, _RESCALING = 2.0, 6.0  # of the height; more means that the adjustment has gone astray
_LEAST_HEIGHT_M = 0.01
_PLACES_KEPT = 256  # pictures whose features' places are remembered


def quietly(what: str, done: int, total: int) -> None:
    """The `Progress` that tells nobody."""


@dataclass(frozen=True, eq=False)
class Alignment:
    placer: Placer
    shots: Sequence[Shot]
    placed: Sequence[Placement]
    pairs: Sequence[Pair]  # those that were expected to overlap
    links: Sequence[Link]
    blind_links: Sequence[Link]  # those that were found without regard to the poses
    doubt: Doubt | None  # None if the pictures could not be adjusted
    turns: _Turns  # how each seemed turned and scaled before it was adjusted

    @property
    def of_stills(self) -> bool:
        return self.placer.rig.errors.wander is None

    @property
    def height_m(self) -> float:
        return max(float(np.median([placed.height_m for placed in self.placed])), _LEAST_HEIGHT_M)

    def errors_m(self) -> list[float]:
        """How far each picture's ground may lie from where the rest of the map would put it."""
        if self.doubt is None:
            return [self.placer.rig.errors.unaligned_m(placed.height_m) for placed in self.placed]
        return list(self.doubt.places_m.tolist())


class Aligner:
    """`lens` and `rig` are as believed. Use it from one thread at a time."""

    def __init__(self, lens: Calibration, rig: Rig) -> None:
        self.placer = Placer(lens, rig, Corrections.none())  # the best so far
        self._lens, self._rig, self._stills = lens, rig, rig.errors.wander is None
        self._shots: list[Shot] = []
        self._features: list[dict[Kind, Features]] = []
        self._linked: dict[Pair, list[Link]] = {}  # by their features; empty if tried in vain
        self._recent: list[Link] = []  # of every kind

    def add(self, shot: Shot, features: Features) -> None:
        """In the order taken."""
        kinds = (
            parted(features, shot.outlines, self._lens)
            if self._rig.errors.drift_m_s
            else {Kind.STILL: features}
        )
        self._features.append({kind: some for kind, some in kinds.items() if some.can_match})
        self._shots.append(shot)

    def keep_up(self) -> None:
        """Call it after each `add`, to have `placer` follow the newest pictures."""
        count = len(self._shots)
        pairs = [(earlier, count - 1) for earlier in range(max(count - 3, 0), count - 1)]
        self._link_features(pairs)
        self._recent += [link for pair in pairs for link in self._linked.get(pair, ())]
        if count % _EVERY:
            return
        window = range(max(count - _WINDOW, 0), count)
        first = next(n for n in window if self._shots[-1].t - self._shots[n].t <= _WINDOW_S)
        times = np.array([shot.t for shot in self._shots[first:]])
        placed = self.placer.place(times)
        pairs = [(first + a, first + b) for a, b in self._pairs(placed) if first + b >= count - _EVERY]
        self._recent += self._link_objects(pairs, dict(enumerate(placed, start=first)), 1.0)
        self._recent = [link for link in self._recent if link.pair[0] >= first]
        if self._recent:
            guess = self.placer.corrections.carried_to(times, self._rig.errors)
            adjustment = Adjustment(self._rig, times, ties_of(self._recent, self._lens, first), guess)
            self.placer = Placer(self._lens, self._rig, adjustment.solve(IN_FLIGHT, steps=1))
        believed = Placer(self._lens, self._rig, Corrections.none())
        if _astray(self.placer.place(times[-1:]), believed.place(times[-1:]), _RESCALING_IN_FLIGHT):
            self.placer = believed

    def finish(self, progress: Progress = quietly) -> Alignment:
        """Adjust all the pictures together. There must be at least one.

        Each round looks for links where the last one put the pictures, and within a narrower gate. If there
        are none, or the adjustment goes astray, the pictures keep the poses that they came with.
        """
        rig, times = self._rig, np.array([shot.t for shot in self._shots])
        start = Corrections.none().carried_to(times, rig.errors)
        placer = Placer(self._lens, rig, replace(start, shared=self.placer.corrections.shared))
        # Photographs that prove to be from higher up have more neighbours, so they are searched twice.
        for _ in range(2 if self._stills else 1):
            pairs = self._pairs(placer.place(times))
            self._link_features([pair for pair in pairs if pair not in self._linked], None, progress)
            turns = self._turns(times, blind := self._blind_links(times))
            if self._stills:
                placer = Placer(self._lens, rig, start := self._turned(times, turns))
        unadjusted = Placer(self._lens, rig, start)
        placed, came_with = placer.place(times, start.own), unadjusted.place(times, start.own)

        for number, (narrowing, scales) in enumerate(_ROUNDS):
            if number:
                pairs = [
                    (a, b) for a, b in self._pairs(placed) if overlap(placed[a], placed[b]) > _LEAST_OVERLAP
                ]
            if number == 1:
                self._link_features([pair for pair in pairs if not self._linked.get(pair)], placed)
            if not (links := self._feature_links() + self._link_objects(pairs, placed, narrowing)):
                break
            adjustment = Adjustment(rig, times, ties_of(links, self._lens), placer.corrections)
            placer = Placer(self._lens, rig, adjustment.solve(scales).centred(times))
            if _astray(placed := placer.place(times, placer.corrections.own), came_with, _RESCALING):
                break
            if rig.errors.drift_m_s:
                if _moves(placer.corrections.shared[DRIFT], adjustment.doubt().shared[DRIFT]):
                    self._forget(Kind.AFLOAT)
                rig = replace(rig, errors=replace(rig.errors, drift_m_s=0.0))
            progress("Adjusting", number + 1, len(_ROUNDS))
        else:
            return Alignment(placer, self._shots, placed, pairs, links, blind, adjustment.doubt(), turns)
        return Alignment(unadjusted, self._shots, came_with, pairs, links, blind, None, turns)

    def _pairs(self, placed: Sequence[Placement]) -> list[Pair]:
        """Those near enough that they could overlap, however they are turned.

        Two photographs from one spot would confirm each other whatever their heading and scale.
        """
        lens, height_m = placed[0].lens, float(np.median([place.height_m for place in placed]))
        reach_m = height_m * max(lens.width, lens.height) / lens.matrix[0, 0]
        places = np.array([place.eye_ned[:2] for place in placed])
        return neighbours(places, reach_m, _SAME_SPOT * height_m * self._stills)

    def _feature_links(self) -> list[Link]:
        return [link for links in self._linked.values() for link in links]

    def _blind_links(self, times: Array) -> list[Link]:
        """Those that are found however wrong the poses are. Of frames, only neighbours in time are used."""
        if self._stills:
            return self._feature_links()
        running = [(number - 1, number) for number in range(1, len(times))]
        believed = Placer(self._lens, self._rig, Corrections.none()).place(times)
        links = [link for pair in running for link in self._linked.get(pair, ())]
        return links + self._link_objects(running, believed, _ANYWHERE)

    def _turns(self, times: Array, links: Sequence[Link]) -> _Turns:
        """NaN for a picture that nothing links to another."""
        turns = np.full(len(times), np.nan, np.complex128)
        if links:
            cameras, linked = Corrections.none().cameras(self._rig, times), np.unique([k.pair for k in links])
            heights_m = self._rig.ground.height_of(cameras.position_ned)
            turns[linked] = turns_and_scales(ties_of(links, self._lens), cameras, heights_m)[linked]
        return turns

    def _turned(self, times: Array, turns: _Turns) -> Corrections:
        """A photograph's heading may be anything, and so may the level of the ground."""
        nothing = Corrections.none().carried_to(times, self._rig.errors)
        if not (linked := np.isfinite(turns)).any():
            return nothing
        heights_m = self._rig.ground.height_of(nothing.cameras(self._rig, times).position_ned)
        shared, own = nothing.shared.copy(), nothing.own.copy()
        shared[LEVEL] = np.median(((np.abs(turns) - 1) * heights_m)[linked])
        own[linked, YAW] = np.angle(turns[linked])
        return replace(nothing, shared=shared, own=own)

    def _forget(self, kind: Kind) -> None:
        for features in self._features:
            features.pop(kind, None)
        self._linked = {
            pair: [k for k in links if k.kind is not kind] for pair, links in self._linked.items()
        }

    def _link_features(
        self, pairs: Sequence[Pair], placed: Sequence[Placement] | None = None, progress: Progress = quietly
    ) -> None:
        """Without `placed` the search is blind, so it does not mind how wrong the poses are."""

        @lru_cache(_PLACES_KEPT)
        def places(number: int, kind: Kind) -> Array:
            assert placed is not None
            return placed[number].to_ground(self._features[number][kind].pixels.astype(np.float64))

        for done, (a, b) in enumerate(pairs, start=1):
            for kind in (kind for kind in Kind if kind in self._features[a] and kind in self._features[b]):
                guide = (
                    Guide(places(a, kind), places(b, kind), _GUIDE * placed[a].height_m) if placed else None
                )
                link = link_features(
                    (a, b), kind, self._features[a][kind], self._features[b][kind], self._lens, guide
                )
                self._linked.setdefault((a, b), []).extend([link] if link else [])
            progress("Matching", done, len(pairs))

    def _link_objects(
        self, pairs: Sequence[Pair], placed: Sequence[Placement] | Mapping[int, Placement], narrowing: float
    ) -> list[Link]:
        objects = cache(lambda number: Objects.of(self._shots[number].outlines, placed[number]))

        def gate_m(a: int, b: int) -> float:
            baseline_m = math.dist(placed[a].eye_ned, placed[b].eye_ned)
            return narrowing * (_GATE * placed[a].height_m + _GATE_PER_BASELINE * baseline_m)

        links = (link_objects((a, b), objects(a), objects(b), self._lens, gate_m(a, b)) for a, b in pairs)
        return [link for link in links if link is not None]


def _astray(placed: Sequence[Placement], before: Sequence[Placement], most_rescaling: float) -> bool:
    """Whether most no longer look at the ground from about the height that they did."""
    sound = sum(
        now.looks_down and then.height_m / most_rescaling < now.height_m < then.height_m * most_rescaling
        for now, then in zip(placed, before, strict=True)
    )
    return 2 * sound <= len(placed)


def _moves(drift_m_s: Array, doubt_m_s: Array) -> bool:
    """A surface counts as still unless it is shown to move."""
    return bool(np.hypot(*drift_m_s) > _MOVING_M_S and np.hypot(*(drift_m_s / doubt_m_s)) > 3)
