"""The camera model: lens, and mounting on the aircraft. Pixel centres are at whole coordinates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from estimation.frames import Array, quaternion_from_euler, rotation_matrix
from estimation.inputs import Degrees, InputError, Number, Settings

_SAME_SHAPE = 0.005  # admits a size rounded to whole pixels, such as 410x308 for 4:3
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-2)
_PIXEL_LIKE = np.diag([1000.0, 1000.0, 1.0])  # OpenCV tests for convergence in such units
_FRD_FROM_OPTICAL = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Calibration:
    """Intrinsics for pictures of one size, in OpenCV's conventions."""

    width: int
    height: int
    matrix: Array
    distortion: Array
    fisheye: bool = False

    def scaled_to(self, width: int, height: int) -> Self:
        """The same lens for resized pictures. Another shape means a crop that we cannot know: refused."""
        sx, sy = width / self.width, height / self.height
        if abs(sx / sy - 1) > _SAME_SHAPE:
            raise InputError(
                f"the calibration is for {self.width}x{self.height} pictures but the camera gives "
                f"{width}x{height}, another shape. Calibrate at that size, or change the camera's."
            )
        resize = np.array([[sx, 0, (sx - 1) / 2], [0, sy, (sy - 1) / 2], [0, 0, 1]])
        return replace(self, width=width, height=height, matrix=resize @ self.matrix)

    def rays(self, pixels: Array) -> Array:
        """The direction (x, y, 1) of each (column, row), in the camera's optical frame."""
        distorted = self._normalised(pixels)
        radius = np.hypot(distorted[:, :1], distorted[:, 1:])
        distorted /= np.maximum(radius / self._fold[1], 1.0)
        undistort = cv2.fisheye.undistortPoints if self.fisheye else cv2.undistortPoints
        criteria = (*_CONVERGED[:2], 1e-10) if self.fisheye else _CONVERGED
        ideal = undistort(
            distorted[:, None] * _PIXEL_LIKE[0, 0], _PIXEL_LIKE, self.distortion, criteria=criteria
        )
        rays = np.empty((len(pixels), 3))
        rays[:, :2], rays[:, 2] = ideal.reshape(-1, 2), 1.0
        return rays

    def project(self, points: Array) -> Array:
        """The (column, row) of each point in the optical frame. NaN where the lens model does not reach."""
        ahead = points[:, 2:] > 1e-9
        ideal = np.where(ahead, points / np.where(ahead, points[:, 2:], 1.0), (0.0, 0.0, 1.0))
        project = cv2.fisheye.projectPoints if self.fisheye else cv2.projectPoints
        pixels = project(ideal[:, None], np.zeros(3), np.zeros(3), self.matrix, self.distortion)[0][:, 0]
        trusted = ahead[:, 0] & (np.hypot(ideal[:, 0], ideal[:, 1]) <= self._fold[0])
        return np.where(trusted[:, None], pixels, np.nan)

    def trusts(self, pixels: Array) -> bool:
        """Whether the lens model can be inverted at all these pixels. `rays` pulls the others inward."""
        return bool(np.linalg.norm(self._normalised(pixels), axis=1).max() <= self._fold[1])

    @cached_property
    def border_rays(self) -> Array:
        """Rays through the outer edge of the picture, once around."""
        right, bottom = self.width - 0.5, self.height - 0.5
        corners = np.array([(-0.5, -0.5), (right, -0.5), (right, bottom), (-0.5, bottom), (-0.5, -0.5)])
        sides = np.linspace(corners[:-1], corners[1:], 16, endpoint=False, axis=1)
        return self.rays(sides.reshape(-1, 2))

    def _normalised(self, pixels: Array) -> Array:
        return np.asarray((pixels - self.matrix[:2, 2]) / self.matrix.diagonal()[:2], np.float64)

    @cached_property
    def _fold(self) -> tuple[float, float]:
        """The radius that is trusted, before and after distortion.

        A fitted polynomial often folds back in the corners, where the chessboard never was.
        """
        ideal = np.tan(np.radians(np.linspace(0, 80, 321)))
        points = np.column_stack([ideal, np.zeros_like(ideal), np.ones_like(ideal)])[:, None]
        project = cv2.fisheye.projectPoints if self.fisheye else cv2.projectPoints
        radius = project(points, np.zeros(3), np.zeros(3), np.eye(3), self.distortion)[0][:, 0, 0]
        folds = np.flatnonzero(np.diff(radius) <= 0)
        last = folds[0] if len(folds) else -1
        return float(ideal[last]), float(radius[last] * (0.95 if len(folds) else 1.0))


class Mount(Settings):
    """How the camera sits on the aircraft.

    With all angles zero it looks along the nose, upright. The default looks straight down, with the top of
    the picture towards the nose. Yaw turns it first, then pitch, then roll about its own axis.
    """

    roll_deg: Degrees = 0.0
    pitch_deg: Degrees = -90.0
    yaw_deg: Degrees = 0.0
    position_frd_m: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)

    @property
    def body_from_camera(self) -> Array:
        angles = map(math.radians, (self.roll_deg, self.pitch_deg, self.yaw_deg))
        return np.asarray(rotation_matrix(quaternion_from_euler(*angles)) @ _FRD_FROM_OPTICAL)
