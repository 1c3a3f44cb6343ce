"""What tells look-alikes apart: the exact tint of each of their main colours. A tint is in grey levels.

What a match is worth is learnt in flight. It is worth little if the subject's own tints vary much, as in
changing light, or if everybody has the same ones, as a team has.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Self

# In one frame, for each colour that shows: two coordinates, and a factor on their variance.
Tint = tuple[float, float, float]
Tints = tuple[Tint | None, ...]

FEWEST = 3  # frames
_KEPT = 150
_OWN, _OWN_FRAMES, _LEAST = 1.5, 3, 0.45  # the spread assumed of one object; what that counts for; its floor
_OTHERS, _OTHERS_SEEN = 7.0, 2  # the same between look-alikes
_NEUTRAL = 12.0  # within this of grey none is assumed: all that is white, grey or black has one tint
_QUARTILE, _MEDIAN = 2.77, 1.39  # of a squared distance in two dimensions, in variances
_DRIFT_S = 20.0  # an object's variance doubles over so long out of sight
_FREEDOM = 4.0  # of Student's t
_POORER = 1.5  # a frame whose variance is so much more than the best few frames' is left out
_MISREAD = 0.008  # the chance that a good tint is that of something else, such as a shadow


class Marks:
    """Those that one object has shown lately."""

    def __init__(self, frames: Iterable[Tints] = ()) -> None:
        self.frames = deque(frames, _KEPT)
        self._usual: dict[int, Tint] | None = None

    def add(self, tints: Tints) -> None:
        self.frames.append(tints)
        self._usual = None

    @property
    def usual(self) -> dict[int, Tint]:
        """The median of each colour that has shown often enough."""
        if self._usual is None:
            self._usual = {}
            for colour in range(len(self.frames[0]) if self.frames else 0):
                if best := self.best(colour):
                    red, green, doubt = map(median, zip(*best, strict=True))
                    self._usual[colour] = red, green, doubt
        return self._usual

    def best(self, colour: int) -> list[Tint]:
        """From the frames that showed it well. At a distance, a colour is mixed with the ground's."""
        shown = sorted((tint for tints in self.frames if (tint := tints[colour])), key=lambda tint: tint[2])
        return [tint for tint in shown if len(shown) >= FEWEST and tint[2] <= _POORER * shown[FEWEST - 1][2]]

    def parted(self) -> tuple["Marks", "Marks"]:
        """The earlier frames, and the last few."""
        frames = list(self.frames)
        return Marks(frames[:-FEWEST]), Marks(frames[-FEWEST:])


@dataclass(frozen=True, slots=True)
class Variation:
    """For each colour, the variance of one object's tint, and that between objects."""

    by_colour: dict[int, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def among(cls, subject: Marks, others: Sequence[Marks]) -> Self:
        by_colour = {}
        for colour, usual in subject.usual.items():
            own = sorted(_squared(tint, usual) / tint[2] for tint in subject.best(colour))
            within = own[3 * len(own) // 4] / _QUARTILE
            within += (_OWN**2 - within) * _OWN_FRAMES / (_OWN_FRAMES + len(own))
            apart = [_squared(each.usual[colour], usual) / _MEDIAN for each in others if colour in each.usual]
            assumed = _OTHERS**2 * -math.expm1(-((math.hypot(*usual[:2]) / _NEUTRAL) ** 4))
            between = min(median(apart + [assumed] * _OTHERS_SEEN), _OTHERS**2)
            by_colour[colour] = max(within, _LEAST**2), between
        return cls(by_colour)

    def lacking(self, one: Marks) -> int:
        """How many of the subject's colours it has not shown."""
        return len(self.by_colour.keys() - one.usual.keys())

    def odds(self, one: Marks, other: Marks, apart_s: float = 0.0) -> float:
        """That they are one object's, and not those of two look-alikes."""
        odds = 1.0
        for colour in self.by_colour.keys() & one.usual.keys() & other.usual.keys():
            within, between = self.by_colour[colour]
            this, that = one.usual[colour], other.usual[colour]
            off, doubt = _squared(this, that), this[2] + that[2] - 1
            within, misread = within * (doubt + apart_s / _DRIFT_S), _MISREAD * doubt
            odds *= misread + (1 - misread) * _density(off, within) / _density(off, within + between)
        return odds


def _squared(one: Tint, other: Tint) -> float:
    return (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2


def _density(squared: float, variance: float) -> float:
    return float((1 + squared / variance / _FREEDOM) ** -(_FREEDOM / 2 + 1) / variance)
