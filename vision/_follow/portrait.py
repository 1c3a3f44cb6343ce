"""The subject's mean look. A filter asks what sets it apart from the ground; this, whether all of it fits."""

import math

import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Planes
from vision._follow.feature_kernel import LIGHT, ODDS

_COLOUR = slice(LIGHT, ODDS)
_LEAST_SPREAD = np.array([0.15, 0.08, 0.08], np.float32)[:, None]  # of a cell's light and its two colours
_FIRST_SPREAD = 0.3  # at the subject's edge, where the ground shows
_WRONG = 3.0  # standard deviations
_USUALLY_WRONG = 0.15


class Portrait:
    def __init__(self, cells: Planes, subject: Array) -> None:
        """`cells` show a subject of so many cells across and down."""
        _, rows, columns = cells.shape
        y, x = np.ogrid[:rows, :columns]
        outward = 4 * (((x - columns // 2) / subject[0]) ** 2 + ((y - rows // 2) / subject[1]) ** 2).ravel()
        self._bell = np.exp(-1.5 * outward).astype(np.float32)
        self._mean = cells.reshape(len(cells), -1).copy()
        self._variance = np.tile(_FIRST_SPREAD**2 * (0.2 + outward), (3, 1)).astype(np.float32)
        self._weigh()

    def correlation(self, cells: Planes) -> float:
        return float((self._pattern_of(cells.reshape(self._mean.shape)) * self._pattern).sum())

    def colours_kept(self, cells: Planes) -> float:
        """The share of the subject whose colours are what they have been."""
        errors = cells.reshape(self._mean.shape)[_COLOUR] - self._mean[_COLOUR]
        # New ground shows between the limbs, and new light falls on both. So the ground's change is allowed.
        ground = (errors * self._ground).sum(axis=1, keepdims=True)
        squares = (errors**2 / (self._variance + _LEAST_SPREAD**2 + ground**2)).sum(axis=0)
        wrong = float((self._weights * squares / (squares + _WRONG**2)).sum())
        return min((1 - wrong) / (1 - _USUALLY_WRONG), 1.0)

    def learn(self, cells: Planes, rate: float) -> None:
        errors = cells.reshape(self._mean.shape) - self._mean
        self._mean += rate * errors
        self._variance += rate * (errors[_COLOUR] ** 2 - self._variance)
        self._weigh()

    def _weigh(self) -> None:
        """The cells that count are near the middle, and have the subject's own colours."""
        weights = self._bell * self._mean[ODDS] ** 2
        self._weights = weights / weights.sum()
        ground = (1.01 - weights / weights.max()) ** 4
        self._ground = ground / ground.sum()
        self._pattern = self._pattern_of(self._mean)

    def _pattern_of(self, planes: Planes) -> Planes:
        """Weighted, with each plane's mean taken out, and of length 1."""
        pattern = (planes - (planes * self._weights).sum(axis=1, keepdims=True)) * np.sqrt(self._weights)
        return np.asarray(pattern / math.sqrt((pattern * pattern).sum() + 1e-9))
