"""The leader's pose from the spots of its LEDs. No pose is better than a wrong one."""

import itertools
import math
from functools import cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import chdtri

from estimation.frames import Array, vec3
from estimation.inputs import Count, Positive
from estimation.wings import LeaderPose
from vision import _match_kernel, _pose_kernel
from vision.camera import Calibration, Mount
from vision.leds import SpotSettings, find_spots

_Limit = Annotated[Positive, Field(le=90)]

_MISS = 1e-3  # the share of true poses that the test of their fit may refuse
_CHANCE = 2e-5  # how often glints alone may fit as well as a pose that is reported
_SHARP_PX = 0.5  # a fit that noise this small explains is never put down to chance
_ODDS = 10.0  # how much likelier than any other a pose must be
_MOST_TRACKED = 32


class LedSettings(SpotSettings):
    """The angles are the most by which the leader's attitude can differ from ours."""

    noise_px: Positive = 3.0  # of a spot's centre, at worst
    candidates: Annotated[Count, Field(ge=7, le=24)] = 10  # the strongest spots, tried when searching
    max_roll_deg: _Limit = 65.0
    max_pitch_deg: _Limit = 35.0
    max_yaw_deg: _Limit = 50.0
    max_range_m: Positive = 60.0


class LedLocator:
    """Keeps nothing from one picture to the next. Making one compiles the kernels, or loads them."""

    def __init__(self, leds_frd_m: Array, lens: Calibration, mount: Mount, settings: LedSettings) -> None:
        self._lens, self._settings = lens, settings
        self._leds = _widest_triangle_first(np.asarray(leds_frd_m, np.float64))
        self._level = np.ascontiguousarray(mount.body_from_camera.T)
        self._pixel = 1 / float(lens.matrix[0, 0] * lens.matrix[1, 1])  # its area, in the units of rays
        self._variance = settings.noise_px**2 * self._pixel
        self._limits = (
            math.cos(math.radians(settings.max_roll_deg)),
            math.sin(math.radians(settings.max_pitch_deg)),
            math.cos(math.radians(settings.max_yaw_deg)),
            settings.max_range_m,
        )
        self._follow_gate = float(chdtri(2 * len(self._leds), _MISS / 10))
        warm_up()

    def locate(
        self, t: float, picture: NDArray[np.uint8], expected: LeaderPose | None = None
    ) -> LeaderPose | None:
        """The pose in a picture of the calibration's size: near `expected` if given, else anywhere."""
        pixels = find_spots(picture, self._settings)[:, :2]
        return self.search(t, pixels) if expected is None else self.follow(t, pixels, expected)

    def search(self, t: float, pixels: Array) -> LeaderPose | None:
        """From spots alone, given strongest first. Every LED must be among them."""
        leds = self._leds
        if len(pixels) < len(leds):
            return None
        rays = self._lens.rays(pixels[: max(self._settings.candidates, len(leds) + 2)])
        pose, match = np.empty((3, 4)), np.empty(len(leds), np.int64)
        cost, rival, tried = _match_kernel.search(
            leds, rays, _triples(len(rays)), self._level, self._limits, self._variance, pose, match
        )
        if not self._convincing(cost / self._pixel, rival / self._pixel, tried, len(rays)):
            return None
        return _message(t, pose, _pose_kernel.covariance(leds, rays, match, pose, self._variance))

    def follow(self, t: float, pixels: Array, expected: LeaderPose) -> LeaderPose | None:
        """From the spots near an expected pose. One LED may be hidden.

        The answer is one step from the expectation, with the covariance found there. Iterating would make
        the weight of each frame depend on its own noise, and a filter's mean of them would come out short.
        """
        leds, spread = self._leds, np.array(expected.covariance)
        if len(pixels) < len(leds) - 1:
            return None
        rays, match = self._lens.rays(pixels[:_MOST_TRACKED]), np.empty(len(leds), np.int64)
        pose = np.column_stack([expected.camera_from_leader, expected.position_m])
        cost, rival = _match_kernel.follow(leds, rays, pose, spread, self._variance, match)
        if cost > self._follow_gate or rival - cost < 2 * math.log(_ODDS):
            return None
        covariance = _pose_kernel.covariance(leds, rays, match, pose, self._variance)
        _match_kernel.step(leds, rays, match, pose, self._variance)
        return _message(t, pose, covariance)

    def _convincing(self, cost_px2: float, rival_px2: float, tried: int, spots: int) -> bool:
        spare = len(self._leds) - 3  # each LED beyond three checks the pose twice
        limit = float(chdtri(2 * spare, _MISS))
        if cost_px2 > limit * self._settings.noise_px**2:
            return False
        # Spots strewn at random would have to fall within a ball of this error, in 2 * spare dimensions.
        share = math.pi * cost_px2 / (self._lens.width * self._lens.height)
        if tried * math.comb(spots - 3, spare) * share**spare > _CHANCE and cost_px2 > limit * _SHARP_PX**2:
            return False
        # The fit's own residual says how noisy this picture is; one sharp sample keeps that from zero.
        variance = min((cost_px2 + 2 * _SHARP_PX**2) / (2 * spare), self._settings.noise_px**2)
        return rival_px2 - cost_px2 > 4 * math.log(_ODDS) * variance


def warm_up() -> None:
    """Compile the kernels, or load them."""
    find_spots(np.zeros((8, 8), np.uint8), SpotSettings())
    leds, rays, match, pose = np.eye(4, 3), np.ones((4, 3)), np.arange(4), np.eye(3, 4)
    pose[2, 3] = 10.0
    _match_kernel.search(leds, rays, _triples(4)[:0], np.eye(3), (1.0, 1.0, 1.0, 1.0), 1.0, pose, match)
    _match_kernel.follow(leds, rays[:0], pose, np.eye(6), 1.0, match)
    _pose_kernel.covariance(leds, rays, match, pose, 1.0)
    _match_kernel.step(leds, rays, match, pose, 1.0)


@cache
def _triples(spots: int) -> NDArray[np.int64]:
    return np.array(list(itertools.permutations(range(spots), 3)), np.int64)


def _widest_triangle_first(leds: Array) -> Array:
    """Poses are guessed from the first three LEDs, so those should be far apart, above all from behind."""

    def area(corners: tuple[int, ...]) -> float:
        a, b, c = leds[list(corners)]
        return float(np.linalg.norm(np.cross(b - a, c - a) * (1.0, 0.3, 0.3)))

    first = max(itertools.combinations(range(len(leds)), 3), key=area)
    return leds[[*first, *(i for i in range(len(leds)) if i not in first)]]


def _message(t: float, pose: Array, covariance: Array) -> LeaderPose:
    return LeaderPose(
        t, vec3(pose[:, 3]), tuple(map(vec3, pose[:, :3])), tuple(map(tuple, covariance.tolist()))
    )
