"""Fits a pad's pose to its corners and to the vertical. The conventions are those of `_pose_kernel`.

A point of the pad is forward + right * j. `level` turns the camera's frame into one whose z is down.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.jit import kernel, kernel_loop, kernel_part
from vision._pose_kernel import cross, dot, inverse, linearise, move, rotated, row, solve

Points = NDArray[np.complex128]

_TILT_RAD = math.radians(2.0)  # the attitude's error and the pad's slope, together
_LENS_SCALE, _LENS_AIM_RAD = 0.003, 0.002  # what a careful calibration leaves
_STEPS = 6
_SETTLED = 0.01  # a step that gains less than this many variances is the last


@kernel
def level_fit(points: Points, rays: Array, level: Array) -> tuple[complex, complex]:
    """From above, a level pad is only turned, scaled and moved: `place = turn * point + centre`.

    Places are on a plane one metre below the camera.
    """
    middle = places = moment = 0j
    size = 0.0
    for point in points:
        middle += point / len(points)
    for i in range(len(points)):
        forward, right, down = rotated(level, row(rays, i))
        place, arm = complex(forward / down, right / down), points[i] - middle
        places, moment, size = (
            places + place,
            moment + arm.conjugate() * place,
            size + arm.real**2 + arm.imag**2,
        )
    return moment / size, places / len(points) - moment / size * middle


@kernel
def fit(points: Points, rays: Array, level: Array, noise: float) -> tuple[Array, Array, float]:
    """The pose, its covariance as `PadPose` has it, and the RMS error of the rays, whose spread is `noise`.

    Gauss-Newton from the level fit. Lengths are in heights above the pad, so that none is ever too near.
    """
    turn, centre = level_fit(points, rays, level)
    scale, pose, flat = abs(turn), np.empty((3, 4)), np.zeros((len(points), 3))
    cos, sin = turn.real / scale, turn.imag / scale
    for i in range(3):
        forward, right, down = level[0, i], level[1, i], level[2, i]
        pose[i, 0], pose[i, 1], pose[i, 2] = cos * forward + sin * right, cos * right - sin * forward, down
        pose[i, 3] = centre.real * forward + centre.imag * right + down
    for i in range(len(points)):
        flat[i, 0], flat[i, 1] = scale * points[i].real, scale * points[i].imag

    system, match = np.empty((6, 7)), np.arange(len(points))
    for _ in range(_STEPS):
        rms = math.sqrt(linearise(flat, rays, match, pose, 0.0, system) / (2 * len(points)))
        _tie_to_level(pose, level, (noise / _TILT_RAD) ** 2, system)
        covariance = inverse(system, max(noise, rms) ** 2)
        gain = solve(system)
        move(pose, system, 1.0)
        if gain < _SETTLED * noise**2:
            break
    for i in range(3):
        pose[i, 3] /= scale
    return pose, _as_reported(covariance, pose, 1 / scale), rms


@kernel_loop
def _tie_to_level(pose: Array, level: Array, weight: float, system: Array) -> None:
    for j in range(2):
        axis = pose[0, j], pose[1, j], pose[2, j]
        lean, slope = dot(axis, row(level, 2)), cross(axis, row(level, 2))
        for m in range(3):
            system[3 + m, 6] -= weight * slope[m] * lean
            for n in range(3):
                system[3 + m, 3 + n] += weight * slope[m] * slope[n]


@kernel_part
def _as_reported(covariance: Array, pose: Array, height: float) -> Array:
    """In metres and about the pad's axes, and with the lens's own errors."""
    change, result = np.zeros((6, 6)), np.zeros((6, 6))
    for i in range(3):
        change[i, i] = height
        for j in range(3):
            change[3 + i, 3 + j] = pose[j, i]
    for i in range(6):
        for j in range(6):
            for m in range(6):
                for n in range(6):
                    result[i, j] += change[i, m] * covariance[m, n] * change[j, n]
    position = pose[0, 3], pose[1, 3], pose[2, 3]
    for i in range(3):
        result[i, i] += _LENS_AIM_RAD**2 * dot(position, position)
        for j in range(3):
            result[i, j] += (_LENS_SCALE**2 - _LENS_AIM_RAD**2) * position[i] * position[j]
    return result
