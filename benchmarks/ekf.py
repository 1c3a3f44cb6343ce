"""The joint filter of the follower, the leader and the wind: 59 states."""

import copy
import math
import sys
from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks._harness import Row, benchmark, cpu_times, race
from estimation import _formation_kernel as k
from estimation.formation import WingFilter, WingFilterSettings
from estimation.frames import Array, quaternion_from_euler, vec3
from estimation.geodesy import LocalFrame
from estimation.state import Attitude, GlobalPosition, Origin, Position
from estimation.wings import GRAVITY_M_S2, AirData, LeaderPose, LeaderReport

_BODY_FROM_CAMERA = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
_SPEED_M_S, _AHEAD_M, _START_S, _FRAME_S, _FRAMES = 13.0, 10.0, 5.0, 1 / 30, 25
_SPREADS = np.array([0.04, 0.04, 0.3, 0.04, 0.04, 0.03])
_AXES = np.eye(3)


def _flying() -> WingFilter:
    """After five seconds of both aircraft's telemetry."""
    joint, velocity = WingFilter(WingFilterSettings(), _BODY_FROM_CAMERA), (_SPEED_M_S, 0.0, 0.0)
    joint.add(Origin(0.0, 47.0, 8.0, 400.0))
    for t in np.linspace(0, _START_S, 51).tolist():
        level, air = Attitude(t, quaternion_from_euler(0, 0, 0), (0.0, 0.0, 0.0)), AirData(t, _SPEED_M_S, 0.5)
        place = GlobalPosition(
            t, *LocalFrame(47, 8).to_geodetic(_SPEED_M_S * t + _AHEAD_M, 0), 460, 60, velocity
        )
        for message in (level, Position(t, (_SPEED_M_S * t, 0.0, -60.0), velocity), air):
            joint.add(message)
        for report in (level, place, air):
            joint.add(LeaderReport(t, report))
    return joint


def _poses() -> list[LeaderPose]:
    covariance = tuple(map(tuple, np.diag(_SPREADS**2).tolist()))
    return [
        LeaderPose(
            _START_S + frame * _FRAME_S,
            vec3(noise[:3] + np.array([0, 0, _AHEAD_M])),
            tuple(map(vec3, Rotation.from_rotvec(noise[3:]).as_matrix() @ _BODY_FROM_CAMERA.T)),
            covariance,
        )
        for frame, noise in enumerate(np.random.default_rng(0).normal(0, _SPREADS, (_FRAMES, 6)), start=1)
    ]


def _attitude(angles: Array) -> tuple[Array, Array]:
    """The rotation, and as columns the axes about which roll, pitch and yaw turn it."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles).tolist(), np.sin(angles).tolist()
    rotation = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.array(rotation), np.array([[cy * cp, -sy, 0], [sy * cp, cy, 0], [-sp, 0, 1]])


def _skew(v: Array) -> Array:
    x, y, z = v.tolist()
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


class _Model:
    """The same model in NumPy, for FilterPy. What never changes is worked out once."""

    def __init__(self, decay: Array) -> None:
        self._kept, self.f, self.h = 1 / (1 + decay * _FRAME_S), np.eye(k.SIZE), np.zeros((6, k.SIZE))
        for base in (k.OWN, k.LEADER):
            for state, rate in ((k.POSITION, k.VELOCITY), (k.VELOCITY, k.PUSH), (k.ANGLES, k.RATES)):
                self.f[base + state : base + state + 3, base + rate : base + rate + 3] = _FRAME_S * _AXES
        self.f *= self._kept[:, None]
        self.h[3:, k.BORESIGHT :] = -_AXES

    def advance(self, x: Array) -> Array:
        """Also sets `f`."""
        for base in (k.OWN, k.LEADER):
            position, velocity, angles, rates, push = x[base : base + k.POSITION_BIAS].reshape(5, 3)
            yaw = angles[2] + rates[2] * _FRAME_S / 2
            cos, sin, right = math.cos(yaw), math.sin(yaw), push[1] + GRAVITY_M_S2 * math.tan(angles[0])
            gain = np.array([cos * push[0] - sin * right, sin * push[0] + cos * right, push[2]]) * _FRAME_S
            position += (velocity + gain / 2) * _FRAME_S
            velocity += gain
            angles += rates * _FRAME_S
            cos, sin = _FRAME_S * math.cos(angles[2]), _FRAME_S * math.sin(angles[2])
            rows, columns = base + k.VELOCITY, base + k.PUSH
            self.f[rows : rows + 2, columns : columns + 2] = (cos, -sin), (sin, cos)
        return x * self._kept

    def residual(self, x: Array, seen: LeaderPose) -> Array:
        """Also sets `h`."""
        own, own_axes = _attitude(x[k.ANGLES : k.RATES])
        leader, leader_axes = _attitude(x[k.LEADER + k.ANGLES : k.LEADER + k.RATES])
        into_camera = (own @ _BODY_FROM_CAMERA @ _attitude(x[k.BORESIGHT :])[0]).T
        position, own_axes = into_camera @ (x[k.LEADER : k.LEADER + 3] - x[:3]), into_camera @ own_axes
        h, swing = self.h, _skew(position)
        h[:3, :3], h[:3, k.LEADER : k.LEADER + 3], h[:3, k.BORESIGHT :] = -into_camera, into_camera, swing
        h[:3, k.ANGLES : k.RATES], h[3:, k.ANGLES : k.RATES] = swing @ own_axes, -own_axes
        h[3:, k.LEADER + k.ANGLES : k.LEADER + k.RATES] = into_camera @ leader_axes
        turn = cv2.Rodrigues(seen.camera_from_leader @ (into_camera @ leader).T)[0]
        return np.concatenate([seen.position_m - position, turn[:, 0]])


@benchmark
def ekf() -> Iterator[Row]:
    """One frame: predict, and take in the camera's pose.

    Ours is `WingFilter.add`, with its gate and history.
    """
    try:
        from filterpy.kalman import KalmanFilter
    except ImportError:
        print("Skipping ekf: pip install filterpy", file=sys.stderr)
        return
    flying, poses = _flying(), _poses()
    start, model = flying._at(_START_S, with_covariance=True), _Model(flying._noise.decay)
    theirs = KalmanFilter(k.SIZE, 6)
    theirs.F, theirs.H, theirs.Q = model.f, model.h, np.diag(flying._noise.per_second * _FRAME_S)

    def ours() -> tuple[Array, Array]:
        joint = copy.copy(flying)
        joint._steps = flying._steps.copy()
        for pose in poses:
            joint.add(pose)
        return joint._at(poses[-1].t, with_covariance=True)

    def peer() -> tuple[Array, Array]:
        """As an error-state filter, which is how FilterPy takes a model that is not linear."""
        x, theirs.P = start[0].copy(), start[1]
        for pose in poses:
            x, theirs.x = model.advance(x), np.zeros(k.SIZE)
            theirs.predict()
            theirs.update(model.residual(x, pose), np.array(pose.covariance))
            x += theirs.x
        return x, theirs.P

    def matrices_alone() -> None:
        theirs.P = start[1]
        for _ in poses:
            theirs.predict()
            theirs.update(_SPREADS)

    def agree(a: tuple[Array, Array], b: tuple[Array, Array]) -> bool:
        return all(np.allclose(one, other, rtol=1e-6, atol=1e-7) for one, other in zip(a, b, strict=True))

    row = race("ekf", ours, "FilterPy", peer, agree=agree, per=_FRAMES)
    ours_s, alone_s = cpu_times(ours, matrices_alone)
    yield replace(row, figures={"ratio_without_its_model": alone_s / ours_s})
