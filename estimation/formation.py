"""One extended Kalman filter for our aircraft, the leader and the wind. It also serves with no leader.

Each GPS has a wandering bias in the state, so the camera alone decides where the leader is relative to us.
A late measurement is put in its place among the recent ones, and those after it are applied again.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter

import numpy as np

from estimation import _formation_kernel as k
from estimation._formation_noise import Noise, WingFilterSettings
from estimation.frames import (
    Array,
    Vec3,
    euler_from_quaternion,
    quaternion_from_euler,
    rotation_matrix,
    vec3,
    wrap_angle,
)
from estimation.geodesy import LocalFrame
from estimation.state import Attitude, GlobalPosition, Origin, Position
from estimation.wings import AirData, LeaderPose, LeaderReport, LeaderState, WingEstimate, WingState

__all__ = ["WingFilter", "WingFilterSettings"]

_LATEST_S = 1.0  # a measurement later than this is dropped
_FRESH_S, _LOST_S = 1.0, 5.0
_FLYING_M_S = 7.0
_POSE_GATE, _JUMP_GATE = 30.0, 100.0  # squared spreads
_LOCK_POSES, _LOCK_GAP_S = 5, 0.6
_DOUBT_POSES = 12  # after this many refusals in a row, it is the filter that is wrong
_SLIP_M_S = 0.15
_ATTITUDE_SPREADS = np.array([0.001] * 3 + [0.02] * 3)
_POSITION_SPREADS = np.array([0.1] * 3 + [0.03] * 3)
_MEAN_ONLY = np.empty((0, 0))
_TIME = attrgetter("t")

_Apply = Callable[[Array, Array], bool]


@dataclass(slots=True)
class _Step:
    """A measurement, and the state and covariance just after it."""

    t: float
    apply: _Apply
    x: Array = field(init=False)
    p: Array = field(init=False)


@dataclass(slots=True)
class _Heard:
    attitude: float = -math.inf
    position: float = -math.inf


class WingFilter:
    """`body_from_camera` and `camera_frd_m` are the camera's mount. Making one compiles the kernels."""

    def __init__(
        self,
        settings: WingFilterSettings,
        body_from_camera: Array | None = None,
        camera_frd_m: Vec3 = (0.0, 0.0, 0.0),
    ) -> None:
        self._settings, self._noise = settings, Noise(settings)
        rotation = np.eye(3) if body_from_camera is None else body_from_camera
        self._mount = np.ascontiguousarray(np.column_stack([rotation, camera_frd_m]))
        self._steps: list[_Step] = []
        self._applied = 0  # how many of the steps have their state
        self._heard = {k.OWN: _Heard(), k.LEADER: _Heard()}
        self._origin: Origin | None = None
        self._air: AirData | None = None
        self._seen_at = -math.inf
        self._poses_taken = self._poses_refused = 0  # in a row
        self._warm_up()

    def add(self, message: Attitude | Position | AirData | Origin | LeaderReport | LeaderPose) -> None:
        """Messages may come in any order. The leader's position is of use once our `Origin` is known."""
        base, measured = (
            (k.LEADER, message.measurement) if isinstance(message, LeaderReport) else (k.OWN, message)
        )
        match measured:
            case LeaderPose():
                self._add_pose(measured)
            case Origin():
                self._origin = measured
            case Attitude():
                self._add_attitude(base, measured)
            case Position():
                self._add_position(base, measured.t, measured.position_ned, measured.velocity_ned)
            case GlobalPosition() if origin := self._origin:
                level = LocalFrame(origin.lat_deg, origin.lon_deg).to_local(
                    measured.lat_deg, measured.lon_deg
                )
                down = origin.alt_amsl_m - measured.alt_amsl_m
                self._add_position(base, measured.t, (*level, down), measured.velocity_ned)
            case AirData():
                self._add_air(base, measured)

    def estimate(self, t: float) -> WingEstimate | None:
        """The state at `t`, or None while our own attitude, position or airspeed is missing."""
        if self._air is None or t - self._air.t > _LOST_S or not self._reporting(k.OWN, t):
            return None
        x, _ = self._at(t, with_covariance=False)
        own, leader = _aircraft(x, k.OWN), None
        if (age_s := self._leader_age_s(t)) < _LOST_S:
            body = rotation_matrix(quaternion_from_euler(*own[2]))
            ahead = vec3((x[k.LEADER : k.LEADER + 3] - x[:3]) @ body)
            leader = LeaderState(*_aircraft(x, k.LEADER), ahead, self._locked(t), age_s)
        return WingEstimate(
            t, WingState(*own), self._air.throttle, (x.item(k.WIND), x.item(k.WIND + 1)), leader
        )

    def expect(self, t: float) -> LeaderPose | None:
        """What a frame taken at `t` should show, or None if the leader must be searched for."""
        if not self._locked(t) or t < self._steps[0].t:
            return None
        pose, covariance = k.expect_pose(*self._at(t, with_covariance=True), self._mount)
        return LeaderPose(
            t, vec3(pose[:, 3]), tuple(map(vec3, pose[:, :3])), tuple(map(tuple, covariance.tolist()))
        )

    def _locked(self, t: float) -> bool:
        return self._poses_taken >= _LOCK_POSES and t - self._seen_at < _LOCK_GAP_S

    def _reporting(self, base: int, t: float) -> bool:
        heard = self._heard[base]
        return t - heard.attitude < _FRESH_S and t - heard.position < _FRESH_S

    def _leader_age_s(self, t: float) -> float:
        heard = self._heard[k.LEADER]
        return t - max(min(heard.attitude, heard.position), self._seen_at)

    def _add_attitude(self, base: int, attitude: Attitude) -> None:
        roll, pitch, yaw = euler_from_quaternion(attitude.ned_from_body)
        (p, q, r), cos, sin = attitude.rates_frd, math.cos(roll), math.sin(roll)
        turn = (q * sin + r * cos) / max(math.cos(pitch), 0.1)
        values = np.array([roll, pitch, yaw, p + turn * math.sin(pitch), q * cos - r * sin, turn])
        state, bias = base + k.ANGLES, base + k.ANGLE_BIAS
        self._restart_if_lost(base, attitude.t)
        if self._insert(
            attitude.t, lambda x, p: k.observe(x, p, state, bias, values, _ATTITUDE_SPREADS, math.inf)
        ):
            self._heard[base].attitude = max(self._heard[base].attitude, attitude.t)

    def _add_position(self, base: int, t: float, position: Vec3, velocity: Vec3) -> None:
        values, bias = np.array([*position, *velocity], np.float64), base + k.POSITION_BIAS
        self._restart_if_lost(base, t)
        if self._insert(t, lambda x, p: k.observe(x, p, base, bias, values, _POSITION_SPREADS, _JUMP_GATE)):
            self._heard[base].position = max(self._heard[base].position, t)

    def _add_air(self, base: int, air: AirData) -> None:
        if air.airspeed_m_s > _FLYING_M_S and self._reporting(base, air.t):
            self._insert_air(base, air.t, float(air.airspeed_m_s), self._settings.airspeed_m_s)
            if base == k.OWN and self._air is not None and self._applied:
                x = self._steps[self._applied - 1].x
                yaw = x[k.ANGLES + 2]
                self._noise.feel(
                    x[k.GUST] * math.cos(yaw) + x[k.GUST + 1] * math.sin(yaw), max(air.t - self._air.t, 0)
                )
        if base == k.OWN:
            self._air = air

    def _insert_air(self, base: int, t: float, airspeed_m_s: float, spread: float) -> None:
        slip = _SLIP_M_S + 0.3 * self._noise.gust_m_s
        self._insert(t, lambda x, p: k.observe_air(x, p, base, airspeed_m_s, spread, slip))

    def _add_pose(self, pose: LeaderPose) -> None:
        t = pose.t
        leader_reports = self._reporting(k.LEADER, t)
        leader_lost = not leader_reports and self._leader_age_s(t) > _LOST_S
        if leader_lost or not self._reporting(k.OWN, t) or t < self._steps[0].t:
            return
        seen = np.fromiter(chain(pose.position_m, *pose.camera_from_leader, *pose.covariance), np.float64, 48)
        x, p = self._at(t, with_covariance=True)
        if not k.observe_pose(x, p, self._mount, seen, _POSE_GATE):
            self._poses_refused += 1
            if self._poses_refused >= _DOUBT_POSES and leader_reports:
                self._restart(k.LEADER, t)
            return
        self._insert(t, lambda x, p: k.observe_pose(x, p, self._mount, seen, math.inf), (x, p))
        if not leader_reports:  # no airspeed is heard, but it still flies where it points
            self._insert_air(k.LEADER, t, 0.0, 1e6)
        self._poses_taken = self._poses_taken + 1 if t - self._seen_at < _LOCK_GAP_S else 1
        self._seen_at, self._poses_refused = max(self._seen_at, t), 0

    def _restart_if_lost(self, base: int, t: float) -> None:
        heard = self._heard[base]
        if t - max(heard.attitude, heard.position, self._seen_at) > _LOST_S:
            self._restart(base, t)

    def _restart(self, base: int, t: float) -> None:
        def forget(x: Array, p: Array) -> bool:
            x[base + k.PUSH : base + k.LEADER] = 0.0
            self._noise.forget(p, base, base + k.LEADER)
            return True

        self._insert(t, forget)
        self._poses_taken = self._poses_refused = 0

    def _insert(self, t: float, apply: _Apply, result: tuple[Array, Array] | None = None) -> bool:
        """`result` is the state after it, if it has just been worked out from the steps before."""
        steps = self._steps
        if not steps or t - steps[-1].t > _LOST_S:
            first = _Step(t - _LATEST_S, apply)
            first.x, first.p = np.zeros(k.SIZE), np.diag(self._noise.prior)
            steps[:], self._applied = [first], 1
        if (index := self._index(t)) == 0:
            return False
        steps.insert(index, step := _Step(t, apply))
        self._applied = min(self._applied, index)
        if result is not None:
            (step.x, step.p), self._applied = result, index + 1
        if (old := self._index(steps[-1].t - _LATEST_S) - 1) > 0:
            self._catch_up(old + 1)
            del steps[:old]
            self._applied -= old
        return True

    def _index(self, t: float) -> int:
        return bisect_right(self._steps, t, key=_TIME)

    def _catch_up(self, count: int) -> None:
        for index in range(self._applied, count):
            step = self._steps[index]
            step.x, step.p = self._advanced(self._steps[index - 1], step.t, with_covariance=True)
            step.apply(step.x, step.p)
        self._applied = max(self._applied, count)

    def _at(self, t: float, *, with_covariance: bool) -> tuple[Array, Array]:
        count = max(self._index(t), 1)
        if count > self._applied:
            self._catch_up(count)
        return self._advanced(self._steps[count - 1], t, with_covariance=with_covariance)

    def _advanced(self, step: _Step, t: float, *, with_covariance: bool) -> tuple[Array, Array]:
        x, p = step.x.copy(), step.p.copy() if with_covariance else _MEAN_ONLY
        k.predict(x, p, float(t - step.t), self._noise.decay, self._noise.per_second)
        return x, p

    def _warm_up(self) -> None:
        x, p = np.zeros(k.SIZE), np.eye(k.SIZE)
        k.predict(x, p, 0.1, self._noise.decay, self._noise.per_second)
        k.observe(x, p, k.OWN, k.POSITION_BIAS, np.zeros(6), _POSITION_SPREADS, 1.0)
        k.observe_air(x, p, k.OWN, 1.0, 1.0, 1.0)
        k.expect_pose(x, p, self._mount)
        k.observe_pose(x, p, self._mount, np.zeros(48), 1.0)


def _aircraft(x: Array, base: int) -> tuple[Vec3, Vec3, Vec3, float]:
    s = x[base : base + k.LEADER].tolist()
    north, east, down, v_north, v_east, v_down, roll, pitch, yaw = s[: k.RATES]
    air = v_north - x[k.WIND] - s[k.GUST], v_east - x[k.WIND + 1] - s[k.GUST + 1], v_down
    airspeed = math.hypot(*air) * (1 + s[k.SCALE])
    return (north, east, down), (v_north, v_east, v_down), (roll, pitch, wrap_angle(yaw)), airspeed
