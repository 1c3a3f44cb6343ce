"""Look-alikes that are known not to be the subject. Each is followed too, so that it is never taken for it."""

import math
from collections.abc import Callable

from estimation.frames import Array
from vision._follow.appearance import Match
from vision._follow.boxes import Place
from vision._follow.course import Course

_LOOK_ALIKE = 0.5
_APART = 0.8  # units, within which two things may make one match
_FARTHEST = 1.5  # units, from where a stranger should be
_OUTSHONE = 0.4  # a match so much more or less like the subject than a stranger has been is something else
_LIKENESS_GAIN = 0.2
_FORGOTTEN, _MOST = 40, 8  # pictures unseen; strangers


class Strangers:
    def __init__(self) -> None:
        self._likeness: dict[Course, float] = {}

    @property
    def places(self) -> list[Place]:
        return [each.place for each in self._likeness]

    def advance(self, shift: Array) -> None:
        """To the next picture. Those that are less like the subject are forgotten sooner."""
        kept = [(c, like) for c, like in self._likeness.items() if c.unseen < _FORGOTTEN * like**2]
        self._likeness = dict(sorted(kept, key=lambda pair: pair[0].unseen)[:_MOST])
        for each in self._likeness:
            each.advance(shift)

    def distance_px(self, match: Match) -> float:
        """To the nearest stranger that this could be."""
        return min(
            (match.place.distance(each.place.centre) for each in self._could_be(match)), default=math.inf
        )

    def crowd(self, match: Match) -> bool:
        """Whether a stranger should be so near that the match may be either."""
        return self.distance_px(match) < _APART * match.place.unit

    def note(self, matches: list[Match], subject: Match | None, is_stranger: Callable[[Match], bool]) -> None:
        """Carry the strangers on by these matches, and come to know the new ones."""
        for match in matches:
            if subject and match.place.distance(subject.place.centre) < _APART * match.place.unit:
                continue
            free = (each for each in self._could_be(match) if each.unseen)
            if known := min(free, key=lambda each: match.place.distance(each.place.centre), default=None):
                known.correct(match.place)
                self._likeness[known] += _LIKENESS_GAIN * (match.likeness - self._likeness[known])
            elif match.likeness > _LOOK_ALIKE and is_stranger(match):
                self._likeness[Course(match.place)] = match.likeness

    def _could_be(self, match: Match) -> list[Course]:
        return [
            each
            for each, likeness in self._likeness.items()
            if abs(min(match.likeness, 1) - min(likeness, 1)) < _OUTSHONE
            and match.place.distance(each.place.centre) < min(each.doubt_px, _FARTHEST * match.place.unit)
        ]
