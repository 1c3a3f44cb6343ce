"""Which colours belong to the subject rather than to what is round it."""

import numpy as np

from vision._follow.boxes import Picture, Place, Planes, cut
from vision._follow.feature_kernel import LEVELS, count_colours

_SIDE, _SURROUND = 60, 2.5  # a patch's pixels, and its size over the subject's

_OFFSETS = (np.arange(_SIDE) + 0.5 - _SIDE / 2) * 2 * _SURROUND / _SIDE  # 1 at the subject's edge
_INSIDE = np.maximum(1 - _OFFSETS**2 - _OFFSETS[:, None] ** 2, 0).astype(np.float32)
_OUTSIDE = (np.maximum(np.abs(_OFFSETS), np.abs(_OFFSETS[:, None])) > 1.1).astype(np.float32)
_WEIGHTS = _INSIDE / _INSIDE.sum(), _OUTSIDE / _OUTSIDE.sum()
_RARE = 1e-3  # a colour with a smaller share than this says little


class Palette:
    def __init__(self, bgr: Picture, place: Place) -> None:
        self._shares = _shares(bgr, place)
        self.odds = self._odds()

    def learn(self, bgr: Picture, place: Place, rate: float) -> None:
        self._shares += rate * (_shares(bgr, place) - self._shares)
        self.odds = self._odds()

    def _odds(self) -> Planes:
        inside, outside = self._shares
        return np.asarray((inside + 0.3 * _RARE) / (inside + outside + _RARE), np.float32)


def _shares(bgr: Picture, place: Place) -> Planes:
    patch = cut(bgr, place.centre, place.size * _SURROUND / _SIDE, _SIDE, _SIDE)
    shares = np.zeros((2, LEVELS**3), np.float32)
    for weights, counts in zip(_WEIGHTS, shares, strict=True):
        count_colours(patch, weights, counts)
    return shares
