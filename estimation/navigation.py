"""An extended Kalman filter: motion capture fused with the aircraft's velocity, height and attitude."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimation import _navigation_kernel as kernel
from estimation._navigation_kernel import ANGLE_OFFSET, ANGLES, HEIGHT_OFFSET, POSITION, RATES, VELOCITY
from estimation._timeline import Timeline
from estimation.frames import Array, Vec3, euler_from_quaternion, vec3
from estimation.inputs import Positive, Settings
from estimation.state import Odometry, Pose, Stamped

_LATEST_S = 0.5  # a measurement older than this is dropped
_STEP_S = 0.02
_SETTLE_S = 0.3  # of accepted poses, before the estimate is used
_REPLACE_S = 1.0  # of rejected poses on the ground: the aircraft has been moved, or the start was a spike
_GATES = {1: 19.5, 2: 23.0, 3: 25.9}  # chi-squared at 99.999 %, by the number of axes
_OWN_ANGLE_RAD, _OWN_HEIGHT_M = math.radians(0.3), 0.015
_OWN_DELAY_S = 0.01  # the aircraft's timestamps are this uncertain, which matters while it turns

# For each state: its spread at the start, and how far it strays in a second, in flight.
_SPREADS = np.array(
    [(0.0, 0.0)] * 3  # position
    + [(0.1, 0.035)] * 2
    + [(0.1, 0.12)]  # velocity
    + [(0.05, 0.0)] * 3  # angles
    + [(0.1, 0.6)] * 2
    + [(0.1, 1.0)]  # their rates
    + [(0.05, 0.001)] * 2
    + [(3.0, 0.005)]  # the offsets of the aircraft's own angles
    + [(0.015, 0.002)] * 2  # the bias of its velocity
    + [(0.2, 0.12)] * 2  # the push of the air
    + [(0.1, 0.003)]  # the offset of its height
)
_FLYING_NOISE = _SPREADS[:, 1] ** 2
_GROUND_NOISE = _FLYING_NOISE.copy()
_GROUND_NOISE[VELOCITY : VELOCITY + 3] = 0.1**2  # it may be picked up


class NavigationSettings(Settings):
    mode: Literal["mocap", "dead_reckoning", "pad", "none"] = "mocap"
    dead_reckon_s: Positive = 3.0  # how long to fly on without motion capture, or the pad
    max_error_m: Positive = 1.5  # the position is given up when its own standard deviation reaches this
    mocap_position_m: Positive = 0.003  # these three are standard deviations of noise
    mocap_angle_deg: Positive = 1.0
    own_velocity_m_s: Positive = 0.03


@dataclass(frozen=True, slots=True)
class Estimate(Stamped):
    position_ned: Vec3
    velocity_ned: Vec3
    roll_pitch_yaw: Vec3
    euler_rates: Vec3
    position_covariance: tuple[Vec3, Vec3, Vec3]
    mocap_age_s: float  # since the last pose that was believed
    mocap_innovation: float  # of the last pose: normalised and squared, so about 3 when all is well
    mocap_rejected: int
    push_ned: Vec3 | None = None  # the acceleration that lean and drag leave unexplained, if known quickly

    @property
    def level_error_m(self) -> float:
        """The standard deviation of the position over the ground."""
        return math.sqrt(self.position_covariance[0][0] + self.position_covariance[1][1])


@dataclass
class _Belief:
    """All that is known once a measurement has been taken in."""

    t: float
    x: Array
    p: Array
    started: float
    flying: bool = False
    mocap_at: float = -math.inf
    innovation: float = 0.0
    rejected: int = 0
    accepted: bool = True  # this measurement

    def copy(self) -> "_Belief":
        return replace(self, x=self.x.copy(), p=self.p.copy())


class NavigationFilter:
    """Measurements may come late and in any order: the filter goes back, and takes them at their own time.

    Without motion capture it dead-reckons. In `dead_reckoning` mode it starts where the aircraft stands,
    with north along its nose.
    """

    def __init__(self, settings: NavigationSettings) -> None:
        self._settings = settings
        self._timeline: Timeline[Pose | Odometry, _Belief] | None = None
        scratch = self._start(Pose(0.0, (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0)))  # compile now, not in flight
        _fuse(_advanced(scratch, _STEP_S), kernel.OWN_HEIGHT, (0.0,), 1.0)

    def add(self, measurement: Pose | Odometry) -> bool:
        """Returns whether it was believed."""
        by_mocap = self._settings.mode == "mocap"
        if isinstance(measurement, Pose) and not by_mocap:
            return False
        if self._timeline is None:
            if isinstance(measurement, Pose) == by_mocap:
                self._timeline = Timeline(measurement, self._start(measurement), self._take, _LATEST_S)
            return self._timeline is not None
        belief = self._timeline.add(measurement)
        return belief is not None and belief.accepted

    def estimate(self, t: float | None = None) -> Estimate | None:
        """At the newest measurement, or predicted to a later `t`. None until the filter has settled."""
        if self._timeline is None:
            return None
        belief = self._timeline.newest
        settled_at = belief.mocap_at if self._settings.mode == "mocap" else belief.t
        if settled_at - belief.started < _SETTLE_S:
            return None
        if t is not None:
            belief = _advanced(belief, min(t, belief.t + _LATEST_S))
        x, (north, east, down) = belief.x, map(vec3, belief.p[:3, :3])
        parts = (vec3(x[first : first + 3]) for first in (POSITION, VELOCITY, ANGLES, RATES))
        position, velocity, angles, rates = parts
        mocap = belief.t - belief.mocap_at, belief.innovation, belief.rejected
        return Estimate(belief.t, position, velocity, angles, rates, (north, east, down), *mocap)

    def _start(self, first: Pose | Odometry) -> _Belief:
        belief = _Belief(first.t, np.zeros(kernel.SIZE), np.diag(_SPREADS[:, 0] ** 2), started=first.t)
        if isinstance(first, Pose):
            belief.x[:3], belief.x[ANGLES : ANGLES + 3] = (
                first.position_ned,
                euler_from_quaternion(first.ned_from_body),
            )
            belief.p[:3, :3], belief.mocap_at = self._settings.mocap_position_m**2 * np.eye(3), first.t
        else:  # the place, the heading and the floor are zero by definition
            belief.x[ANGLES : ANGLES + 2], belief.x[ANGLE_OFFSET + 2] = (
                first.roll_pitch_yaw[:2],
                first.roll_pitch_yaw[2],
            )
            belief.x[2], belief.flying = -(first.height_m or 0.0), first.flying
            belief.p[kernel.YAW, kernel.YAW], belief.p[HEIGHT_OFFSET, HEIGHT_OFFSET] = 0.0, _OWN_HEIGHT_M**2
        return belief

    def _take(self, before: _Belief, measurement: Pose | Odometry) -> _Belief:
        belief = _advanced(before, measurement.t)
        if isinstance(measurement, Odometry):
            self._take_odometry(belief, measurement)
            return belief

        # On the ground a spike cannot be told from a move. In the air the estimate is never given up for
        # a pose that disagrees with it: that is what a swapped body looks like.
        settings = self._settings
        surprise = _fuse(belief, kernel.MOCAP_POSITION, measurement.position_ned, settings.mocap_position_m)
        belief.innovation, belief.accepted = surprise, surprise <= _GATES[3]
        if belief.accepted:
            belief.mocap_at = belief.t
            angles = euler_from_quaternion(measurement.ned_from_body)
            if _fuse(belief, kernel.MOCAP_ANGLES, angles, math.radians(settings.mocap_angle_deg)) > _GATES[3]:
                _loosen(belief, ANGLES, 3, 0.0 if belief.flying else 0.02)
        elif not belief.flying and belief.t - belief.mocap_at > _REPLACE_S:
            return self._start(measurement)
        else:
            belief.rejected += 1
        return belief

    def _take_odometry(self, belief: _Belief, own: Odometry) -> None:
        belief.flying, belief.accepted = own.flying, True
        for axis, angle in enumerate(own.roll_pitch_yaw):
            spread = math.hypot(_OWN_ANGLE_RAD, _OWN_DELAY_S * belief.x[RATES + axis])
            if _fuse(belief, kernel.OWN_ANGLES + axis, (angle,), spread) > _GATES[1]:
                # A trim or a compass reset moves the offset; a jolt in flight moves the angle itself.
                _loosen(belief, ANGLES + axis if own.flying and axis < 2 else ANGLE_OFFSET + axis, 1, 3.0)
                _fuse(belief, kernel.OWN_ANGLES + axis, (angle,), spread)
        if own.velocity_m_s is not None:
            _fuse(belief, kernel.OWN_VELOCITY, own.velocity_m_s, self._settings.own_velocity_m_s)
        if (
            own.height_m is not None
            and _fuse(belief, kernel.OWN_HEIGHT, (own.height_m,), _OWN_HEIGHT_M) > _GATES[1]
        ):
            _loosen(belief, HEIGHT_OFFSET, 1, 0.02)  # if it goes on, it is over a table
        if (
            not own.flying and self._settings.mode == "dead_reckoning"
        ):  # nothing else says that it stands still
            belief.x[VELOCITY : VELOCITY + 3] = belief.p[VELOCITY : VELOCITY + 3] = 0.0
            belief.p[:, VELOCITY : VELOCITY + 3] = 0.0


def _advanced(before: _Belief, t: float) -> _Belief:
    belief, span_s = before.copy(), max(t - before.t, 0.0)
    steps = min(math.ceil(span_s / _STEP_S), 500)
    for _ in range(steps):
        kernel.predict(
            belief.x,
            belief.p,
            span_s / steps,
            belief.flying,
            _FLYING_NOISE if belief.flying else _GROUND_NOISE,
        )
    belief.t += span_s
    return belief


def _fuse(belief: _Belief, first: int, values: tuple[float, ...], spread: float) -> float:
    """Take a measurement in, unless it is beyond the gate. Returns its normalised innovation, squared."""
    x, p = belief.x.copy(), belief.p.copy()
    surprise = kernel.correct(x, p, first, np.array(values, np.float64), float(spread**2))
    if surprise <= _GATES[len(values)]:
        belief.x, belief.p = x, p
    return surprise if math.isfinite(surprise) else math.inf


def _loosen(belief: _Belief, first: int, count: int, spread: float) -> None:
    for index in range(first, first + count):
        belief.p[index, index] += spread**2
