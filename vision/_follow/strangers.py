"""Look-alikes that are known not to be the subject. Each is followed too, so as not to be taken for it."""

import math
from functools import partial

from estimation.frames import Array
from vision._follow.appearance import Match
from vision._follow.boxes import Place
from vision._follow.course import Course

_LOOK_ALIKE = 0.5
_APART = 0.8  # units, within which two things may make one match
_FARTHEST = 1.5  # units, from where a stranger should be
_OUTSHONE = 0.4  # a match so much more or less like the subject than a stranger has been is something else
_LIKENESS_GAIN, _FADING = 0.2, 0.995
_FORGOTTEN, _MOST = 40, 8  # pictures unseen; strangers


class Strangers:
    def __init__(self) -> None:
        self._likeness: dict[Course, float] = {}
        self.clutter = 0.0  # the likeness that other things have lately reached

    @property
    def places(self) -> list[Place]:
        return [each.place for each in self._likeness]

    def advance(self, shift: Array) -> None:
        """To the next picture. Those that are less like the subject are forgotten sooner."""
        kept = [(c, like) for c, like in self._likeness.items() if c.unseen < _FORGOTTEN * like**2]
        self._likeness = dict(sorted(kept, key=lambda pair: pair[0].unseen)[:_MOST])
        for each in self._likeness:
            each.advance(shift)

    def fade(self) -> None:
        """With each lesson, for the subject is then better told from what was like it."""
        self.clutter *= _FADING

    def distance_px(self, match: Match) -> float:
        """To the nearest stranger that this could be."""
        return min((_distance_px(match, each) for each in self._could_be(match)), default=math.inf)

    def crowd(self, match: Match) -> bool:
        """Whether a stranger that is not yet accounted for should be so near that the match may be either."""
        return self.distance_px(match) < _APART * match.place.unit

    def carry_on(self, matches: list[Match], subject: Match | None) -> list[Match]:
        """Account for the strangers by matches that are not the subject. Returns those left over."""
        new = []
        for match in sorted(matches, key=self.distance_px):
            known = min(self._could_be(match), key=partial(_distance_px, match), default=None)
            if known is None:
                new.append(match)
            elif subject is None or _distance_px(match, known) < _distance_px(subject, known):
                known.correct(match.place)
                self._likeness[known] += _LIKENESS_GAIN * (min(match.likeness, 1) - self._likeness[known])
        return new

    def meet(self, matches: list[Match], subject: Place) -> None:
        """These are surely not the subject, unless they are a part of it."""
        for match in matches:
            if subject.distance(match.place.centre) > _APART * subject.unit:
                self.clutter = max(self.clutter, match.likeness)
                if match.likeness > _LOOK_ALIKE:
                    self._likeness[Course(match.place)] = min(match.likeness, 1)

    def _could_be(self, match: Match) -> list[Course]:
        return [
            each
            for each, likeness in self._likeness.items()
            if each.unseen
            and abs(min(match.likeness, 1) - likeness) < _OUTSHONE
            and _distance_px(match, each) < min(each.doubt_px, _FARTHEST * match.place.unit)
        ]


def _distance_px(match: Match, course: Course) -> float:
    return match.place.distance(course.place.centre)
