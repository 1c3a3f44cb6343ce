"""The navigation filter's arithmetic. Plain loops and no BLAS, so every CPU gives the same result."""

import math

import numpy as np

from estimation.frames import Array
from estimation.jit import kernel, kernel_part

# The state. The last four groups are errors that the aircraft does not know it has.
POSITION, VELOCITY, ANGLES, RATES = 0, 3, 6, 9  # NED, NED, roll-pitch-yaw and its rate of change
ANGLE_OFFSET, VELOCITY_BIAS, PUSH, HEIGHT_OFFSET = 12, 15, 17, 19  # PUSH is level acceleration, unexplained
SIZE = 20
YAW = ANGLES + 2

# What can be measured. Each of these takes one value; the next numbers are its further axes.
MOCAP_POSITION, MOCAP_ANGLES, OWN_ANGLES, OWN_VELOCITY, OWN_HEIGHT = 0, 3, 6, 9, 11

_G = 9.80665
_DRAG_PER_S = 0.4  # typical of a small quadcopter; PUSH takes up the difference


@kernel
def predict(x: Array, p: Array, dt: float, flying: bool, noise: Array) -> None:
    """Advance the state and its covariance in place. `noise` is each state's variance for a second."""
    f = np.zeros((SIZE, SIZE))  # the derivative of the state's rate of change
    for axis in range(3):
        f[POSITION + axis, VELOCITY + axis] = f[ANGLES + axis, RATES + axis] = 1.0
    north = east = 0.0
    if flying:  # the thrust that holds it up also pushes it the way it leans
        roll, pitch, cos, sin = x[ANGLES], x[ANGLES + 1], math.cos(x[YAW]), math.sin(x[YAW])
        forward, right = -_G * math.tan(pitch), _G * math.tan(roll) / math.cos(pitch)
        by_pitch, by_roll = -_G / math.cos(pitch) ** 2, _G / (math.cos(roll) ** 2 * math.cos(pitch))
        north, east = cos * forward - sin * right, sin * forward + cos * right
        f[VELOCITY, ANGLES], f[VELOCITY, ANGLES + 1], f[VELOCITY, YAW] = -sin * by_roll, cos * by_pitch, -east
        f[VELOCITY + 1, ANGLES], f[VELOCITY + 1, ANGLES + 1] = cos * by_roll, sin * by_pitch
        f[VELOCITY + 1, YAW] = north
        for axis in range(2):
            f[VELOCITY + axis, VELOCITY + axis], f[VELOCITY + axis, PUSH + axis] = -_DRAG_PER_S, 1.0
        north += x[PUSH] - _DRAG_PER_S * x[VELOCITY]
        east += x[PUSH + 1] - _DRAG_PER_S * x[VELOCITY + 1]

    for axis in range(3):
        acceleration = north if axis == 0 else east if axis == 1 else 0.0
        x[POSITION + axis] += (x[VELOCITY + axis] + acceleration * dt / 2) * dt
        x[VELOCITY + axis] += acceleration * dt
        x[ANGLES + axis] += x[RATES + axis] * dt

    # P becomes A P A', with A = I + F dt. Rows depend only on later rows or on themselves, so they can be
    # replaced in order; then the same for columns.
    for i in range(SIZE):
        for k in range(i, SIZE):
            if f[i, k] != 0.0:
                for j in range(SIZE):
                    p[i, j] += f[i, k] * dt * p[k, j]
    for i in range(SIZE):
        for k in range(i, SIZE):
            if f[i, k] != 0.0:
                for j in range(SIZE):
                    p[j, i] += f[i, k] * dt * p[j, k]
    for i in range(SIZE):
        p[i, i] += noise[i] * dt


@kernel
def correct(x: Array, p: Array, first: int, values: Array, variance: float) -> float:
    """Fuse a measurement in place, an axis at a time. Returns its normalised innovation, squared."""
    surprise, h, ph = 0.0, np.zeros(SIZE), np.zeros(SIZE)
    for axis in range(len(values)):
        innovation = _innovation(x, first + axis, values[axis], h)
        s = variance
        for i in range(SIZE):
            ph[i] = 0.0
            for j in range(SIZE):
                ph[i] += p[i, j] * h[j]
            s += h[i] * ph[i]
        for i in range(SIZE):
            x[i] += ph[i] * innovation / s
            for j in range(SIZE):
                p[i, j] -= ph[i] * ph[j] / s
        surprise += innovation**2 / s
    return surprise


@kernel_part
def _innovation(x: Array, what: int, value: float, h: Array) -> float:
    """The measurement less its prediction. Fills `h` with the prediction's gradient."""
    for i in range(SIZE):
        h[i] = 0.0
    if what < MOCAP_ANGLES:
        h[POSITION + what] = 1.0
        return float(value - x[POSITION + what])
    if what < OWN_VELOCITY:
        axis = what % 3
        h[ANGLES + axis], h[ANGLE_OFFSET + axis] = 1.0, 1.0 if what >= OWN_ANGLES else 0.0
        difference = value - x[ANGLES + axis] - h[ANGLE_OFFSET + axis] * x[ANGLE_OFFSET + axis]
        return float((difference + math.pi) % math.tau - math.pi)
    if what < OWN_HEIGHT:  # along the nose, then to its right
        axis = what - OWN_VELOCITY
        cos, sin = math.cos(x[YAW] + axis * math.pi / 2), math.sin(x[YAW] + axis * math.pi / 2)
        h[VELOCITY], h[VELOCITY + 1], h[VELOCITY_BIAS + axis] = cos, sin, 1.0
        h[YAW] = cos * x[VELOCITY + 1] - sin * x[VELOCITY]
        return float(value - cos * x[VELOCITY] - sin * x[VELOCITY + 1] - x[VELOCITY_BIAS + axis])
    h[POSITION + 2], h[HEIGHT_OFFSET] = -1.0, 1.0
    return float(value + x[POSITION + 2] - x[HEIGHT_OFFSET])
