"""Where the subject may be in one picture, and so how like it a match must be to be taken for it."""

import math
from dataclasses import dataclass

import numpy as np

from estimation.frames import Array
from vision._follow.appearance import Match
from vision._follow.boxes import Place
from vision._follow.strangers import Strangers

# The likeness that is asked just where the subject should be, and far from there.
_SEEN, _SEEN_FAR = 0.28, 0.6
_FOUND, _FOUND_FAR = 0.7, 0.78  # the same once it has been lost
_ABOVE_CLUTTER, _MOST = 0.3, 0.92  # where other things are much like the subject, more is asked far away
_CLEARER, _CLEAR = 0.22, 0.72  # a clear sight is so much better than is asked, or so good
_CLEAR_AGAIN = 0.62  # after a doubt it is at least so good, or the ground could be learnt by degrees
_VAGUE = 3.0  # units of doubt, beyond which a place says less and less for a match
_LEAP = 0.4  # the farness from which a match is not where the subject should be
PATIENCE = 9  # pictures without a clear sight, after which the subject has been lost

_NEARNESS = 0.4  # what being in the right place is worth, in likeness
_MODEL_WORTH = 0.6  # and being the choice of the user's model
_CROWDING = 0.3  # what being where a stranger should be costs
_MARGIN = 0.25  # by which a match must beat the next to end a loss
_NEARER = 0.3  # units, by which a stranger must be nearer than the subject to claim a match

NEAR, WIDE = 1.8, 5.0  # the reach of a search, in spans
DOUBTS = 3.0  # how far a lost subject is looked for, in times the doubt
_RESIZE = 1.22
_SPREAD = np.array([0.7548776662, 0.5698402910])  # multiples of these cover a square evenly, in any number


@dataclass(frozen=True, slots=True)
class Prospect:
    place: Place  # the best guess
    other_guess: Array
    doubt_px: float
    limit_px: float  # from `place`
    clutter: float  # the likeness that other things have lately reached
    unseen: int  # pictures before this one in which the subject was not seen
    unclear: int  # or not seen clearly

    def choose(self, matches: list[Match], strangers: Strangers) -> Match | None:
        """The match that is the subject. None if there is none, or if a loss could end with either of two."""
        worths = [(self._worth(each, strangers), each) for each in matches if self.allows(each, strangers)]
        good = [(worth, match) for worth, match in worths if match.support >= self._asked(match)]
        if not good:
            return None
        best, subject = max(good, key=lambda pair: pair[0])
        as_good = sum(
            worth > best - _MARGIN and match.likeness > _SEEN_FAR
            for worth, match in worths
            if match is not subject
        )
        return None if self.unseen and as_good else subject

    def is_clear(self, match: Match) -> bool:
        """Whether it is so surely the subject that it may be learnt from."""
        if self.unclear and match.likeness < _CLEAR_AGAIN:  # the model agrees with something in any picture
            return False
        good = self._graded(match, _CLEAR) if self.unclear else _CLEAR
        return match.support > min(self._asked(match) + _CLEARER, good)

    def is_near(self, match: Match) -> bool:
        """Whether it is about where the subject should be."""
        return self._farness(match) < _LEAP

    def rules_out(self, match: Match) -> bool:
        """Whether the subject, just gone from sight, cannot have got there."""
        return 0 < self.unclear < PATIENCE and self._distance_px(match) > DOUBTS * self.doubt_px

    def sweep(self, picture: Array) -> tuple[Place, float]:
        """Where else to look for a subject that is not clearly seen, and how many spans round that place.

        The looks take turns: at other sizes, widely, and at a place that comes to cover all within reach.
        """
        lap, turn = divmod(self.unclear, 4)
        if turn % 2:
            return Place(self.place.centre, self.place.size * _RESIZE ** ((turn - 2) * (1 + lap % 2))), NEAR
        radius = min(self.limit_px, DOUBTS * self.doubt_px if self.unclear else math.inf)
        reach = min(max(radius / self.place.span, NEAR), WIDE)
        if not self.unseen or not (turn or lap % 2):
            return self.place, reach
        low, high = np.maximum(self.place.centre - radius, 0), np.minimum(self.place.centre + radius, picture)
        room = np.maximum(high - low - 1.5 * reach * self.place.span, 0)
        centre = (low + high) / 2 + (self.unclear // 2 * _SPREAD % 1 - 0.5) * room
        return Place(centre, self.place.size * _RESIZE ** (lap % 3 - 1)), reach

    def allows(self, match: Match, strangers: Strangers) -> bool:
        distance = self._distance_px(match)
        return (
            match.place.distance(self.place.centre) <= self.limit_px
            and (not self.unclear or distance <= DOUBTS * self.doubt_px)
            and distance <= strangers.distance_px(match) + _NEARER * match.place.unit
        )

    def _worth(self, match: Match, strangers: Strangers) -> float:
        favour = _MODEL_WORTH * (match.modelled is not None) - _CROWDING * strangers.crowd(match)
        return min(match.likeness, 1) - _NEARNESS * self._farness(match) + favour

    def _asked(self, match: Match) -> float:
        return self._graded(match, _SEEN + (_FOUND - _SEEN) * min(self.unclear / PATIENCE, 1) ** 3)

    def _graded(self, match: Match, near: float) -> float:
        """A likeness: `near` for a match that its place vouches for, and more as its place says less."""
        far = max(_FOUND_FAR if self.unclear else _SEEN_FAR, min(self.clutter + _ABOVE_CLUTTER, _MOST))
        # In a wide area something is a fair match by chance, even where the subject is likeliest.
        precision = min(_VAGUE * self.place.unit / min(self.doubt_px, self.limit_px), 1)
        return far + (near - far) * (1 - self._farness(match)) * precision

    def _farness(self, match: Match) -> float:
        return 1 - math.exp(-0.5 * (self._distance_px(match) / self.doubt_px) ** 2)

    def _distance_px(self, match: Match) -> float:
        return min(match.place.distance(self.place.centre), match.place.distance(self.other_guess))
