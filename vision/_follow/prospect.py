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
_FOUND, _FOUND_FAR = 0.6, 0.75  # the same once it has been lost
_CLEARER, _CLEAR = 0.22, 0.7  # a clear sight is so much better than is asked, or so good
PATIENCE = 9  # frames without a clear sight, after which the subject has been lost

_NEARNESS = 0.4  # what being in the right place is worth, in likeness
_MARGIN = 0.1  # by which a match must beat the next to end a loss
_NEARER = 0.3  # units, by which a stranger must be nearer than the subject to claim a match
_MODEL_WORTH, _CROWDING = 0.6, 0.3

NEAR, WIDE = 1.8, 5.0  # the reach of a search, in spans
_DOUBTS = 3.0  # how far a lost subject is looked for
_RESIZE = 1.22
_SPREAD = np.array([0.7548776662, 0.5698402910])  # multiples of these cover a square evenly, in any number


@dataclass(frozen=True, slots=True)
class Prospect:
    place: Place  # the best guess
    other_guess: Array
    doubt_px: float
    limit_px: float  # from `place`
    unseen: int  # pictures before this one in which the subject was not seen
    unclear: int  # or not seen clearly

    def choose(self, matches: list[Match], strangers: Strangers) -> Match | None:
        """The match that is the subject. None if there is none, or if a loss could end with either of two."""
        weighed = ((self._worth(match, strangers), match) for match in matches)
        ranked = sorted(
            ((worth, match) for worth, match in weighed if worth is not None), key=lambda p: -p[0]
        )
        if self.unseen and len(ranked) > 1 and ranked[0][0] - ranked[1][0] < _MARGIN:
            return None
        return ranked[0][1] if ranked else None

    def is_clear(self, match: Match) -> bool:
        """Whether it is so surely the subject that it may be learnt from."""
        return match.support > min(self._asked(match) + _CLEARER, _CLEAR)

    def rules_out(self, match: Match) -> bool:
        """Whether the subject, just gone from sight, cannot have got there."""
        return 0 < self.unseen < PATIENCE and self._distance_px(match) > _DOUBTS * self.doubt_px

    def sweep(self, picture: Array) -> tuple[Place, float]:
        """Where else to look for a subject that is not clearly seen, and how many spans round that place.

        The looks take turns: at other sizes, widely, and at a place that comes to cover all within reach.
        """
        lap, turn = divmod(self.unclear, 4)
        if turn % 2:
            return Place(self.place.centre, self.place.size * _RESIZE ** ((turn - 2) * (1 + lap % 2))), NEAR
        radius = min(self.limit_px, _DOUBTS * self.doubt_px if self.unseen else math.inf)
        reach = min(max(radius / self.place.span, NEAR), WIDE)
        if not self.unseen or not (turn or lap % 2):
            return self.place, reach
        low, high = np.maximum(self.place.centre - radius, 0), np.minimum(self.place.centre + radius, picture)
        room = np.maximum(high - low - 1.5 * reach * self.place.span, 0)
        centre = (low + high) / 2 + (self.unclear // 2 * _SPREAD % 1 - 0.5) * room
        return Place(centre, self.place.size * _RESIZE ** (lap % 3 - 1)), reach

    def _worth(self, match: Match, strangers: Strangers) -> float | None:
        distance = self._distance_px(match)
        if (
            match.place.distance(self.place.centre) > self.limit_px
            or (self.unseen and distance > _DOUBTS * self.doubt_px)
            or match.support < self._asked(match)
            or strangers.distance_px(match) < distance - _NEARER * match.place.unit
        ):
            return None
        favour = _MODEL_WORTH * (match.modelled is not None) - _CROWDING * strangers.crowd(match)
        return min(match.likeness, 1) - _NEARNESS * self._farness(match) + favour

    def _asked(self, match: Match) -> float:
        near = _SEEN + (_FOUND - _SEEN) * min(self.unclear / PATIENCE, 1) ** 3
        far = _FOUND_FAR if self.unclear else _SEEN_FAR
        return near + (far - near) * self._farness(match)

    def _farness(self, match: Match) -> float:
        return 1 - math.exp(-0.5 * (self._distance_px(match) / self.doubt_px) ** 2)

    def _distance_px(self, match: Match) -> float:
        return min(match.place.distance(self.place.centre), match.place.distance(self.other_guess))
