"""The pose of a pattern whose LEDs have been matched to spots.

A pose is the 3 x 4 matrix [R | p] that takes the pattern into the camera's frame. A spot is its ray
(x, y, 1). `match[i]` is the spot of LED i, or -1 if it is hidden. A change of pose is a shift, then a small
rotation about the camera's axes. Plain loops and no BLAS, so every CPU gives the same result.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array, Vec3
from estimation.jit import kernel, kernel_loop, kernel_part

Match = NDArray[np.int64]

_ITERATIONS, _REFINEMENTS = 3, 12
_SETTLED = 0.01  # a step that gains less than this many variances is the last
_NEAREST_M = 0.05


@kernel_loop
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel_loop
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel_loop
def scaled(a: Vec3, factor: float) -> Vec3:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel_loop
def minus(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel_loop
def row(matrix: Array, i: int) -> Vec3:
    return matrix[i, 0], matrix[i, 1], matrix[i, 2]


@kernel_loop
def rotated(pose: Array, q: Vec3) -> Vec3:
    return dot(row(pose, 0), q), dot(row(pose, 1), q), dot(row(pose, 2), q)


@kernel_loop
def projected(pose: Array, arm: Vec3) -> Vec3:
    """The x and y of the ray to a rotated LED, and its inverse depth."""
    nearness = 1 / max(arm[2] + pose[2, 3], _NEAREST_M)
    return (arm[0] + pose[0, 3]) * nearness, (arm[1] + pose[1, 3]) * nearness, nearness


@kernel_loop
def turn(pose: Array, w: Vec3) -> None:
    """Rodrigues' formula."""
    angle = math.sqrt(dot(w, w)) + 1e-30
    axis, sin, versine = scaled(w, 1 / angle), math.sin(angle), 1 - math.cos(angle)
    for j in range(3):
        once = cross(axis, (pose[0, j], pose[1, j], pose[2, j]))
        twice = cross(axis, once)
        for i in range(3):
            pose[i, j] += sin * once[i] + versine * twice[i]


@kernel_loop
def solve(system: Array) -> float:
    """Solve the 6 x 7 positive definite [A | b] in place, leaving x for b. Returns b.x."""
    n, gain = 6, 0.0
    for i in range(n):
        system[i, i] = pivot = 1 / max(system[i, i], 1e-18)
        gain += system[i, n] ** 2 * pivot
        for j in range(i + 1, n):
            factor = system[i, j] * pivot
            for k in range(j, n + 1):
                system[j, k] -= factor * system[i, k]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            system[i, n] -= system[i, j] * system[j, n]
        system[i, n] *= system[i, i]
    return gain


@kernel_loop
def _solve3(a: Vec3, b: Vec3, c: Vec3, right: Vec3) -> Vec3:
    """Cramer's rule, for the symmetric matrix with these rows."""
    minors = dot(cross(b, c), right), dot(cross(c, a), right), dot(cross(a, b), right)
    return scaled(minors, 1 / max(dot(a, cross(b, c)), 1e-30))


@kernel_loop
def _place(leds: Array, rays: Array, match: Match, pose: Array) -> None:
    """The position that brings the LEDs nearest to their rays, for the pose's rotation."""
    a = b = c = right = (0.0, 0.0, 0.0)
    for i in range(len(leds)):
        z, arm = row(rays, match[i]), rotated(pose, row(leds, i))
        along = scaled(z, 1 / dot(z, z))
        a = minus(a, minus(scaled(along, z[0]), (1.0, 0.0, 0.0)))
        b = minus(b, minus(scaled(along, z[1]), (0.0, 1.0, 0.0)))
        c = minus(c, minus(scaled(along, z[2]), (0.0, 0.0, 1.0)))
        right = minus(right, minus(arm, scaled(along, dot(z, arm))))
    pose[0, 3], pose[1, 3], pose[2, 3] = _solve3(a, b, c, right)


@kernel_loop
def _orthogonal_iteration(leds: Array, rays: Array, match: Match, pose: Array) -> None:
    """Lu, Hager and Mjolsness (2000): by turns, place the pattern and rotate it towards its rays.

    The rotation is a Gauss-Newton step on their Procrustes problem rather than an SVD, so it can never
    become a reflection.
    """
    centre = (0.0, 0.0, 0.0)
    for i in range(len(leds)):
        centre = minus(centre, scaled(row(leds, i), -1 / len(leds)))
    for _ in range(_ITERATIONS):
        _place(leds, rays, match, pose)
        a = b = c = torque = (0.0, 0.0, 0.0)
        for i in range(len(leds)):
            z, arm = row(rays, match[i]), rotated(pose, minus(row(leds, i), centre))
            x, y, depth = rotated(pose, row(leds, i))
            point, size = (x + pose[0, 3], y + pose[1, 3], depth + pose[2, 3]), dot(arm, arm)
            torque = minus(torque, cross(arm, minus(point, scaled(z, dot(z, point) / dot(z, z)))))
            a = minus(a, minus(scaled(arm, arm[0]), (size, 0.0, 0.0)))
            b = minus(b, minus(scaled(arm, arm[1]), (0.0, size, 0.0)))
            c = minus(c, minus(scaled(arm, arm[2]), (0.0, 0.0, size)))
        turn(pose, _solve3(a, b, c, torque))
    _place(leds, rays, match, pose)


@kernel_loop
def linearise(leds: Array, rays: Array, match: Match, pose: Array, variance: float, system: Array) -> float:
    """Fill the upper half of the 6 x 7 normal equations. Returns the squared error in the picture."""
    for j in range(6):
        for k in range(7):
            system[j, k] = 0.0
        system[j, j] = variance * (j >= 3)  # a flat pattern seen square on still tilts by under a radian
    cost = 0.0
    for i in range(len(leds)):
        if match[i] < 0:
            continue
        arm = rotated(pose, row(leds, i))
        x, y, nearness = projected(pose, arm)
        by_x, by_y = (nearness, 0.0, -x * nearness), (0.0, nearness, -y * nearness)
        u = by_x + cross(arm, by_x) + (rays[match[i], 0] - x,)
        v = by_y + cross(arm, by_y) + (rays[match[i], 1] - y,)
        cost += u[6] ** 2 + v[6] ** 2
        for j in range(6):
            for k in range(7):
                system[j, k] += u[j] * u[k] + v[j] * v[k]
    return cost


@kernel_loop
def move(pose: Array, system: Array, share: float) -> None:
    """Take a share of the step in solved normal equations."""
    for i in range(3):
        pose[i, 3] += share * system[i, 6]
    turn(pose, scaled((system[3, 6], system[4, 6], system[5, 6]), share))


@kernel_loop
def fit(leds: Array, rays: Array, match: Match, pose: Array, variance: float, system: Array) -> float:
    """Improve a pose in place, with every LED matched. Returns the squared error in the picture.

    Orthogonal Iteration measures error in metres, which shrinks with range, so it comes out short.
    Gauss-Newton steps on the error in the picture remove that bias.
    """
    _orthogonal_iteration(leds, rays, match, pose)
    cost, share = linearise(leds, rays, match, pose, variance, system), 1.0
    for _ in range(_REFINEMENTS):
        if solve(system) < _SETTLED * min(variance, cost + 1e-12):
            break
        move(pose, system, share)
        before, cost = cost, linearise(leds, rays, match, pose, variance, system)
        if cost > before:
            share /= 2
    return cost


@kernel
def covariance(leds: Array, rays: Array, match: Match, pose: Array, variance: float) -> Array:
    """Of a pose fitted near this one, when each coordinate of a ray has `variance`."""
    system = np.empty((6, 7))
    linearise(leds, rays, match, pose, variance, system)
    return inverse(system, variance)


@kernel_part
def inverse(matrix: Array, factor: float) -> Array:
    """Of the first six columns, which are positive definite, times `factor`."""
    system, result = np.empty((6, 7)), np.empty((6, 6))
    for j in range(6):
        for i in range(6):
            for k in range(6):
                system[i, k] = matrix[i, k]
            system[i, 6] = factor * (i == j)
        solve(system)
        for i in range(j + 1):
            result[i, j] = result[j, i] = system[i, 6]
    return result
