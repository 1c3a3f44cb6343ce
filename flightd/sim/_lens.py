"""Renders the ground through a camera that is slightly other than the config believes."""

import math
from typing import Any, cast

import cv2
import numpy as np
from scipy.spatial.transform import Rotation
from shapely import Polygon

from flightd.config import CameraConfig
from flightd.sim._ground import Ground, Image
from flightd.sim._world import Array, Truth
from flightd.sim.settings import RenderedCamera

_CENTRE_ERROR_PX = 1.5
_VIGNETTING = 0.12
_LOWEST_EYE_M = 0.1  # the legs
_GLINT_RADIUS_PX = (2, 9)
_NO_MAP: Any = None  # OpenCV takes None for the second map; its type stubs do not


class Lens:
    def __init__(self, believed: CameraConfig, settings: RenderedCamera, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        nominal, mount = believed.lens, believed.mount
        self._height, self._width = nominal.height, nominal.width
        self.size = nominal.width, nominal.height
        matrix = nominal.matrix.copy()
        matrix[[0, 1], [0, 1]] *= 1 + rng.normal(0, settings.focal_error)
        matrix[:2, 2] += rng.normal(0, _CENTRE_ERROR_PX, 2) * bool(settings.focal_error)
        self.focal_px = float(matrix[0, 0])
        self.short_side_px = min(self._height, self._width)

        pixels = np.mgrid[: self._height, : self._width][::-1].transpose(1, 2, 0).astype(np.float32)
        undistort = cv2.fisheye.undistortPoints if nominal.fisheye else cv2.undistortPoints
        ideal = undistort(
            pixels.reshape(-1, 1, 2), matrix, nominal.distortion, criteria=(cv2.TERM_CRITERIA_COUNT, 20, 0)
        )
        self._ideal = np.asarray(ideal, np.float32).reshape(self._height, self._width, 2)

        aimed = Rotation.from_euler("ZYX", [mount.yaw_deg, mount.pitch_deg, mount.roll_deg], degrees=True)
        crooked = Rotation.from_rotvec(rng.normal(0, settings.mount_error_deg, 3), degrees=True)
        optical = Rotation.from_euler("ZX", [90, 90], degrees=True)  # z along the nose, x to the right
        self._body_from_camera = (aimed * crooked * optical).as_matrix()
        self._lever = np.array(mount.position_frd_m)

        radius2 = ((pixels / (self._width, self._height) - 0.5) ** 2).sum(axis=2) * 2
        self._shading = cv2.merge([np.rint(255 * (1 - _VIGNETTING * radius2)).astype(np.uint8)] * 3)
        grain = rng.normal(128, 255 * settings.noise, (self._height + 64, self._width + 64, 3))
        self._grain = np.clip(grain, 0, 255).astype(np.uint8)

    def footprint(self, truth: Truth) -> Polygon:
        """The ground that a frame taken now really shows."""
        ideal = self._ideal
        border = np.concatenate([ideal[0, ::8], ideal[::8, -1], ideal[-1, ::-8], ideal[::-8, 0]])
        return Polygon(
            cv2.perspectiveTransform(border[None].astype(np.float64), _ground_from_ideal(*self._pose(truth)))[
                0
            ]
        )

    def render(self, ground: Ground, truth: Truth) -> Image:
        pose = self._pose(truth)
        north, east = ground.corner_ne / ground.texel_m
        texel_from_ground = np.array(
            [[0, 1 / ground.texel_m, -east], [1 / ground.texel_m, 0, -north], [0, 0, 1]]
        )
        texels = cv2.perspectiveTransform(self._ideal, texel_from_ground @ _ground_from_ideal(*pose))
        image = cv2.remap(ground.picture, texels, _NO_MAP, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        for _ in range(self._rng.poisson(self._settings.glints_per_frame)):
            x, y = self._rng.integers((self._width, self._height)).tolist()
            axes = self._rng.integers(*_GLINT_RADIUS_PX, 2).tolist()
            cv2.ellipse(image, (x, y), axes, self._rng.uniform(0, 180), 0, 360, (255, 255, 255), cv2.FILLED)
        image = cv2.filter2D(image, -1, self._blur(truth, *pose))
        image = cv2.multiply(image, self._shading, scale=self._rng.normal(1, 0.025) / 255)
        top, left = self._rng.integers(64, size=2)
        grain = self._grain[top : top + self._height, left : left + self._width]
        return cast(Image, cv2.addWeighted(image, 1, grain, 1, -128))

    def _pose(self, truth: Truth) -> tuple[Array, Array]:
        """The camera's rotation and place."""
        ned_from_body = Rotation.from_euler("ZYX", truth.roll_pitch_yaw[::-1]).as_matrix()
        eye = truth.position_ned + ned_from_body @ self._lever
        eye[2] = min(eye[2], -_LOWEST_EYE_M)
        return ned_from_body @ self._body_from_camera, eye

    def _blur(self, truth: Truth, ned_from_camera: Array, eye: Array) -> Array:
        """The lens's own softness, drawn out along the picture's motion during the exposure."""
        turning = self._body_from_camera.T @ truth.rates_frd
        moving = ned_from_camera.T @ truth.velocity_ned / -eye[2]
        streak = (
            (moving[:2] + np.array([turning[1], -turning[0]])) * self.focal_px * self._settings.exposure_s
        )
        radius = min(math.ceil(np.abs(streak).max() / 2 + 0.5), 4)
        offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1][::-1].transpose(1, 2, 0)
        spread = 0.6**2 * np.eye(2) + np.outer(streak, streak) / 12
        kernel = np.exp(-0.5 * (offsets @ np.linalg.inv(spread) * offsets).sum(axis=2))
        return np.asarray(kernel / kernel.sum())


def _ground_from_ideal(ned_from_camera: Array, eye: Array) -> Array:
    """The inverse of the projection of the plane, whose points are (north, east, 1)."""
    plane = np.column_stack([(1, 0, 0), (0, 1, 0), -eye])
    return np.asarray(np.linalg.inv(ned_from_camera.T @ plane), np.float64)
