"""Where a pad is and how it moves, in the frame that the aircraft flies by.

A vehicle's velocity turns with its body, and the pad shows that turn at once. So the track follows a bend
long before the positions alone would reveal it, and coasts round it when the pad is hidden.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimation.frames import Array, Vec3, rotation_matrix, vec3, wrap_angle
from estimation.sightings import PadSighting
from estimation.state import Pose, Stamped

_POSITION, _VELOCITY, _PUSH, _YAW, _TURN = slice(0, 3), slice(3, 5), slice(5, 7), 7, 8
_MEASURED = [0, 1, 2, _YAW]
_AT_FIRST = np.array([0, 0, 0, 3.0, 3.0, 0.2, 0.2, 0, 0.2]) ** 2
_A_SECOND = np.array([0.004, 0.004, 0.03, 0.02, 0.02, 0.02, 0.02, 0.003, 0.01]) ** 2
_A_SECOND_AT_SPEED = np.array([0, 0, 0.005, 0.02, 0.02, 0.06, 0.06, 0, 0.12]) ** 2  # for each m/s, squared
_PUSH_S = 2.0  # a driver does not keep accelerating
_POSE_RAD, _POSE_M, _YAW_RAD = (
    math.radians(0.3),
    0.008,
    math.radians(0.3),
)  # the aircraft's own, frame to frame
_GATE, _REJECTIONS = 40.0, 3
_STEP_S, _FORGET_S = 0.1, 6.0


@dataclass(frozen=True, slots=True)
class PadState(Stamped):
    position_ned: Vec3 = (0.0, 0.0, 0.0)
    velocity_ned: Vec3 = (0.0, 0.0, 0.0)
    acceleration_ned: Vec3 = (0.0, 0.0, 0.0)
    yaw: float = 0.0
    yaw_rate: float = 0.0
    speed_error_m_s: float = 0.0  # the standard deviation of its velocity


class PadTrack:
    """An extended Kalman filter. Sightings must come in order."""

    def __init__(self) -> None:
        self._t = -math.inf
        self._x, self._p = np.zeros(9), np.zeros((9, 9))
        self._rejected = 0

    def add(self, seen: PadSighting, pose: Pose) -> bool:
        """`pose` is the aircraft's when the picture was taken. Returns whether the sighting was believed."""
        ned_from_body = rotation_matrix(pose.ned_from_body)
        away, top = (
            ned_from_body @ seen.position_frd,
            ned_from_body @ rotation_matrix(seen.body_from_pad)[:, 0],
        )
        measured = np.append(pose.position_ned + away, math.atan2(top[1], top[0]))
        covariance, noise = np.array(seen.covariance), np.zeros((4, 4))
        noise[:3, :3] = ned_from_body @ covariance[:3, :3] @ ned_from_body.T + _POSE_M**2 * np.eye(3)
        noise[:3, :3] += _POSE_RAD**2 * (away @ away * np.eye(3) - np.outer(away, away))
        noise[3, 3] = covariance[5, 5] + _YAW_RAD**2

        if seen.t - self._t > _FORGET_S or self._rejected >= _REJECTIONS:
            self._t, self._x, self._p, self._rejected = seen.t, np.zeros(9), np.diag(_AT_FIRST), 0
            self._x[_MEASURED], self._p[np.ix_(_MEASURED, _MEASURED)] = measured, noise
            return True
        x, p = self._predicted(seen.t)
        innovation = measured - x[_MEASURED]
        innovation[3] = wrap_angle(innovation[3])
        inverse = np.linalg.inv(p[np.ix_(_MEASURED, _MEASURED)] + noise)
        if not innovation @ inverse @ innovation < _GATE:
            self._rejected += 1
            return False
        gain = p[:, _MEASURED] @ inverse
        p -= gain @ p[_MEASURED]
        self._t, self._x, self._p, self._rejected = seen.t, x + gain @ innovation, (p + p.T) / 2, 0
        return True

    def at(self, t: float) -> PadState | None:
        """None before the first sighting, and long after the last."""
        if t - self._t > _FORGET_S:
            return None
        x, p = self._predicted(t)
        (north, east), turn = x[_VELOCITY].tolist(), float(x[_TURN])
        push_north, push_east = x[_PUSH].tolist()
        return PadState(
            t,
            vec3(x[_POSITION]),
            (north, east, 0.0),
            (push_north - turn * east, push_east + turn * north, 0.0),
            wrap_angle(float(x[_YAW])),
            turn,
            math.sqrt(np.trace(p[_VELOCITY, _VELOCITY])),
        )

    def _predicted(self, t: float) -> tuple[Array, Array]:
        x, p, steps = self._x.copy(), self._p.copy(), math.ceil((t - self._t) / _STEP_S)
        for _ in range(steps):
            dt, (north, east), turn = (t - self._t) / steps, x[_VELOCITY], x[_TURN]
            rate = np.zeros((9, 9))  # the state's rate of change is this times the state
            rate[0, 3] = rate[1, 4] = rate[3, 5] = rate[4, 6] = rate[_YAW, _TURN] = 1.0
            rate[3, 4], rate[4, 3], rate[5, 5], rate[6, 6] = -turn, turn, -1 / _PUSH_S, -1 / _PUSH_S
            x = x + dt * rate @ (x + dt / 2 * rate @ x)
            rate[_VELOCITY, _TURN] = -east, north
            step = np.eye(9) + dt * rate + dt**2 / 2 * rate @ rate
            p = step @ p @ step.T + np.diag(_A_SECOND + _A_SECOND_AT_SPEED * (north**2 + east**2)) * dt
        return x, p
