"""Follows one subject: looks for it, decides whether a match is the subject, and whether to learn from it."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimation.frames import Array
from vision._follow.appearance import Appearance, Match
from vision._follow.boxes import Box, Picture, Place, extent, visible
from vision._follow.course import Course
from vision._follow.lead import Lead
from vision._follow.nano import Nano
from vision._follow.prospect import DOUBTS, NEAR, PATIENCE, WIDE, Prospect
from vision._follow.shift import SceneShift
from vision._follow.sighting import Expected, Rival, Sighting
from vision._follow.strangers import Strangers

_SMALLEST_PX = 4.0
_LEAST_SPAN_PX = 12.0  # a box shrinks no further, because below this it tends to settle on a speck
_RIVAL = 0.4  # a match that is less like the subject is not reported
_SURE = 0.75  # beside a subject of this likeness, all else is a stranger
_LOOK_ROUND = 10  # once in so many pictures, a wider search looks for strangers
_ROUND_REACH, _STRANGER_REACH = 3.8, 0.7  # in spans: of that search, and of the one for a known stranger
_LAST_REACH = 3.0  # and of the one where a lost subject was last seen, as a camera that follows it keeps it
_SAME = 0.5  # units, within which two matches are one
_MODEL_SIZE = 0.6  # how far the model decides the size, which it likes to stretch over a shadow


class Follower:
    """Follows what is in `box`. The same pictures always give the same sightings."""

    def __init__(self, bgr: Picture, box: Box, model: Path | None = None) -> None:
        """Raises `ValueError` for a box that cannot be followed, and `InputError` for a wrong model."""
        place = _picked(bgr, box)
        self._appearance, self._shift = Appearance(bgr, place), SceneShift(bgr)
        self._nano = None if model is None else Nano(model, bgr, place)
        self._least_span = min(place.span, _LEAST_SPAN_PX)
        self._course, self._strangers, self._lead = Course(place), Strangers(), Lead()
        self._last_seen = place
        self._unseen = self._unclear = self._pictures = 0
        self._strangers.meet(self._appearance.search(bgr, place, WIDE), place)

    def update(self, bgr: Picture, expected: Expected | None = None) -> Sighting:
        """Look in the next picture, which is as large as the first."""
        self._pictures += 1
        prospect = self._predict(bgr, expected)
        subject, others = self._look(bgr, prospect)
        lead = None
        if subject is None and expected is None and self._unclear >= PATIENCE:
            lead = self._lead.carry_on(others, prospect, self._strangers)
        else:
            self._lead = Lead()
        like = [match for match in others if match.likeness > _RIVAL and match is not lead]
        rivals = tuple(Rival(match.place.box, min(match.likeness, 1.0)) for match in like)
        new = self._strangers.carry_on(others, subject)
        if subject is None:
            self._strangers.meet(list(filter(prospect.rules_out, new)), prospect.place)
            self._unseen, self._unclear = self._unseen + 1, self._unclear + 1
            if lead is None:
                return Sighting(None, 0.0, rivals)
            return Sighting(lead.place.box, min(lead.likeness, 1.0), rivals, doubtful=True)

        clear, crowded = prospect.is_clear(subject), self._strangers.crowd(subject)
        place = subject.modelled or subject.place
        if clear and not crowded:
            place = self._learn(bgr, subject)
            self._course.correct(place)
            self._last_seen = place
            self._strangers.fade()
            if subject.likeness > _SURE and not self._unclear:
                self._strangers.meet(new, place)
        elif not crowded and prospect.is_near(subject):
            # Otherwise the course is kept. A match in a crowd may move as the stranger does, and
            # one that is far off would, in the next picture, be where the subject should be.
            self._course.glimpse(place)
        self._unseen, self._unclear = 0, 0 if clear else self._unclear + 1
        return Sighting(place.box, min(subject.likeness, 1.0), rivals, doubtful=crowded or not clear)

    def likeness(self, bgr: Picture, box: Box) -> float:
        """How like the subject is the thing in `box`, which need only be about right. Nothing is learnt."""
        place = Place.of(box)
        matches = [self._appearance.match(bgr, place), *self._appearance.search(bgr, place, 0.25)]
        return min(max(match.likeness for match in matches), 1.0)

    def _predict(self, bgr: Picture, expected: Expected | None) -> Prospect:
        (shift, jolt_px), last = self._shift.measure(bgr), self._course.place.centre
        self._course.advance(shift, jolt_px)
        self._strangers.advance(shift)
        centre, size = np.clip(self._course.place.centre, 0, extent(bgr)), self._course.place.size
        doubt_px, history = self._course.doubt_px, (self._strangers.clutter, self._unseen, self._unclear)
        if expected is None:
            # Over water or sky, the shift may be wrong. A camera that follows the subject keeps it in place.
            return Prospect(
                Place(centre, size), centre if self._unseen else last, doubt_px, math.inf, *history
            )
        if self._unclear:
            doubt_px = max(doubt_px, expected.radius_px / DOUBTS)
        if self._unseen and expected.size_px is not None:
            size = self._within(bgr, np.array(expected.size_px, float))
        place = Place(np.array(expected.centre_px, float), size)
        return Prospect(place, centre, doubt_px, expected.radius_px, *history)

    def _look(self, bgr: Picture, prospect: Prospect) -> tuple[Match | None, list[Match]]:
        """The subject, and the other matches with the most like first."""
        matches = self._appearance.search(bgr, prospect.place, NEAR)
        for place in self._strangers.places:
            if np.abs(place.centre - prospect.place.centre).max() > (NEAR - _SAME) * prospect.place.span:
                matches += self._appearance.search(bgr, place, _STRANGER_REACH)
        if self._lead.place:
            matches += self._appearance.search(bgr, self._lead.place, NEAR)
        if self._unclear >= PATIENCE and self._unclear % 2:
            matches += self._appearance.search(bgr, self._last_seen, _LAST_REACH)
        matches = _distinct(matches)
        if self._nano and self._unclear < PATIENCE:
            matches = self._with_model(bgr, self._nano.find(bgr, prospect.place), matches)
        subject = prospect.choose(matches, self._strangers)
        if subject is None or not prospect.is_clear(subject):
            matches = _distinct(matches + self._appearance.search(bgr, *prospect.sweep(extent(bgr))))
            subject = prospect.choose(matches, self._strangers)
        elif not self._pictures % _LOOK_ROUND:
            wide = self._appearance.search(bgr, prospect.place, _ROUND_REACH)
            matches += [new for new in wide if not any(_same(new.place, old.place) for old in matches)]
        return subject, sorted((m for m in matches if m is not subject), key=lambda m: -m.likeness)

    def _with_model(self, bgr: Picture, modelled: Place, matches: list[Match]) -> list[Match]:
        near = [match for match in matches if _same(match.place, modelled)]
        chosen = near[0] if near else self._appearance.match(bgr, modelled)
        return [replace(chosen, modelled=modelled), *(m for m in matches if not _same(m.place, modelled))]

    def _learn(self, bgr: Picture, subject: Match) -> Place:
        place = self._appearance.resized(bgr, subject)
        if modelled := subject.modelled:
            place = Place(modelled.centre, place.size * (modelled.size / place.size) ** _MODEL_SIZE)
        return self._appearance.learn(bgr, Place(place.centre, self._within(bgr, place.size)), subject.scores)

    def _within(self, bgr: Picture, size: Array) -> Array:
        size = np.maximum(size, _SMALLEST_PX)
        return np.minimum(size * max(self._least_span / math.sqrt(size.prod()), 1), extent(bgr))


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    picture = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
    Follower(picture, (24, 24, 16, 16)).update(picture)


def _picked(bgr: Picture, box: Box) -> Place:
    place = visible(bgr, box)
    if not (place.size >= _SMALLEST_PX).all():
        picture = f"the picture, which is {bgr.shape[1]} x {bgr.shape[0]}"
        raise ValueError(
            f"the box must cover at least {_SMALLEST_PX:g} x {_SMALLEST_PX:g} pixels of {picture}"
        )
    return place


def _same(one: Place, other: Place) -> bool:
    return one.distance(other.centre) < _SAME * one.unit


def _distinct(matches: list[Match]) -> list[Match]:
    """The best of those at each place."""
    kept: list[Match] = []
    for match in sorted(matches, key=lambda each: -each.support):
        if not any(_same(match.place, other.place) for other in kept):
            kept.append(match)
    return kept
