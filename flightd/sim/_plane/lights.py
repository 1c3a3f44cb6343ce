"""Renders the leader's LEDs through a filtered camera that is slightly other than the config believes."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from flightd.config import CameraConfig
from flightd.sim._plane.settings import Lights
from flightd.sim._world import Array, Truth
from flightd.sim.settings import RenderedCamera

_CENTRE_ERROR_PER_FOCAL_ERROR_PX = 500.0
_DARK = 14
_RED = np.array([0.15, 0.2, 1.0])
_NEAREST_M, _FURTHEST_M = 0.2, 80.0
_WIDEST_RAY = 2.0  # further out, a distortion polynomial may fold a point back into the picture
_GLINT_NEAR_M = 1.0  # half the glints come off the leader's own skin


def ned_from_body(truth: Truth) -> Array:
    roll, pitch, yaw = truth.roll_pitch_yaw
    about_z, about_y, about_x = (
        cv2.Rodrigues(np.array(w))[0] for w in ((0, 0, yaw), (0, pitch, 0), (roll, 0, 0))
    )
    return np.asarray(about_z @ about_y @ about_x, np.float64)


class LedLens:
    def __init__(
        self,
        believed: CameraConfig,
        leds_frd_m: Array,
        camera: RenderedCamera,
        lights: Lights,
        rng: np.random.Generator,
    ) -> None:
        self._leds, self._lights, self._rng = leds_frd_m, lights, rng
        self._nominal, mount = believed.lens, believed.mount
        self.size = self._nominal.width, self._nominal.height
        self._matrix = self._nominal.matrix.copy()
        self._matrix[[0, 1], [0, 1]] *= 1 + rng.normal(0, camera.focal_error)
        self._matrix[:2, 2] += rng.normal(0, _CENTRE_ERROR_PER_FOCAL_ERROR_PX * camera.focal_error, 2)
        aimed = Rotation.from_euler("ZYX", [mount.yaw_deg, mount.pitch_deg, mount.roll_deg], degrees=True)
        crooked = Rotation.from_rotvec(rng.normal(0, camera.mount_error_deg, 3), degrees=True)
        optical = Rotation.from_euler("ZX", [90, 90], degrees=True)  # z along the nose, x to the right
        self._body_from_camera = (aimed * crooked * optical).as_matrix()
        self._lever = np.array(mount.position_frd_m)
        grain = rng.normal(_DARK, 255 * camera.noise, (self.size[1] + 64, self.size[0], 3))
        self._grain = np.clip(grain, 0, 255).astype(np.uint8)

    def render(self, own: Truth, leader: Truth) -> NDArray[np.uint8]:
        """The BGR picture that the follower takes. Both truths are of the same moment."""
        rng, lights, (width, height) = self._rng, self._lights, self.size
        top = rng.integers(64)
        image = self._grain[top : top + height].copy()
        near, far = rng.poisson(lights.glints_per_frame / 2, 2)
        leds = self._leds
        if rng.random() < lights.hidden:
            leds = np.delete(leds, rng.integers(len(leds)), axis=0)
        sources = np.vstack([leds, rng.uniform(-_GLINT_NEAR_M, _GLINT_NEAR_M, (near, 3)) * (1, 1, 0.3)])
        in_world = sources @ ned_from_body(leader).T + leader.position_ned - own.position_ned
        points = (in_world @ ned_from_body(own) - self._lever) @ self._body_from_camera
        depth = points[:, 2]
        points = points[
            (depth > _NEAREST_M) & (depth < _FURTHEST_M) & (np.hypot(*points.T[:2]) < _WIDEST_RAY * depth)
        ]
        if len(points):
            project = cv2.fisheye.projectPoints if self._nominal.fisheye else cv2.projectPoints
            pixels = project(
                points[:, None], np.zeros(3), np.zeros(3), self._matrix, self._nominal.distortion
            )[0][:, 0]
            pixels = pixels + rng.normal(0, lights.noise_px, pixels.shape)
            for (x, y), range_m in zip(pixels.tolist(), points[:, 2].tolist(), strict=True):
                _spot(
                    image, x, y, 1.0 + 3.0 / max(range_m, 1.0), rng.uniform(220, 300) * min(30 / range_m, 1.0)
                )
        for _ in range(far):
            _spot(
                image,
                rng.uniform(0, width),
                rng.uniform(0, height),
                rng.uniform(0.8, 3.0),
                rng.uniform(150, 400),
            )
        return image


def _spot(image: NDArray[np.uint8], x: float, y: float, spread_px: float, peak: float) -> None:
    reach = math.ceil(3 * spread_px)
    left, right = max(round(x) - reach, 0), min(round(x) + reach + 1, image.shape[1])
    top, bottom = max(round(y) - reach, 0), min(round(y) + reach + 1, image.shape[0])
    if left < right and top < bottom:
        squares = (np.arange(top, bottom)[:, None] - y) ** 2 + (np.arange(left, right) - x) ** 2
        patch = image[top:bottom, left:right]
        patch[:] = np.minimum(patch + np.exp(squares / (-2 * spread_px**2))[..., None] * (peak * _RED), 255)
