"""How far the whole scene moves from one picture to the next."""

import math

import cv2
import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Planes, extent
from vision._follow.features import cut

_WIDTH, _HEIGHT = 96, 54
_WINDOW = np.sqrt(np.outer(np.hanning(_HEIGHT), np.hanning(_WIDTH))).astype(np.float32)
_CLEAR = 0.25  # a lower peak of the phase correlation may be chance
_PARALLAX = 0.15  # of the shift
_JOLT, _DRIFT = 0.12, 0.02  # of the picture's width: when the scene is lost, and while it has no features


class SceneShift:
    def __init__(self, bgr: Picture) -> None:
        self._last, self._held = _thumbnail(bgr), False

    def measure(self, bgr: Picture) -> tuple[Array, float]:
        """Pixels right and down since the picture before, and by how many pixels that may be wrong."""
        last, self._last = self._last, _thumbnail(bgr)
        shift, peak = cv2.phaseCorrelate(last, self._last)
        held, self._held = self._held, peak > _CLEAR
        if not self._held:
            return np.zeros(2), (_JOLT if held else _DRIFT) * bgr.shape[1]
        shift_px = np.array(shift) * extent(bgr) / (_WIDTH, _HEIGHT)
        return shift_px, _PARALLAX * math.hypot(*shift_px)


def _thumbnail(bgr: Picture) -> Planes:
    small = cut(bgr, extent(bgr) / 2, extent(bgr) / (_WIDTH, _HEIGHT), _WIDTH, _HEIGHT).sum(axis=0)
    return np.asarray((small - small.mean()) * _WINDOW)
