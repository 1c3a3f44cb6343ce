"""Learns a multirotor's drag and the wind from how it leans. Vectors are north + east * j."""

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.pad_navigation import DRAG_PER_S

_NOW_S, _GUST_S, _MEMORY_S = 0.8, 4.5, 60.0  # a lean is averaged over; a gust lasts; the fit looks back
_USUAL_M2_S = 20.0  # the usual drag counts as much as 2 m/s of change in speed, kept up for 5 s
_FACTORS = 0.3, 3.0  # on the usual drag


class Drag:
    """The lean that does not accelerate it is `per_s` times its velocity, plus the wind's."""

    def __init__(self, lean: complex, velocity: complex) -> None:
        self._velocity = velocity
        self._now, self._mean = np.array([lean, velocity]), np.array([lean, velocity])
        self._moments, self._known_s = np.zeros(2), 0.0  # of each with the velocity

    def step(self, dt: float, lean: complex, velocity: complex) -> None:
        gained, self._velocity = velocity - self._velocity, velocity
        self._now += ((np.array([lean, velocity]) - self._now) * min(dt, _NOW_S) - (gained, 0)) / _NOW_S
        self._known_s, off = min(self._known_s + dt, _MEMORY_S), self._now - self._mean
        self._mean += off * dt / max(self._known_s, 1e-9)
        self._moments += (
            (off * (self._now - self._mean)[1].conjugate()).real - self._moments / _MEMORY_S
        ) * dt

    @property
    def per_s(self) -> float:
        fitted = (self._moments[0] + _USUAL_M2_S * DRAG_PER_S) / (self._moments[1] + _USUAL_M2_S)
        return min(max(float(fitted), _FACTORS[0] * DRAG_PER_S), _FACTORS[1] * DRAG_PER_S)

    def wind_leans(self, ahead_s: Array) -> NDArray[np.complex128]:
        """The present gust dies away, to the mean wind."""
        now, mean = (lean - self.per_s * velocity for lean, velocity in (self._now, self._mean))
        return np.asarray(mean + (now - mean) * np.exp(-ahead_s / _GUST_S))
