"""How the camera seems to turn from one frame to the next."""

from dataclasses import dataclass

import cv2
import numpy as np
from cv2.typing import MatLike

from estimation.frames import Array, Vec3
from estimation.state import Frame
from vision.camera import Calibration

__all__ = ["MotionMeter", "Turn"]

_WIDTH_PX = 320
_FEATURES, _MIN_FEATURES = 80, 15
_TOLERANCE_PX = 0.7
_MAX_GAP_S = 0.35


@dataclass(frozen=True, slots=True)
class Turn:
    """A rotation vector in the optical frame. Travel past a near scene looks like a turn too."""

    from_t: float
    to_t: float
    rotation: Vec3


class MotionMeter:
    """Tracks features, fits a homography, and reads it where the optical axis meets the picture."""

    def __init__(self, lens: Calibration) -> None:
        width = min(lens.width, _WIDTH_PX)
        self._lens = lens.scaled_to(width, round(lens.height * width / lens.width))
        self._last: tuple[float, MatLike] | None = None

    def add(self, frame: Frame) -> Turn | None:
        """The turn since the frame before. None if too little of that one can be found again."""
        size = self._lens.width, self._lens.height
        grey = cv2.resize(cv2.cvtColor(frame.bgr, cv2.COLOR_BGR2GRAY), size, interpolation=cv2.INTER_AREA)
        last, self._last = self._last, (frame.t, grey)
        if last is None or not 0 < frame.t - last[0] <= _MAX_GAP_S:
            return None
        before, after = _follow(last[1], grey)
        if len(before) < _MIN_FEATURES:
            return None
        rays = [self._lens.rays(pixels)[:, :2] for pixels in (before, after)]
        tolerance = _TOLERANCE_PX / self._lens.matrix[0, 0]
        h, agreed = cv2.findHomography(rays[0], rays[1], cv2.RANSAC, tolerance, maxIters=200)
        if h is None or agreed.sum() < max(_MIN_FEATURES, len(before) / 2):
            return None
        # For a small turn w of the camera, the homography is I - [w]x.
        return Turn(last[0], frame.t, (float(h[1, 2]), float(-h[0, 2]), float(h[0, 1] - h[1, 0]) / 2))


def _follow(before: MatLike, after: MatLike) -> tuple[Array, Array]:
    """The features' pixels in both pictures. The bar is low, so that a few glints do not take every place."""
    found = cv2.goodFeaturesToTrack(before, _FEATURES, 1e-4, before.shape[1] / 20, blockSize=5)
    if found is None:
        return np.empty((0, 2)), np.empty((0, 2))
    moved, tracked, _ = cv2.calcOpticalFlowPyrLK(
        before, after, found, found.copy(), winSize=(16, 16), maxLevel=3, minEigThreshold=1e-5
    )
    kept = tracked.ravel() == 1
    return found.reshape(-1, 2)[kept].astype(np.float64), moved.reshape(-1, 2)[kept].astype(np.float64)
