"""Follows corners of the ground from picture to picture, to show how the camera really moved."""

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from vision.camera import Calibration

SPAN_S = 0.45  # long enough for the aircraft to move, and short enough for the corners to keep their look
FEWEST = 12

_WIDTH_PX = 320  # pictures are shrunk to this
_MOST, _APART_PX, _FAINTEST = 60, 18, 0.002
_WINDOW_PX, _LEVELS = (15, 15), 3
_OFF_PLANE_PX = 1.0
_NONE: Any = None  # OpenCV takes it for the guesses; its type stubs do not


class CornerFlow:
    def __init__(self) -> None:
        self._since = -math.inf
        self._grey: NDArray[Any] = np.zeros((0, 0), np.uint8)
        self._first = self._now = np.zeros((0, 2), np.float32)

    def update(self, t: float, bgr: NDArray[np.uint8], lens: Calibration) -> tuple[float, Array] | None:
        """Now and then: an earlier picture's time, and each corner's x / z and y / z then and now.

        Only corners that moved as one plane are given, which leaves out people and tall things.
        """
        shrink = max(lens.width // _WIDTH_PX, 1)
        grey = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)
        grey = cv2.resize(grey, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
        self._follow(grey)
        if t - self._since < SPAN_S:
            return None
        since, pairs = self._since, self._on_one_plane(lens, shrink)
        corners = cv2.goodFeaturesToTrack(grey, _MOST, _FAINTEST, _APART_PX, blockSize=7)
        self._since = t
        self._first = self._now = np.reshape([] if corners is None else corners, (-1, 2)).astype(np.float32)
        return (since, pairs) if len(pairs) >= FEWEST else None

    def _follow(self, grey: NDArray[Any]) -> None:
        before, self._grey = self._grey, grey
        kept = np.zeros(len(self._now), np.bool_)
        if len(kept) and before.shape == grey.shape:
            moved, found, _ = cv2.calcOpticalFlowPyrLK(
                before, grey, self._now, _NONE, winSize=_WINDOW_PX, maxLevel=_LEVELS
            )
            self._now, edge = np.asarray(moved, np.float32), _WINDOW_PX[0] / 2
            inside = (self._now > edge) & (self._now < np.subtract(grey.shape[::-1], edge))
            kept = (found[:, 0] > 0) & inside.all(axis=1)
        self._first, self._now = self._first[kept], self._now[kept]

    def _on_one_plane(self, lens: Calibration, shrink: int) -> Array:
        if len(self._now) < FEWEST:
            return np.zeros((0, 4))
        first, now = (lens.rays((px + 0.5) * shrink - 0.5)[:, :2] for px in (self._first, self._now))
        _, agree = cv2.findHomography(first, now, cv2.RANSAC, _OFF_PLANE_PX * shrink / lens.matrix[0, 0])
        return np.hstack([first, now])[agree[:, 0] > 0]
