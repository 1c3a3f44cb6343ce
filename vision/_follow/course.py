"""Where a thing should be in the next picture, from how it has moved over the scene."""

import math

import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Place

_SPEED_GAIN, _GLIMPSE_GAIN, _ERROR_GAIN = 0.18, 0.06, 0.15  # a prediction's miss counts so much
_FIRST_DOUBT, _LEAST_DOUBT = 1.5, 0.6  # in units
_SPREADING, _SPEED_DOUBT = 0.06, 0.35  # what an unclear picture adds to the doubt: in units, and of the speed


class Course:
    """Steady motion over the scene, in pixels and frames."""

    def __init__(self, place: Place) -> None:
        self.place = place  # as last seen, or predicted since
        self.unseen = 0
        self._velocity = np.zeros(2)
        self._error = _FIRST_DOUBT / 3  # of the last predictions, in units
        self._steps = self._unsure = 0  # clear sights, and pictures since the last
        self._jolt_px = 0.0  # how far the scene may have moved unmeasured, since it was seen

    @property
    def doubt_px(self) -> float:
        unit = self.place.unit
        spreading = _SPREADING * unit + _SPEED_DOUBT * math.hypot(*self._velocity)
        return (
            max(3 * self._error, _LEAST_DOUBT) * unit + spreading * max(self._unsure - 1, 0) + self._jolt_px
        )

    def advance(self, shift: Array, doubt_px: float = 0.0) -> None:
        """To the next picture, in which the scene has moved by `shift`, give or take `doubt_px`."""
        self._jolt_px = math.hypot(self._jolt_px if self._unsure else 0.0, doubt_px)
        self.place = Place(self.place.centre + shift + self._velocity, self.place.size)
        self.unseen, self._unsure = self.unseen + 1, self._unsure + 1

    def correct(self, place: Place) -> None:
        miss = (place.centre - self.place.centre) / self.unseen
        self._steps += 1
        self._velocity += max(_SPEED_GAIN, 1 / (self._steps + 0.5)) * miss
        self._error += _ERROR_GAIN * (math.hypot(*miss) / place.unit - self._error)
        self.place, self.unseen, self._unsure = place, 0, 0

    def glimpse(self, place: Place) -> None:
        """Of a half-hidden thing. What shows of it says little of its speed, and nothing of its size."""
        self._velocity += _GLIMPSE_GAIN * (place.centre - self.place.centre) / self.unseen
        self.place, self.unseen = Place(place.centre, self.place.size), 0
