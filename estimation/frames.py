"""Rotations. World is NED, body is FRD, quaternions are w first, angles are radians."""

import math

import numpy as np
from numpy.typing import NDArray

Vec2 = tuple[float, float]
Vec3 = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
Array = NDArray[np.float64]


def vec3(values: Array) -> Vec3:
    """An array as the plain tuple that messages carry."""
    x, y, z = values.tolist()
    return x, y, z


def wrap_angle(angle: float) -> float:
    """The same direction in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    """The rotation reached by turning through yaw, then pitch, then roll."""
    cr, sr = math.cos(roll / 2), math.sin(roll / 2)
    cp, sp = math.cos(pitch / 2), math.sin(pitch / 2)
    cy, sy = math.cos(yaw / 2), math.sin(yaw / 2)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def rotation_matrix(q: Quaternion) -> Array:
    """The matrix that rotates vectors as the unit quaternion `q` does."""
    w, x, y, z = q
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )


def slerp(a: Quaternion, b: Quaternion, share: float) -> Quaternion:
    """The rotation `share` of the short way from `a` to `b`."""
    start, end = np.array(a), np.array(b)
    cosine = float(start @ end)
    if cosine < 0:
        end, cosine = -end, -cosine
    angle = math.acos(min(cosine, 1.0))
    if angle < 1e-6:
        return a
    mixed = math.sin((1 - share) * angle) * start + math.sin(share * angle) * end
    w, x, y, z = (mixed / np.linalg.norm(mixed)).tolist()
    return w, x, y, z
