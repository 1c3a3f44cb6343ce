"""Which colours belong to the subject rather than to what is round it, and where in its box they lie."""

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from vision._follow.boxes import Picture, Place, Planes
from vision._follow.feature_kernel import COLOURS, name_colours
from vision._follow.features import cut

_SIDE, _SURROUND = 50, 2.5  # a patch's pixels, and its size over the subject's
_RATE = 0.07
_KEPT = 0.3  # the share of the colours as picked, so that a part which was long in shade is not forgotten
_RARE = 1e-3  # a colour with a smaller share than this says little
_OWN = 0.6  # the odds above which a colour is the subject's own
_CENTRE_GAIN, _SIZE_GAIN = 0.2, 0.5

_OFFSETS = (np.arange(_SIDE) + 0.5 - _SIDE / 2) * _SURROUND / _SIDE  # in subjects
_OUTWARD = 2 * np.maximum(np.abs(_OFFSETS), np.abs(_OFFSETS[:, None])).ravel()  # 1 at the subject's edge
_INSIDE = np.maximum(1 - 4 * (_OFFSETS**2 + _OFFSETS[:, None] ** 2), 0).ravel()
_INSIDE /= _INSIDE.sum()
_OUTSIDE = (_OUTWARD > 1.1) / (_OUTWARD > 1.1).sum()
_NEAR = np.clip((1.8 - _OUTWARD) / 0.6, 0, 1)

_Colours = NDArray[np.int32]


class Palette:
    def __init__(self, bgr: Picture, place: Place) -> None:
        colours = _colours(bgr, place)
        self._shares = _shares(colours)
        self._picked = self._shares[0].copy()
        self.odds = self._odds()
        self._middle, self._spread, self._first_purity = self._blot(colours)

    def learn(self, bgr: Picture, place: Place) -> Place:
        """Returns the place moved a little towards the one where the colours lie as they did when picked.

        A filter learns its own mistakes, so its box drifts. This does not, as far as the colours stand out.
        """
        colours = _colours(bgr, place)
        middle, spread, purity = self._blot(colours)
        self._shares += _RATE * (_shares(colours) - self._shares)
        self.odds = self._odds()
        trust = min(purity, self._first_purity)
        centre = place.centre + _CENTRE_GAIN * trust * (middle - self._middle) * place.size
        return Place(centre, place.size * np.clip(spread / self._spread, 0.7, 1.4) ** (_SIZE_GAIN * trust))

    def _odds(self) -> Planes:
        learnt, outside = self._shares
        inside = learnt + _KEPT * (self._picked - learnt)
        return np.asarray((inside + 0.3 * _RARE) / (inside + outside + _RARE), np.float32)

    def _blot(self, colours: _Colours) -> tuple[Array, Array, float]:
        """The mean place and the spread of the subject's own colours, and from 0 to 1 how they stand out."""
        own = np.maximum(self.odds[colours] - _OWN, 0) / (1 - _OWN)
        purity = max(float((own * (_INSIDE - 3 * _OUTSIDE)).sum()), 0.0)
        blot = (own * _NEAR + 1e-6).reshape(_SIDE, _SIDE)
        profiles = np.array([blot.sum(axis=0), blot.sum(axis=1)]) / blot.sum()
        middle = (profiles * _OFFSETS).sum(axis=1)
        return middle, (profiles * np.abs(_OFFSETS - middle[:, None])).sum(axis=1) + 0.01, purity


def _colours(bgr: Picture, place: Place) -> _Colours:
    colours = np.empty(_SIDE**2, np.int32)
    name_colours(cut(bgr, place.centre, place.size * _SURROUND / _SIDE, _SIDE, _SIDE).reshape(3, -1), colours)
    return colours


def _shares(colours: _Colours) -> Array:
    return np.array([np.bincount(colours, weights, COLOURS) for weights in (_INSIDE, _OUTSIDE)])
