"""Renders the leader's LEDs through a filtered camera."""

import math
from dataclasses import replace

import cv2
import numpy as np
from numpy.typing import NDArray

from flightd._tables.sim.plane import Lights
from flightd.config import CameraConfig, Config
from flightd.sim._camera import Shutter
from flightd.sim._optics import Optics
from flightd.sim._readout import Readout
from flightd.sim._world import Array, Truth, generator
from flightd.sim.settings import RenderedCamera

_DARK = 14
_RED = np.array([0.15, 0.2, 1.0])
_NEAREST_M, _FURTHEST_M = 0.2, 80.0
_WIDEST_RAY = 2.0  # further out, a distortion polynomial may fold a point back into the picture
_GLINT_NEAR_M = 1.0  # half the glints come off the leader's own skin


def _ned_from_body(truth: Truth) -> Array:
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
        self._readout_s = camera.readout_s
        self._optics, self.size = Optics(believed, camera, rng), (believed.lens.width, believed.lens.height)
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
        in_world = sources @ _ned_from_body(leader).T + leader.position_ned - own.position_ned
        points = (in_world @ _ned_from_body(own) - self._optics.lever) @ self._optics.body_from_camera
        depth = points[:, 2]
        shown = (depth > _NEAREST_M) & (depth < _FURTHEST_M) & (np.hypot(*points.T[:2]) < _WIDEST_RAY * depth)
        if len(points := points[shown]):
            if self._readout_s:
                points = self._when_read(points, sources[shown], own, leader)
            pixels = rng.normal(self._optics.project(points), lights.noise_px)
            for (x, y), range_m in zip(pixels.tolist(), points[:, 2].tolist(), strict=True):
                peak = rng.uniform(220, 300) * min(30 / range_m, 1.0)
                peak *= 1 - lights.vignetting * min(2 * ((x / width - 0.5) ** 2 + (y / height - 0.5) ** 2), 1)
                _spot(image, x, y, 1.0 + 3.0 / max(range_m, 1.0), peak)
        for _ in range(far):
            _spot(
                image,
                rng.uniform(0, width),
                rng.uniform(0, height),
                rng.uniform(0.8, 3.0),
                rng.uniform(150, 400),
            )
        return image

    def _when_read(self, points: Array, sources: Array, own: Truth, leader: Truth) -> Array:
        """`points` are in the camera's frame, and `sources` are the same in the leader's."""
        mount = self._optics.body_from_camera
        theirs = leader.velocity_ned + np.cross(leader.rates_frd, sources) @ _ned_from_body(leader).T
        velocities = (own.velocity_ned - theirs) @ _ned_from_body(own) @ mount
        readout = Readout(self._readout_s, self.size[1], own.rates_frd @ mount)
        return readout.points(points, self._optics.project(points)[:, 1], velocities)


class LedCamera(Shutter):
    def __init__(self, config: Config, leds_frd_m: Array) -> None:
        super().__init__(config, "the simulated camera has not yet been told where the leader is")
        rng = generator(config.sim.seed, "lens")
        self._lens = LedLens(config.camera, leds_frd_m, config.sim.camera, config.sim.lights, rng)
        self._leader: Truth | None = None

    def see_leader(self, truth: Truth) -> None:
        self._leader, self.problem = truth, None

    def _render(self, truth: Truth) -> NDArray[np.uint8]:
        leader = self._leader
        assert leader is not None
        north, east, down = np.add(leader.position_ned, np.multiply(leader.velocity_ned, truth.t - leader.t))
        return self._lens.render(truth, replace(leader, position_ned=(north, east, down)))


def _spot(image: NDArray[np.uint8], x: float, y: float, spread_px: float, peak: float) -> None:
    reach = math.ceil(3 * spread_px)
    left, right = max(round(x) - reach, 0), min(round(x) + reach + 1, image.shape[1])
    top, bottom = max(round(y) - reach, 0), min(round(y) + reach + 1, image.shape[0])
    if left < right and top < bottom:
        squares = (np.arange(top, bottom)[:, None] - y) ** 2 + (np.arange(left, right) - x) ** 2
        patch = image[top:bottom, left:right]
        patch[:] = np.minimum(patch + np.exp(squares / (-2 * spread_px**2))[..., None] * (peak * _RED), 255)
