"""How far the whole scene moves from one picture to the next."""

import cv2
import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Planes, extent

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
    grey = cv2.cvtColor(cv2.resize(bgr, (2 * _WIDTH, 2 * _HEIGHT)), cv2.COLOR_BGR2GRAY)
    small = cv2.resize(grey, (_WIDTH, _HEIGHT), interpolation=cv2.INTER_AREA).astype(np.float32)
    return np.asarray((small - small.mean()) * _WINDOW)
