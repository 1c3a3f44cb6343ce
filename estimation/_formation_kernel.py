"""The joint filter's arithmetic. Plain loops and no BLAS, so every CPU gives the same result."""

import math

import numpy as np

from estimation.frames import Array, Vec3
from estimation.jit import kernel, kernel_loop, kernel_part
from estimation.wings import GRAVITY_M_S2

# The state of one aircraft. RATES are those of roll, pitch and yaw. PUSH is the acceleration that bank does
# not explain: along the heading, to its right and down. GUST is north and east, and SCALE the pitot's error.
POSITION, VELOCITY, ANGLES, RATES, PUSH = 0, 3, 6, 9, 12
POSITION_BIAS, VELOCITY_BIAS, ANGLE_BIAS, GUST, SCALE = 15, 18, 21, 24, 26
# The whole state: both aircraft, the mean wind, and how far the camera points from where its mount says.
OWN, LEADER, WIND, BORESIGHT, SIZE = 0, 27, 54, 56, 59

_BANKED_SLIP_M_S = 4.0  # times the squared sine of the bank: steep turns are seldom coordinated
_LONGEST_STEP_S = 0.1
_STEEPEST = 1.2  # the bank beyond which a turn is not taken to be level


@kernel
def predict(x: Array, p: Array, span: float, decay: Array, noise: Array) -> None:
    """Advance in place. `decay` is the rate at which each state fades, `noise` its variance for a second."""
    parts = math.ceil(span / _LONGEST_STEP_S)
    for _ in range(parts):
        _step(x, p, span / parts, decay, noise)


@kernel_part
def _step(x: Array, p: Array, dt: float, decay: Array, noise: Array) -> None:
    for base in (OWN, LEADER):
        roll = max(min(x[base + ANGLES], _STEEPEST), -_STEEPEST)
        yaw = x[base + ANGLES + 2] + x[base + RATES + 2] * dt / 2
        along, right = x[base + PUSH], x[base + PUSH + 1] + GRAVITY_M_S2 * math.tan(roll)
        cos, sin = math.cos(yaw), math.sin(yaw)
        north, east = cos * along - sin * right, sin * along + cos * right
        for axis, acceleration in enumerate((north, east, x[base + PUSH + 2])):
            x[base + POSITION + axis] += (x[base + VELOCITY + axis] + acceleration * dt / 2) * dt
            x[base + VELOCITY + axis] += acceleration * dt
            x[base + ANGLES + axis] += x[base + RATES + axis] * dt
    kept = np.empty(SIZE)
    for i in range(SIZE):
        kept[i] = 1 / (1 + decay[i] * dt)
        x[i] *= kept[i]
    if len(p):
        _transition(x, p, dt)
        _transition(x, p.T, dt)
        for i in range(SIZE):
            for j in range(SIZE):
                p[i, j] *= kept[i] * kept[j]
            p[i, i] += noise[i] * dt


@kernel
def observe(x: Array, p: Array, state: int, bias: int, values: Array, spreads: Array, gate: float) -> bool:
    """Take in three states as measured with their biases, then their three rates of change.

    A value beyond the gate is a reset of the autopilot's own filter: it moves the bias, not the aircraft.
    """
    h, residual, r = np.zeros((6, SIZE)), np.empty(6), np.zeros((6, 6))
    angles = state % LEADER == ANGLES
    for k in range(6):
        h[k, state + k], residual[k], r[k, k] = 1.0, values[k] - x[state + k], spreads[k] ** 2
        if k < 3 or not angles:
            h[k, bias + k] = 1.0
            residual[k] -= x[bias + k]
        if k < 3:
            if angles:
                residual[k] = (residual[k] + math.pi) % (2 * math.pi) - math.pi
            i, j = state + k, bias + k
            if residual[k] ** 2 > gate * (p[i, i] + 2 * p[i, j] + p[j, j] + r[k, k]):
                p[j, j] += 100 * residual[k] ** 2
    return _update(x, p, h, residual, r, math.inf)


@kernel
def observe_air(
    x: Array, p: Array, base: int, airspeed: float, speed_spread: float, slip_spread: float
) -> bool:
    """Take in the airspeed, and that the aircraft does not fly sideways through the air."""
    air = (
        x[base + VELOCITY] - x[WIND] - x[base + GUST],
        x[base + VELOCITY + 1] - x[WIND + 1] - x[base + GUST + 1],
        x[base + VELOCITY + 2],
    )
    speed, scale = math.sqrt(_dot(air, air)) + 1e-9, 1 + x[base + SCALE]
    wing = _column(_rotation(x, base), 1)
    h, residual, r = np.zeros((2, SIZE)), np.empty(2), np.zeros((2, 2))
    for k in range(3):
        h[0, base + VELOCITY + k], h[1, base + VELOCITY + k] = scale * air[k] / speed, wing[k]
        h[1, base + ANGLES + k] = _dot(_cross(_axis(x, base, k), wing), air)
    for k in range(2):
        for m in range(2):
            h[m, WIND + k] = h[m, base + GUST + k] = -h[m, base + VELOCITY + k]
    h[0, base + SCALE] = speed
    residual[0], residual[1] = airspeed - scale * speed, -_dot(wing, air)
    r[0, 0], r[1, 1] = speed_spread**2, (slip_spread + _BANKED_SLIP_M_S * wing[2] ** 2) ** 2
    return _update(x, p, h, residual, r, math.inf)


@kernel
def observe_pose(x: Array, p: Array, mount: Array, seen: Array, gate: float) -> bool:
    """Take in the camera's pose of the leader, unless it lies beyond the gate.

    `seen` is its position, the rows of its rotation and those of its covariance, in one line.
    """
    expected, h = _view(x, mount)
    residual, turn = np.empty(6), np.zeros((3, 3))
    for i in range(3):
        residual[i] = seen[i] - expected[i, 3]
        for j in range(3):
            for k in range(3):
                turn[i, j] += seen[3 + 3 * i + k] * expected[j, k]
    axis = turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]
    length = math.sqrt(_dot(axis, axis)) + 1e-30
    angle = math.atan2(length, turn[0, 0] + turn[1, 1] + turn[2, 2] - 1)
    for i in range(3):
        residual[3 + i] = axis[i] * angle / length
    return _update(x, p, h, residual, seen[12:].reshape(6, 6), gate)


@kernel
def expect_pose(x: Array, p: Array, mount: Array) -> tuple[Array, Array]:
    """The [R | p] of the leader that the camera should see, and its covariance."""
    pose, h = _view(x, mount)
    return pose, _project(p, h)[1]


@kernel_loop
def _transition(x: Array, p: Array, dt: float) -> None:
    """Multiply from the left by F, all but its decay. Each row is changed before any that it depends on.

    How attitude moves the velocity is left out on purpose: a wing that slips turns less than its bank says,
    and the filter would take that for a bias of several degrees.
    """
    for base in (OWN, LEADER):
        cos, sin = math.cos(x[base + ANGLES + 2]), math.sin(x[base + ANGLES + 2])
        for axis in range(3):
            _add(p[base + POSITION + axis], p[base + VELOCITY + axis], dt)
        for axis, (along, right) in enumerate(((cos, -sin), (sin, cos))):
            _add(p[base + VELOCITY + axis], p[base + PUSH], along * dt)
            _add(p[base + VELOCITY + axis], p[base + PUSH + 1], right * dt)
        _add(p[base + VELOCITY + 2], p[base + PUSH + 2], dt)
        for axis in range(3):
            _add(p[base + ANGLES + axis], p[base + RATES + axis], dt)


@kernel_loop
def _add(target: Array, source: Array, factor: float) -> None:
    for i in range(SIZE):
        target[i] += factor * source[i]


@kernel_part
def _project(p: Array, h: Array) -> tuple[Array, Array]:
    """H P and H P H'. Most of H is zero."""
    hp, s = np.zeros((len(h), SIZE)), np.zeros((len(h), len(h)))
    for m in range(len(h)):
        for i in range(SIZE):
            if h[m, i]:
                _add(hp[m], p[i], h[m, i])
        for i in range(SIZE):
            if h[m, i]:
                for n in range(m + 1):
                    s[m, n] = s[n, m] = s[m, n] + hp[n, i] * h[m, i]
    return hp, s


@kernel_part
def _update(x: Array, p: Array, h: Array, residual: Array, r: Array, gate: float) -> bool:
    """With S = L L', and W = inverse(L) H P, the covariance loses W' W and so stays symmetric."""
    w, s = _project(p, h)
    surprise = 0.0
    for m in range(len(h)):
        for n in range(m + 1):
            s[m, n] += r[m, n]
            for k in range(n):
                s[m, n] -= s[m, k] * s[n, k]
            if n < m:
                s[m, n] /= s[n, n]
                residual[m] -= s[m, n] * residual[n]
                _add(w[m], w[n], -s[m, n])
        if not s[m, m] > 0:
            return False
        s[m, m] = math.sqrt(s[m, m])
        residual[m] /= s[m, m]
        share = 1 / s[m, m]
        for i in range(SIZE):
            w[m, i] *= share
        surprise += residual[m] ** 2
    if not surprise < gate:
        return False
    for m in range(len(h)):
        _add(x, w[m], residual[m])
    _subtract_square(p, w)
    return True


@kernel_loop
def _subtract_square(p: Array, w: Array) -> None:
    """P -= W' W, in one pass over P. W has two rows or six."""
    for i in range(SIZE):
        row, a, b = p[i], w[0, i], w[1, i]
        if len(w) == 2:
            for j in range(SIZE):
                row[j] -= a * w[0, j] + b * w[1, j]
        else:
            c, d, e, f = w[2, i], w[3, i], w[4, i], w[5, i]
            for j in range(SIZE):
                row[j] -= a * w[0, j] + b * w[1, j] + c * w[2, j] + d * w[3, j] + e * w[4, j] + f * w[5, j]


@kernel_part
def _view(x: Array, mount: Array) -> tuple[Array, Array]:
    """The leader's [R | p] in the camera, and its derivative. `mount` is the camera's [R | p] in the body."""
    own, leader, askew = _rotation(x, OWN), _rotation(x, LEADER), _rotation(x, BORESIGHT - ANGLES)
    camera = _product(own, _product(mount, askew))
    apart = x[LEADER] - x[OWN], x[LEADER + 1] - x[OWN + 1], x[LEADER + 2] - x[OWN + 2]
    in_body, pose, h = _into(own, apart), np.empty((3, 4)), np.zeros((6, SIZE))
    position = _into(
        askew, _into(mount, (in_body[0] - mount[0, 3], in_body[1] - mount[1, 3], in_body[2] - mount[2, 3]))
    )
    for k in range(3):
        column, ours = _into(camera, _column(leader, k)), _axis(x, OWN, k)
        swing, own_axis = _into(camera, _cross(apart, ours)), _into(camera, ours)
        leader_axis = _into(camera, _axis(x, LEADER, k))
        off_axis = _cross(position, (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)))
        pose[k, 3], h[3 + k, BORESIGHT + k] = position[k], -1.0
        for i in range(3):
            pose[i, k] = column[i]
            h[i, LEADER + k], h[i, OWN + k] = camera[k, i], -camera[k, i]
            h[i, OWN + ANGLES + k], h[i, BORESIGHT + k] = swing[i], off_axis[i]
            h[3 + i, LEADER + ANGLES + k], h[3 + i, OWN + ANGLES + k] = leader_axis[i], -own_axis[i]
    return pose, h


@kernel_part
def _rotation(x: Array, base: int) -> Array:
    roll, pitch, yaw = x[base + ANGLES], x[base + ANGLES + 1], x[base + ANGLES + 2]
    cr, sr, cp, sp = math.cos(roll), math.sin(roll), math.cos(pitch), math.sin(pitch)
    cy, sy, r = math.cos(yaw), math.sin(yaw), np.empty((3, 3))
    r[0, 0], r[0, 1], r[0, 2] = cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr
    r[1, 0], r[1, 1], r[1, 2] = sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr
    r[2, 0], r[2, 1], r[2, 2] = -sp, cp * sr, cp * cr
    return r


@kernel_part
def _axis(x: Array, base: int, angle: int) -> Vec3:
    """The direction in the world about which roll, pitch or yaw turns the aircraft."""
    pitch, yaw = x[base + ANGLES + 1], x[base + ANGLES + 2]
    if angle == 0:
        return math.cos(yaw) * math.cos(pitch), math.sin(yaw) * math.cos(pitch), -math.sin(pitch)
    return (-math.sin(yaw), math.cos(yaw), 0.0) if angle == 1 else (0.0, 0.0, 1.0)


@kernel_part
def _product(a: Array, b: Array) -> Array:
    result = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            result[i, j] = _dot((a[i, 0], a[i, 1], a[i, 2]), _column(b, j))
    return result


@kernel_part
def _into(frame: Array, v: Vec3) -> Vec3:
    return _dot(_column(frame, 0), v), _dot(_column(frame, 1), v), _dot(_column(frame, 2), v)


@kernel_part
def _column(matrix: Array, j: int) -> Vec3:
    return matrix[0, j], matrix[1, j], matrix[2, j]


@kernel_part
def _dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel_part
def _cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
