"""Where the aircraft is over a pad, from the camera and its own attitude. The frame is the pad's.

The lean says how the aircraft accelerates, so the estimate reaches the present however late the pictures
are. What the lean does not explain is the push: wind, a crooked attitude, or the pad's own acceleration.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from estimation._timeline import Timeline
from estimation.frames import Array, rotation_matrix, vec3, wrap_angle
from estimation.navigation import Estimate
from estimation.sightings import PadSighting
from estimation.state import Odometry, Stamped

DRAG_PER_S = 0.35  # of a small quadcopter; the push takes up the difference

_G = 9.80665
_LATEST_S = 1.5
_MOTOR_LAG_S = 0.1
_YAW_S = 0.4  # over which the pad's yaw corrects the aircraft's own
_FASTEST_TURN = 8.0  # a quicker change of the aircraft's own yaw is its compass being reset
_STALE_M_S3 = 1.5
_SETTLE_S = 0.3
_FLOW_M_S, _RANGE_M, _BAROMETER_M, _STEADY_M = 0.05, 0.03, 0.15, 0.003

# Each axis has the same four states. The last is the error of the aircraft's own speed or height.
_POSITION = np.array([1.0, 0, 0, 0])
_OWN_SPEED, _OWN_HEIGHT = np.array([0.0, 1, 0, 1]), np.array([1.0, 0, 0, 1])
_AT_FIRST = np.array([(0.0, 0.5, 1.0, 0.03)] * 2 + [(0.0, 0.5, 0.5, 100.0)]) ** 2
_A_SECOND = np.array([(0.0, 0.04, 0.5, 0.003)] * 2 + [(0.0, 0.08, 0.3, 0.06)]) ** 2
_UNDRIVEN_A_SECOND = 0.5**2  # of a velocity whose cause is not known


@dataclass(frozen=True, slots=True)
class _Fix(Stamped):
    """The aircraft in the pad's frame."""

    position: Array
    variances: Array
    yaw: float


@dataclass(frozen=True, slots=True)
class _Belief:
    t: float
    x: Array
    p: Array
    own: Odometry
    yaw: float
    thrust: float
    started: float
    seen_at: float
    innovation: float = 0.0


class PadNavigation:
    """Sightings may come up to a second and a half late. They must already be known to be of the pad."""

    def __init__(self) -> None:
        self._before_sight: deque[Odometry] = deque(maxlen=400)
        self._timeline: Timeline[Odometry | _Fix, _Belief] | None = None

    def add(self, measurement: Odometry | PadSighting) -> None:
        if isinstance(measurement, PadSighting):
            self._see(measurement)
        elif self._timeline is None:
            self._before_sight.append(measurement)
        else:
            self._timeline.add(measurement)

    def estimate(self, t: float | None = None) -> Estimate | None:
        """At the newest measurement, or predicted to a later `t`. Its `mocap_` fields speak of the pad."""
        if self._timeline is None or (belief := self._timeline.newest).seen_at - belief.started < _SETTLE_S:
            return None
        if t is not None:
            belief = _advanced(belief, min(t, belief.t + 0.5))
        x, (north, east, down) = belief.x, map(vec3, np.diag(belief.p[:, 0, 0]))
        return Estimate(
            belief.t,
            vec3(x[:, 0]),
            vec3(x[:, 1]),
            (*belief.own.roll_pitch_yaw[:2], belief.yaw),
            (0.0, 0.0, 0.0),
            (north, east, down),
            belief.t - belief.seen_at,
            belief.innovation,
            0,
            push_ned=vec3(x[:, 2]),
        )

    def _see(self, seen: PadSighting) -> None:
        if self._timeline is not None:
            self._timeline.add(_fix(seen, self._timeline.newest.t - seen.t))
        elif earlier := [own for own in self._before_sight if own.t <= seen.t]:
            fix = _fix(seen, 0.0)
            self._timeline = Timeline(fix, _start(earlier[-1], fix), _take, _LATEST_S)
            for own in self._before_sight:
                self._timeline.add(own)


def _fix(seen: PadSighting, late_s: float) -> _Fix:
    """A late picture is trusted less.

    Otherwise an error in the model, carried over the delay, makes it swing.
    """
    pad_from_body = rotation_matrix(seen.body_from_pad).T
    x, y, z = position = -pad_from_body @ seen.position_frd
    gradient = np.hstack([-pad_from_body, [[0, -z, y], [z, 0, -x], [-y, x, 0]]])
    variances = (gradient @ seen.covariance @ gradient.T).diagonal() + _STEADY_M**2
    variances += (_STALE_M_S3 * max(late_s, 0.0) ** 3) ** 2
    return _Fix(seen.t, position, variances, math.atan2(pad_from_body[1, 0], pad_from_body[0, 0]))


def _start(own: Odometry, fix: _Fix) -> _Belief:
    x, p = np.zeros((3, 4)), _AT_FIRST[:, None] * np.eye(4)
    x[:, 0], p[:, 0, 0] = fix.position, fix.variances
    belief = _Belief(fix.t, x, p, own, fix.yaw, own.thrust or 1.0, fix.t, fix.t)
    x[:, 2] = -_thrust_ned(belief)  # it is taken to be hovering, whatever lean that needs
    return belief


def _take(before: _Belief, measurement: Odometry | _Fix) -> _Belief:
    belief = _advanced(before, measurement.t)
    if isinstance(measurement, _Fix):
        position, variances, yaw = measurement.position, measurement.variances, measurement.yaw
        surprise = sum(_fuse(belief, axis, _POSITION, position[axis], variances[axis]) for axis in range(3))
        share = min((belief.t - belief.seen_at) / _YAW_S, 1.0)
        yaw = wrap_angle(belief.yaw + share * wrap_angle(yaw - belief.yaw))
        return replace(belief, yaw=yaw, seen_at=belief.t, innovation=surprise)

    own, turned = measurement, wrap_angle(measurement.roll_pitch_yaw[2] - before.own.roll_pitch_yaw[2])
    plausible = abs(turned) < _FASTEST_TURN * max(own.t - before.own.t, 0.02)
    yaw = wrap_angle(belief.yaw + turned * plausible)
    if own.velocity_m_s is not None:
        (forward, right), cos, sin = own.velocity_m_s, math.cos(yaw), math.sin(yaw)
        _fuse(belief, 0, _OWN_SPEED, cos * forward - sin * right, _FLOW_M_S**2, gate=20.0)
        _fuse(belief, 1, _OWN_SPEED, sin * forward + cos * right, _FLOW_M_S**2, gate=20.0)
    for height_m, spread in ((own.height_m, _RANGE_M), (own.barometer_m, _BAROMETER_M)):
        if height_m is not None:
            _fuse(belief, 2, _OWN_HEIGHT, -height_m, spread**2, gate=20.0)
    return replace(belief, own=own, yaw=yaw)


def _thrust_ned(belief: _Belief) -> Array:
    """Thrust and weight together. Where the thrust is not known, it is what holds the height."""
    if not belief.own.flying:
        return np.zeros(3)
    (roll, pitch, _), cos, sin = belief.own.roll_pitch_yaw, math.cos(belief.yaw), math.sin(belief.yaw)
    level = math.cos(roll) * math.cos(pitch)
    lift = _G if belief.own.thrust is None else _G * belief.thrust * level
    forward, right, down = -lift * math.tan(pitch), lift * math.tan(roll) / math.cos(pitch), _G - lift
    return np.array([cos * forward - sin * right, sin * forward + cos * right, down])


def _advanced(belief: _Belief, t: float) -> _Belief:
    dt = max(t - belief.t, 0.0)
    kept = math.exp(-DRAG_PER_S * dt)
    gained = (1 - kept) / DRAG_PER_S
    moved = (dt - gained) / DRAG_PER_S
    step = np.array([[1, gained, moved, 0], [0, kept, gained, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    x = belief.x @ step.T + np.outer(_thrust_ned(belief), (moved, gained, 0, 0))
    p = step @ belief.p @ step.T + _A_SECOND[:, None] * np.eye(4) * dt
    if not belief.own.flying:
        x[:, 2] = 0.0
    if belief.own.thrust is None:
        p[2 if belief.own.flying else slice(None), 1, 1] += _UNDRIVEN_A_SECOND * dt
    thrust = belief.thrust + ((belief.own.thrust or 0.0) - belief.thrust) * -math.expm1(-dt / _MOTOR_LAG_S)
    return replace(belief, t=belief.t + dt, x=x, p=p, thrust=thrust)


def _fuse(
    belief: _Belief, axis: int, h: Array, value: float, variance: float, gate: float = math.inf
) -> float:
    """In place. Returns the normalised innovation, squared."""
    spread = belief.p[axis] @ h
    innovation, total = value - belief.x[axis] @ h, spread @ h + variance
    if (surprise := float(innovation**2 / total)) < gate:
        belief.x[axis] += spread * (innovation / total)
        belief.p[axis] -= np.outer(spread, spread) / total
    return surprise
