"""A camera's automatic exposure."""

import math

import numpy as np
from numpy.typing import NDArray

_GAMMA = 2.2  # a picture's values are not in proportion to the light
_LIGHT = (np.arange(256) / 255) ** _GAMMA
_LUMINANCE = np.array([0.07, 0.72, 0.21])  # of blue, green and red
_MID_GREY = 0.18
_METERED = np.s_[4::8, 4::8]


class AutoExposure:
    """It steers the picture's mean light towards mid-grey, by no more than `range_stops` either way."""

    def __init__(self, range_stops: float, lag_s: float) -> None:
        self._range_stops, self._lag_s = range_stops, lag_s
        self._stops = self._wanted_stops = 0.0
        self._metered_at: float | None = None

    def gain(self, t: float, scene: NDArray[np.uint8]) -> float:
        """The factor on this picture's values. What it shows can change only the pictures after it."""
        if not self._range_stops:
            return 1.0
        light = max(float((_LIGHT[scene[_METERED]] @ _LUMINANCE).mean()), _LIGHT[1])
        wanted_stops = min(max(math.log2(_MID_GREY / light), -self._range_stops), self._range_stops)
        if self._metered_at is None:  # the camera was on before the run began
            self._stops = wanted_stops
        else:
            share = -math.expm1(-max(t - self._metered_at, 0.0) / self._lag_s)
            self._stops += (self._wanted_stops - self._stops) * share
        self._wanted_stops, self._metered_at = wanted_stops, t
        return math.exp2(self._stops / _GAMMA)
