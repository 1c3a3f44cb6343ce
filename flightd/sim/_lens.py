"""Renders a scene through a camera that is slightly other than the config believes."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from shapely import Polygon

from flightd.config import CameraConfig
from flightd.sim._exposure import AutoExposure
from flightd.sim._optics import Optics
from flightd.sim._readout import Readout
from flightd.sim._world import Array, Truth
from flightd.sim.settings import RenderedCamera

Image = NDArray[np.uint8]

_NEAREST_M = 0.1  # that a camera comes to the ground
_GLINT_RADIUS_PX = (2, 9)
_GRID_PX = 8
_SKY = (235, 206, 170)
_NO_MAP: Any = None  # OpenCV takes None for the second map; its type stubs do not


class View:
    """What the camera sees at one instant. `ideal` is each pixel's direction, with no distortion."""

    def __init__(
        self,
        ideal: NDArray[np.float32],
        focal_px: float,
        project: Callable[[Array], Array],
        truth: Truth,
        rotation: Array,
        eye: Array,
        readout: Readout,
    ) -> None:
        self.t, self.ned_from_camera, self.eye = truth.t, rotation, eye
        self._velocity_ned, self._readout = truth.velocity_ned, readout
        self.subject: tuple[complex, float] = (0, 0.0)
        self._ideal, self._focal_px, self._project = ideal, focal_px, project

    def follow(self, velocity: complex, down_m: float) -> None:
        """Blur the picture as it would be for something that moves so, at this level.

        A rolling shutter takes whatever is laid or projected from now on to move so too.
        """
        self.subject = velocity, down_m

    def velocity(self, theirs: complex) -> Array:
        """The camera's, in its own frame, relative to something that moves so."""
        relative = np.subtract(self._velocity_ned, (theirs.real, theirs.imag, 0.0))
        return np.asarray(self.ned_from_camera.T @ relative)

    def pixel_m(self, point_ned: Sequence[float] | Array) -> float:
        return max(abs(float((point_ned - self.eye) @ self.ned_from_camera[:, 2])), 0.01) / self._focal_px

    def pixels(self, points_ned: Array) -> Array:
        """Where points appear. NaN for one that is behind the camera, or far outside its view."""
        if not len(points_ned):
            return np.zeros((0, 2))
        points = (points_ned - self.eye) @ self.ned_from_camera
        if self._readout.duration_s:
            rows = np.nan_to_num(self._project(points)[:, 1])
            points = self._readout.points(points, rows, self.velocity(self.subject[0]))
        return self._project(points)

    def plane_from_ideal(self, down_m: float) -> Array:
        """The inverse of the projection of a level plane, whose points are (north, east, 1)."""
        north, east, down = self.eye
        plane = np.column_stack([(1, 0, 0), (0, 1, 0), (-north, -east, max(down_m - down, _NEAREST_M))])
        return np.asarray(np.linalg.inv(self.ned_from_camera.T @ plane), np.float64)

    def ground(
        self,
        picture: Image,
        texel_from_plane: Array,
        down_m: float,
        border: int = cv2.BORDER_WRAP,
        step: int = 1,
        beneath: Image | None = None,
    ) -> Image:
        """The picture as a plane without end, under the sky. A backdrop can do with every `step`th pixel.

        With `beneath`, the picture's fourth channel says how much of that image is added to it.
        """
        ideal = self._rays(np.s_[::step], np.s_[::step], down_m, 0)
        texels = cv2.perspectiveTransform(ideal, texel_from_plane @ self.plane_from_ideal(down_m))
        sink = self.ned_from_camera[2]
        horizon = (ideal[::_GRID_PX, ::_GRID_PX] @ sink[:2]).min() + sink[2] < 0.06
        sky = cv2.transform(ideal, sink[None]) < 0.03 if horizon else np.s_[:0]
        texels[sky] = 0
        image = cv2.remap(picture, texels, _NO_MAP, cv2.INTER_LINEAR, borderMode=border)
        if beneath is not None:
            clear = cv2.cvtColor(cv2.extractChannel(image, 3), cv2.COLOR_GRAY2BGR)
            image = cv2.add(
                cv2.cvtColor(image, cv2.COLOR_BGRA2BGR), cv2.multiply(beneath, clear, scale=1 / 255)
            )
        image[sky] = _SKY
        return cast(Image, image if step == 1 else cv2.resize(image, self._ideal.shape[1::-1]))

    def lay(
        self, image: Image, picture: Image, centre: complex, yaw: float, side_m: float, down_m: float
    ) -> None:
        """Paint a square picture that lies level, with its top towards `yaw`."""
        if self.eye[2] >= down_m:
            return
        up, middle = cmath.rect(len(picture) / side_m, yaw), (len(picture) - 1) / 2
        across, along = (centre * up.conjugate()).imag, (centre * up.conjugate()).real
        texel_from_plane = [
            [-up.imag, up.real, middle - across],
            [-up.real, -up.imag, middle + along],
            [0, 0, 1],
        ]
        rows, columns = self._part((centre.real, centre.imag, down_m), 0.72 * side_m)
        if self._ideal[rows, columns].size:
            part = self._rays(rows, columns, down_m, self.subject[0])
            texels = cv2.perspectiveTransform(
                part, np.array(texel_from_plane) @ self.plane_from_ideal(down_m)
            )
            patch = image[rows, columns].copy()
            cv2.remap(picture, texels, _NO_MAP, cv2.INTER_LINEAR, patch, cv2.BORDER_TRANSPARENT)
            image[rows, columns] = patch

    def _rays(self, rows: slice, columns: slice, down_m: float, theirs: complex) -> NDArray[np.float32]:
        """The directions in which these pixels see a level plane that moves so."""
        # NumPy gathers scattered pairs several times faster as single numbers.
        ideal = np.ascontiguousarray(self._ideal.view(np.complex64)[rows, columns]).view(np.float32)
        if not self._readout.duration_s:
            return ideal
        plane = self.ned_from_camera[2] / max(down_m - self.eye[2], _NEAREST_M)
        return self._readout.rays(ideal, rows, self.velocity(theirs), plane)

    def _part(self, centre_ned: Sequence[float], radius_m: float) -> tuple[slice, slice]:
        """The rows and columns that hold all of a sphere."""
        towards = (centre_ned - self.eye) @ self.ned_from_camera
        distance_m = float(np.linalg.norm(towards))
        if distance_m < 1.2 * radius_m:
            return slice(None), slice(None)
        grid = self._ideal[::_GRID_PX, ::_GRID_PX]
        cosine = (grid @ towards[:2] + towards[2]) / np.sqrt(1 + grid[..., 0] ** 2 + grid[..., 1] ** 2)
        inside = cosine > distance_m * math.cos(
            math.asin(radius_m / distance_m) + 2 * _GRID_PX / self._focal_px
        )
        rows, columns = (np.flatnonzero(inside.any(axis=axis)) * _GRID_PX for axis in (1, 0))
        if not len(rows):
            return slice(0), slice(0)
        return slice(rows[0], rows[-1] + _GRID_PX), slice(columns[0], columns[-1] + _GRID_PX)


class Lens:
    def __init__(self, believed: CameraConfig, settings: RenderedCamera, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._optics = Optics(believed, settings, rng)
        nominal, matrix = believed.lens, self._optics.matrix
        self._height, self._width = nominal.height, nominal.width
        self.size = nominal.width, nominal.height
        self.focal_px = float(matrix[0, 0])
        self.short_side_px = min(self._height, self._width)

        pixels = np.mgrid[: self._height, : self._width][::-1].transpose(1, 2, 0).astype(np.float32)
        self._ideal = np.asarray(self._optics.directions(pixels), np.float32)
        self._widest = 1.05 * float(np.linalg.norm(self._ideal, axis=2).max())

        radius2 = ((pixels / (self._width, self._height) - 0.5) ** 2).sum(axis=2) * 2
        self._shading = cv2.merge([np.rint(255 * (1 - settings.vignetting * radius2)).astype(np.uint8)] * 3)
        self._exposure = AutoExposure(settings.auto_exposure_stops, settings.auto_exposure_lag_s)
        grain = rng.normal(128, 255 * settings.noise, (self._height + 64, self._width + 64, 3))
        self._grain = np.clip(grain, 0, 255).astype(np.uint8)

    def view(self, truth: Truth) -> View:
        ned_from_body = Rotation.from_euler("ZYX", truth.roll_pitch_yaw[::-1]).as_matrix()
        eye = truth.position_ned + ned_from_body @ self._optics.lever
        rotation = ned_from_body @ self._optics.body_from_camera
        if truth.gimbal is not None:
            rotation = (
                Rotation.from_euler("ZYX", truth.gimbal[::-1]).as_matrix() @ self._optics.gimbal_from_camera
            )
        readout = Readout(self._settings.readout_s, self._height, self._turning(truth))
        return View(self._ideal, self.focal_px, self._pixels, truth, rotation, eye, readout)

    def _turning(self, truth: Truth) -> Array:
        """The camera's rates, in its own frame. A gimbal takes them out."""
        return np.asarray(self._optics.body_from_camera.T @ truth.rates_frd * (truth.gimbal is None))

    def _pixels(self, points: Array) -> Array:
        ahead = np.hypot(points[:, 0], points[:, 1]) < self._widest * points[:, 2]
        points = np.where(ahead[:, None], points, (0.0, 0.0, 1.0))
        return np.where(ahead[:, None], self._optics.project(points), np.nan)

    def footprint(self, truth: Truth) -> Polygon:
        """The ground that a frame taken now really shows."""
        ideal = self._ideal
        border = np.concatenate([ideal[0, ::8], ideal[::8, -1], ideal[-1, ::-8], ideal[::-8, 0]])
        to_ground = self.view(truth).plane_from_ideal(0.0)
        return Polygon(cv2.perspectiveTransform(border[None].astype(np.float64), to_ground)[0])

    def render(self, paint: Callable[[View], Image], truth: Truth) -> Image:
        view = self.view(truth)
        image = paint(view)
        for _ in range(self._rng.poisson(self._settings.glints_per_frame)):
            x, y = self._rng.integers((self._width, self._height)).tolist()
            axes = self._rng.integers(*_GLINT_RADIUS_PX, 2).tolist()
            cv2.ellipse(image, (x, y), axes, self._rng.uniform(0, 180), 0, 360, (255, 255, 255), cv2.FILLED)
        blurred = cv2.filter2D(image, -1, self._blur(truth, view))
        gain = self._exposure.gain(truth.t, image) * self._rng.normal(1, 0.025)
        shaded = cv2.multiply(blurred, self._shading, scale=gain / 255)
        top, left = self._rng.integers(64, size=2)
        grain = self._grain[top : top + self._height, left : left + self._width]
        return cast(Image, cv2.addWeighted(shaded, 1, grain, 1, -128))

    def _blur(self, truth: Truth, view: View) -> Array:
        """The lens's own softness, drawn out along the picture's motion during the exposure."""
        theirs, down_m = view.subject
        turning = self._turning(truth)
        moving = view.velocity(theirs) / max(down_m - view.eye[2], _NEAREST_M)
        streak = (
            (moving[:2] + np.array([turning[1], -turning[0]])) * self.focal_px * self._settings.exposure_s
        )
        radius = min(math.ceil(np.abs(streak).max() / 2 + 0.5), 4)
        offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1][::-1].transpose(1, 2, 0)
        spread = 0.6**2 * np.eye(2) + np.outer(streak, streak) / 12
        kernel = np.exp(-0.5 * (offsets @ np.linalg.inv(spread) * offsets).sum(axis=2))
        return np.asarray(kernel / kernel.sum())
