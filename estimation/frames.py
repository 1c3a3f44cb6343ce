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


def euler_from_quaternion(q: Quaternion) -> Vec3:
    """Roll, pitch and yaw."""
    w, x, y, z = q
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(min(max(2 * (w * y - x * z), -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def body_rates(roll_pitch_yaw: Vec3, euler_rates: Vec3) -> Vec3:
    """The rates about the body's axes, from those of the three angles."""
    (roll, pitch, _), (roll_rate, pitch_rate, yaw_rate) = roll_pitch_yaw, euler_rates
    cos, sin, turn = math.cos(roll), math.sin(roll), yaw_rate * math.cos(pitch)
    return (
        roll_rate - yaw_rate * math.sin(pitch),
        cos * pitch_rate + sin * turn,
        cos * turn - sin * pitch_rate,
    )


def multiply(a_from_b: Quaternion, b_from_c: Quaternion) -> Quaternion:
    """`a_from_c`."""
    (w1, x1, y1, z1), (w2, x2, y2, z2) = a_from_b, b_from_c
    return (
        w1 * w2 - x1 * x2 - y1 * y2 - z1 * z2,
        w1 * x2 + x1 * w2 + y1 * z2 - z1 * y2,
        w1 * y2 - x1 * z2 + y1 * w2 + z1 * x2,
        w1 * z2 + x1 * y2 - y1 * x2 + z1 * w2,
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


def quaternion_from_matrix(rotation: Array) -> Quaternion:
    """The inverse of `rotation_matrix`."""
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    cos, sin = math.cos(yaw), math.sin(yaw)
    # With the yaw taken out first, this holds with the nose straight up or down too.
    pitch = math.atan2(-rotation[2, 0], cos * rotation[0, 0] + sin * rotation[1, 0])
    roll = math.atan2(
        sin * rotation[0, 2] - cos * rotation[1, 2], cos * rotation[1, 1] - sin * rotation[0, 1]
    )
    return quaternion_from_euler(roll, pitch, yaw)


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
