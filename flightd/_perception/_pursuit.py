"""Follows what the operator picked, by its appearance, and reports whatever else looks like it."""

import contextlib
import math
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimation.state import Frame
from flightd._perception.pictures import decompress
from flightd.topics import LookAlikes, PickAnswer
from vision._colour_scout import ColourScout
from vision._follow import Box, Expected, Follower, Rival
from vision._follow.boxes import Picture, Place, extent
from vision._tints import Tint, Tints

_KEPT_S, _KEPT_BYTES, _KEPT_GAP_S = 5.0, 48e6, 0.12  # of past frames, for a pick to catch up through
_SAME_FRAME_S = 0.02
_ALIKE, _IN_FULL_VIEW = 0.45, 0.6
_APART_SPANS = 1.0
_PATIENCE = 4  # frames
_OFFSET_GAIN, _FURTHEST = 0.05, 0.2
_SAME_SPANS = 0.6  # two boxes nearer than this show one thing


@dataclass(frozen=True, slots=True)
class Order:
    """To follow what is in a box of the frame taken at `t`."""

    t: float
    box: Box
    jpeg: bytes | None


@dataclass(frozen=True, slots=True)
class Cue:
    """Where the subject's track puts it in the coming frame."""

    pick_t: float
    place: Place
    radius_px: float  # within which a look-alike is the subject; 0 while that is out of sight
    reach_px: float  # how far to each side look-alikes matter
    clear: bool  # it is in sight and alone, so what is there may be learnt


class _Quarry:
    """One pick. The follower knows its shape, and the scout its colours, and each checks the other."""

    def __init__(self, bgr: Picture, box: Box, model: Path | None) -> None:
        self._model, self._follower = model, Follower(bgr, box, model)
        self._scout, self._refused = ColourScout(bgr, Place.of(box)), 0
        self._tints = Tints()
        self._offset = np.zeros(2)  # from the middle of its colours to the box's, as shares of its size

    def alone(self, bgr: Picture) -> tuple[Rival | None, list[Rival]]:
        """The subject, and all else that is like it, by the pictures alone."""
        sighting = self._follower.update(bgr)
        if sighting.box:
            self._tints.study(bgr, Place.of(sighting.box), self._scout.odds)
        return sighting.box and Rival(sighting.box, sighting.likeness), [*sighting.rivals]

    def cued(self, bgr: Picture, cue: Cue) -> tuple[Rival | None, list[Rival]]:
        about, scout = cue.place, self._scout
        expected = Expected((about.centre[0], about.centre[1]), cue.radius_px, (about.size[0], about.size[1]))
        if not scout.telling:
            return self._by_shape(bgr, cue, expected)
        to_edge = np.maximum(about.centre, extent(bgr) - about.centre)
        survey = scout.survey(bgr, about, np.minimum(cue.reach_px, to_edge))
        peaks = [
            (Place(at.centre + self._offset * at.size, at.size), like) for at, like in survey.peaks(_ALIKE)
        ]
        around = [Rival(place.box, min(like, 1.0)) for place, like in peaks]
        place, like = min(
            peaks, key=lambda peak: math.dist(peak[0].centre, about.centre), default=(None, 0.0)
        )
        if place is None or math.dist(place.centre, about.centre) >= cue.radius_px:
            return None, around
        if cue.clear and like > _IN_FULL_VIEW:
            scout.learn(survey, place.centre - self._offset * place.size)
            self._tints.study(bgr, place, scout.odds)
            place = self._refined(bgr, place, replace(expected, centre_px=tuple(place.centre)))
        return Rival(place.box, min(like, 1.0)), around

    def tints(self, bgr: Picture, one: Rival, found: list[Rival]) -> tuple[Tint | None, ...]:
        """None unless it is apart from the others."""
        near = any(other is not one and _spans_apart(one, other) < _APART_SPANS for other in found)
        return (
            ()
            if near or not self._scout.telling
            else self._tints.of(bgr, Place.of(one.box), self._scout.odds)
        )

    def _refined(self, bgr: Picture, place: Place, expected: Expected) -> Place:
        """If the follower no longer knows what the track and the colours vouch for, it starts afresh."""
        box = self._follower.update(bgr, replace(expected, radius_px=_SAME_SPANS * place.span / 2)).box
        self._refused = 0 if box else self._refused + 1
        if self._refused > _PATIENCE:
            with contextlib.suppress(ValueError):  # it is too small, or at the edge
                self._follower, self._refused = Follower(bgr, place.box, self._model), 0
        if box is None:
            return place
        found = Place.of(box)
        offset = self._offset + _OFFSET_GAIN * (found.centre - place.centre) / place.size
        self._offset = np.clip(offset, -_FURTHEST, _FURTHEST)
        return Place((found.centre + place.centre) / 2, found.size)

    def _by_shape(self, bgr: Picture, cue: Cue, expected: Expected) -> tuple[Rival | None, list[Rival]]:
        sighting = self._follower.update(bgr, replace(expected, radius_px=cue.radius_px or cue.reach_px))
        found = [Rival(sighting.box, sighting.likeness)] if sighting.box else []
        return (
            (found[0], [*sighting.rivals]) if found and cue.radius_px else (None, [*found, *sighting.rivals])
        )


class Pursuit:
    """It runs on the detector's thread. Until its first cue, the follower goes by the pictures alone."""

    def __init__(self, model: Path | None) -> None:
        self._model = model
        self._past: deque[Frame] = deque()
        self._quarry: _Quarry | None = None
        self._pick_t, self._cued = -math.inf, False

    def keep(self, frame: Frame) -> None:
        gap_s = max(_KEPT_S * frame.bgr.nbytes / _KEPT_BYTES, _KEPT_GAP_S)
        if not self._past or frame.t - self._past[-1].t >= gap_s:
            self._past.append(frame)
        while frame.t - self._past[0].t > _KEPT_S + gap_s:
            self._past.popleft()

    def start(self, order: Order, now: Frame) -> PickAnswer:
        """Follow it from the picked frame up to `now`. If that fails, the old subject stays."""
        if not self._past or order.t < self._past[0].t - _KEPT_GAP_S:
            return PickAnswer(order.t, False, f"That picture is over {_KEPT_S:g} s old. Pick again")
        nearest = min((*self._past, now), key=lambda frame: abs(frame.t - order.t))
        seen = nearest.bgr
        if order.jpeg and abs(nearest.t - order.t) > _SAME_FRAME_S:
            seen = decompress(order.jpeg)
        try:
            quarry = _Quarry(seen, order.box, self._model)
        except ValueError as error:
            return PickAnswer(order.t, False, str(error).capitalize())
        since = [frame for frame in self._past if order.t + _SAME_FRAME_S < frame.t < now.t]
        if [quarry.alone(frame.bgr) for frame in (*since, now)][-1][0] is None:
            return PickAnswer(order.t, False, "It has gone from sight since that picture. Pick again")
        self._quarry, self._pick_t, self._cued = quarry, order.t, False
        return PickAnswer(order.t, True, "Following what was picked, by its appearance")

    def look(self, frame: Frame, cue: Cue | None) -> LookAlikes | None:
        """None until something has been picked."""
        if self._quarry is None:
            return None
        followed: Rival | None = None
        others: list[Rival] = []
        if cue is not None and cue.pick_t == self._pick_t:
            self._cued = True
            followed, others = self._quarry.cued(frame.bgr, cue)
        elif not self._cued:
            followed, others = self._quarry.alone(frame.bgr)
        found = [followed] if followed else []
        for other in others:
            if other.likeness > _ALIKE and all(_spans_apart(other, each) > _SAME_SPANS for each in found):
                found.append(other)
        boxes, likeness = tuple(each.box for each in found), tuple(each.likeness for each in found)
        tints = tuple(self._quarry.tints(frame.bgr, each, found) for each in found)
        height, width = frame.bgr.shape[:2]
        return LookAlikes(frame.t, width, height, self._pick_t, boxes, likeness, tints, followed is not None)


def _spans_apart(one: Rival, other: Rival) -> float:
    place = Place.of(one.box)
    return math.dist(place.centre, Place.of(other.box).centre) / place.span
