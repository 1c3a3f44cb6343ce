"""Follows what the operator picked, by its appearance, and reports whatever else looks like it."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimation.frames import Vec2
from estimation.state import Frame
from flightd._perception.pictures import decompress
from flightd.topics import LookAlikes, PickAnswer
from vision._follow import Box, Expected, Follower, Rival
from vision._follow.boxes import Picture, Place

_KEPT_S, _KEPT_BYTES, _KEPT_GAP_S = 5.0, 48e6, 0.12  # of past frames, for a pick to catch up through
_SAME_FRAME_S = 0.02
_ALIKE = 0.35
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
    expected: Expected
    reach_px: Vec2  # how far to each side look-alikes matter
    clear: bool  # it is in sight and alone, so what is there may be learnt


class _Scout(Follower):
    def look_round(self, bgr: Picture, centre_px: Vec2, size_px: Vec2, reach_px: Vec2) -> list[Rival]:
        about = Place(np.array(centre_px), np.array(size_px))
        matches = self._appearance.search(bgr, about, np.array(reach_px))
        return [Rival(match.place.box, min(match.likeness, 1)) for match in matches]


class Pursuit:
    """It runs on the detector's thread. Until its first cue, the follower goes by the pictures alone."""

    def __init__(self, model: Path | None) -> None:
        self._model = model
        self._past: deque[Frame] = deque()
        self._follower: _Scout | None = None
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
            follower = _Scout(seen, order.box, self._model)
        except ValueError as error:
            return PickAnswer(order.t, False, str(error).capitalize())
        since = [frame for frame in self._past if order.t + _SAME_FRAME_S < frame.t < now.t]
        if [follower.update(frame.bgr) for frame in (*since, now)][-1].box is None:
            return PickAnswer(order.t, False, "It has gone from sight since that picture. Pick again")
        self._follower, self._pick_t, self._cued = follower, order.t, False
        return PickAnswer(order.t, True, "Following what was picked, by its appearance")

    def look(self, frame: Frame, cue: Cue | None) -> LookAlikes | None:
        """None until something has been picked."""
        if self._follower is None:
            return None
        followed: Rival | None = None
        others: list[Rival] = []
        if cue is not None and cue.pick_t == self._pick_t:
            self._cued = True
            followed, others = _near(self._follower, frame.bgr, cue)
        elif not self._cued:
            sighting = self._follower.update(frame.bgr)
            followed, others = sighting.box and Rival(sighting.box, sighting.likeness), [*sighting.rivals]
        found = [followed] if followed else []
        for other in others:
            place = Place.of(other.box)
            apart_px = (math.dist(place.centre, Place.of(each.box).centre) for each in found)
            if other.likeness > _ALIKE and min(apart_px, default=math.inf) > _SAME_SPANS * place.span:
                found.append(other)
        boxes, likeness = tuple(each.box for each in found), tuple(each.likeness for each in found)
        height, width = frame.bgr.shape[:2]
        return LookAlikes(frame.t, width, height, self._pick_t, boxes, likeness, followed is not None)


def _near(follower: _Scout, bgr: Picture, cue: Cue) -> tuple[Rival | None, list[Rival]]:
    """What is where the subject should be, and all that is like it round about."""
    expected = cue.expected
    assert expected.size_px is not None
    around = follower.look_round(bgr, expected.centre_px, expected.size_px, cue.reach_px)
    if cue.clear and (sighting := follower.update(bgr, expected)).box:
        return Rival(sighting.box, sighting.likeness), around
    there = (r for r in around if math.dist(Place.of(r.box).centre, expected.centre_px) < expected.radius_px)
    return next((rival for rival in there if rival.likeness > _ALIKE), None), around
