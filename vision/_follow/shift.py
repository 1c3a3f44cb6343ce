"""How far the whole scene moves from one picture to the next."""

import cv2
import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Planes, extent
from vision._follow.features import cut

_WIDTH, _HEIGHT = 128, 72
_WINDOW = np.sqrt(np.outer(np.hanning(_HEIGHT), np.hanning(_WIDTH))).astype(np.float32)
_CLEAR = 0.1  # a lower peak of the phase correlation may be chance


class SceneShift:
    def __init__(self, bgr: Picture) -> None:
        self._last = _thumbnail(bgr)

    def measure(self, bgr: Picture) -> Array:
        """Pixels right and down since the picture before, or zeros if the two have too little in common."""
        last, self._last = self._last, _thumbnail(bgr)
        shift, peak = cv2.phaseCorrelate(last, self._last)
        return np.array(shift) * extent(bgr) / (_WIDTH, _HEIGHT) if peak > _CLEAR else np.zeros(2)


def _thumbnail(bgr: Picture) -> Planes:
    small = cut(bgr, extent(bgr) / 2, extent(bgr) / (_WIDTH, _HEIGHT), _WIDTH, _HEIGHT).sum(axis=0)
    return np.asarray((small - small.mean()) * _WINDOW)
