"""Learns where a camera really points, and when its pictures were really taken, from the ground's flow.

A compass that is 5° off puts a subject 50 m away 4 m to one side, and swings it about as the aircraft goes
round. But a point of the ground that is seen twice must be in the same place both times. Whatever makes
the two sightings disagree is an error of the compass, the mount or the delay, and a Kalman filter shares it
out. Travel shows the first two, and turning the last. What has not been shown stays in the covariance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from estimation.frames import Array
from estimation.tracks import TrackerSettings
from estimation.uncertain import across_of

# The state. The mount is in the camera's frame. The last three keep what they explain out of the others.
_MOUNT, _TURN, _COMPASS, _DRIFT, _DELAY = slice(0, 3), slice(3, 6), 5, 6, 7
_READOUT, _GROUND, _SLOPE = 8, 9, slice(10, 12)
_SIZE = 12

_DRIFT_SHARE, _DRIFT_S = 0.08, 8.0  # of the compass's spread, in a second; how long a drift lasts
_TILT_S, _COMPASS_S = 15.0, 300.0
_PER_TURN = 0.15  # of the compass's spread: its error differs from heading to heading
_READOUT_S = 0.04  # for each unit of y / z
_GROUND_M, _SLOPE_RAD, _HILL_M = 1.0, math.radians(2), 150.0  # off the launch point's level; and their extent

# Errors that are new in each pair of pictures.
_CORNER_RAD, _NO_PLANE_RAD = 0.0015, 0.012
_TURNED_RAD, _JITTER_S = math.radians(0.08), 0.008
_VELOCITY_M_S = 0.2

_FLATTEST = math.sin(math.radians(10))
_FEWEST = 8
_GATE = 40.0  # on the step that a pair asks of the state
_LONGEST_DELAY_S = 0.5


@dataclass(frozen=True, slots=True)
class Stance:
    """A camera at one instant, as the aircraft reports it."""

    t: float
    eye_ned: Array
    velocity_ned: Array
    ned_from_camera: Array
    rates_ned: Array


class Boresight:
    def __init__(self, settings: TrackerSettings, *, gimballed: bool) -> None:
        self._compass, tilt = math.radians(settings.compass_deg), math.radians(settings.tilt_deg)
        self._gimbal = math.radians(settings.gimbal_deg) * gimballed
        self._spreads = np.array(
            [
                *[math.radians(settings.mount_deg)] * 3,
                *(tilt, tilt, self._compass, _DRIFT_SHARE * self._compass),
                *(settings.latency_s, _READOUT_S, _GROUND_M, _SLOPE_RAD, _SLOPE_RAD),
            ]
        )
        self._t, self._x, self._p = -math.inf, np.zeros(_SIZE), np.diag(self._spreads**2)
        self.pairs = 0  # that it has learnt from
        self._mounted = np.eye(3)

    @property
    def delay_s(self) -> float:
        """How much older the pictures are than their stamps say."""
        return min(max(float(self._x[_DELAY]), -_LONGEST_DELAY_S), _LONGEST_DELAY_S)

    @property
    def compass(self) -> float:
        """How much too high the heading reads."""
        return -float(self._x[_COMPASS])

    @property
    def mounted(self) -> Array:
        """Turns the camera's true frame into the one that the config gives it."""
        return self._mounted

    def corrected(self, t: float, ned_from_camera: Array) -> Array:
        turn = self._x[_TURN] + (0.0, 0.0, self._x[_DRIFT] * min(max(t - self._t, -_DRIFT_S), 1.0))
        return np.asarray(Rotation.from_rotvec(turn).as_matrix() @ ned_from_camera @ self._mounted)

    def doubt(self, ned_from_camera: Array) -> tuple[Array, float]:
        """The covariance of a corrected camera's turn, and the variance of its drift about the vertical."""
        both = np.hstack([ned_from_camera, np.eye(3)])
        return both @ self._p[:6, :6] @ both.T, float(self._p[_DRIFT, _DRIFT])

    def advance(self, t: float, moved_m: float = 0.0, turned: float = 0.0) -> None:
        """Let the errors wander until `t`, while the aircraft moved and turned by so much."""
        dt, self._t = max(t - self._t, 0.0) if self._t > -math.inf else 0.0, max(t, self._t)
        ages = np.zeros(_SIZE)
        ages[_TURN], ages[_DRIFT] = dt / np.array([_TILT_S, _TILT_S, _COMPASS_S]), dt / _DRIFT_S
        ages[_GROUND:] = moved_m / _HILL_M
        step, noise = np.diag(np.exp(-ages)), self._spreads**2 * (1 - np.exp(-2 * ages))
        noise[_MOUNT] = self._gimbal**2 * dt / _TILT_S
        noise[_COMPASS] = (_PER_TURN * self._compass) ** 2 * abs(turned)
        step[_COMPASS, _DRIFT] = _DRIFT_S * (1 - step[_DRIFT, _DRIFT])
        self._x, self._p = step @ self._x, step @ self._p @ step.T + np.diag(noise)
        # However long it goes untaught, it knows no less than at the start.
        shrink = np.minimum(self._spreads / np.sqrt(self._p.diagonal() + 1e-30), 1.0)
        shrink[_MOUNT] = 1.0
        self._p *= np.outer(shrink, shrink)

    def learn(self, first: Stance, second: Stance, corners: Array, ground_down_m: float) -> None:
        """`corners` has x / z and y / z in the first picture, then in the second."""
        dt = second.t - first.t
        self.advance(second.t, math.dist(first.eye_ned, second.eye_ned), second.rates_ned[2] * dt)
        misses, by_state, by_chance = self._linearised(first, second, corners, ground_down_m)
        if len(misses) < 2 * _FEWEST:
            return
        gradient = np.hstack([by_state, by_chance])
        prior = np.eye(gradient.shape[1])
        prior[:_SIZE, :_SIZE] = self._p
        expected, noise = gradient @ prior @ gradient.T, _CORNER_RAD**2
        for _ in range(2):  # the second time, with the scatter that the corners really have
            inverse = np.linalg.inv(expected + noise * np.eye(len(misses)))
            left = noise * inverse @ misses
            noise = max(noise, 3 * float(np.mean(left**2)))
        weighed = inverse @ misses
        if noise > _NO_PLANE_RAD**2 or weighed @ expected @ weighed > _GATE:
            return
        reach = self._p @ by_state.T
        self._x, self._p = self._x - reach @ weighed, self._p - reach @ inverse @ reach.T
        self._p = (self._p + self._p.T) / 2
        self._mounted = Rotation.from_rotvec(self._x[_MOUNT]).as_matrix()
        self.pairs += 1

    def _linearised(
        self, first: Stance, second: Stance, corners: Array, ground_down_m: float
    ) -> tuple[Array, Array, Array]:
        """By what angles each corner misses, and their gradients by the state and by unit random errors."""
        x, height_m = self._x, ground_down_m - first.eye_ned[2]
        (eye, ray), (later_eye, later_ray) = (
            self._rays(first, corners[:, :2]),
            self._rays(second, corners[:, 2:]),
        )
        steep = (ray[:, 2] > _FLATTEST) & (height_m > 0)
        corners, eye, ray, later_eye, later_ray = (
            a[steep] for a in (corners, eye, ray, later_eye, later_ray)
        )
        per_drop = ray / ray[:, 2:]
        out = height_m * per_drop[:, :2]
        away = per_drop * (ground_down_m - eye[:, 2] + x[_GROUND] + out @ x[_SLOPE])[:, None]
        later_away = eye + away - later_eye
        # Across the expected ray, not the seen one, or a hover's noise would seem to bring the ground nearer.
        across = across_of(later_away)
        by_place = across / np.linalg.norm(later_away, axis=1)[:, None, None]
        by_drop = by_place @ per_drop[:, :, None]
        by_eye = by_place - by_drop * (0.0, 0.0, 1.0)
        by_turn, by_later_turn = np.cross(away[:, None], by_eye), -np.cross(later_away[:, None], by_place)
        by_time = by_turn @ first.rates_ned + by_eye @ first.velocity_ned
        by_later_time = by_later_turn @ second.rates_ned - by_place @ second.velocity_ned

        by_state = np.zeros((len(corners), 2, _SIZE))
        by_state[..., _MOUNT] = by_turn @ first.ned_from_camera + by_later_turn @ second.ned_from_camera
        by_state[..., _TURN] = by_turn + by_later_turn
        by_state[..., _DRIFT] = by_turn[..., 2] * (first.t - second.t)
        by_state[..., _DELAY] = -by_time - by_later_time
        by_state[..., _READOUT] = by_time * corners[:, 1:2] + by_later_time * corners[:, 3:]
        by_state[..., _GROUND], by_state[..., _SLOPE] = by_drop[..., 0], by_drop * out[:, None]
        by_chance = np.dstack(
            [
                _TURNED_RAD * by_later_turn,
                _VELOCITY_M_S * (second.t - first.t) * by_place,
                _JITTER_S * by_time,
                _JITTER_S * by_later_time,
            ]
        )
        misses = -(across @ later_ray[:, :, None]).ravel()
        return misses, by_state.reshape(len(misses), _SIZE), by_chance.reshape(len(misses), 8)

    def _rays(self, stance: Stance, corners: Array) -> tuple[Array, Array]:
        """Where each starts and points, when its row was read."""
        rays = np.column_stack([corners, np.ones(len(corners))])
        rays = rays @ self.corrected(stance.t, stance.ned_from_camera).T
        late_s = self._x[_READOUT] * corners[:, 1:]
        rays += late_s * np.cross(stance.rates_ned, rays)
        return stance.eye_ned + late_s * stance.velocity_ned, rays / np.linalg.norm(rays, axis=1)[:, None]
