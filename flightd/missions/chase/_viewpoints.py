"""Where a chase's camera was for each frame, as the aircraft reports it and the ground's flow corrects it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from estimation._boresight import Boresight, Stance
from estimation.frames import (
    Array,
    Quaternion,
    Vec2,
    Vec3,
    euler_from_quaternion,
    multiply,
    quaternion_from_euler,
    quaternion_from_matrix,
    rotation_matrix,
    vec3,
)
from estimation.history import STEERING_AHEAD_S, PoseHistory
from estimation.state import Attitude, GimbalAttitude, Position
from flightd._tables import Tables
from flightd.topics import GroundFlow
from vision.camera import Calibration, Mount

_RATE_S = 0.08  # over which rates are measured
_STALE_S = 0.1  # the newest report stands in for so long
_STILL = (0.0, 0.0, 0.0)
_ON_GIMBAL = Mount(pitch_deg=0).body_from_camera


@dataclass(frozen=True, slots=True)
class View:
    t: float  # when the frame was really taken
    eye_ned: Array
    ned_from_camera: Array

    def directions(self, lens: Calibration, pixels: Any) -> Array:
        """They are as long as takes them one metre along the camera's axis."""
        return lens.rays(np.array(pixels)) @ self.ned_from_camera.T if len(pixels) else np.zeros((0, 3))

    def on_level(self, lens: Calibration, pixel: Vec2, down_m: float) -> Vec3 | None:
        """Where the line of sight through a pixel meets a level below the camera."""
        (sight,), drop_m = self.directions(lens, [pixel]), down_m - self.eye_ned[2]
        return vec3(self.eye_ned + sight * drop_m / sight[2]) if sight[2] > 0 and drop_m > 0 else None

    def shows(self, lens: Calibration, point_ned: Vec3) -> bool:
        ((x, y),) = lens.project(self.in_camera(np.array([point_ned])))
        return bool(0 <= x < lens.width and 0 <= y < lens.height)

    def in_camera(self, point_ned: Any) -> Array:
        return np.asarray((point_ned - self.eye_ned) @ self.ned_from_camera)


class Viewpoints:
    """Times given to it are frames' stamps."""

    def __init__(self, config: Tables, *, gimbal: bool) -> None:
        self.boresight = Boresight(config.tracker, gimballed=gimbal)
        self._lever, self._mounted = config.camera.mount.position_frd_m, config.camera.mount.body_from_camera
        self._poses, self._gimbal = PoseHistory(ahead_s=STEERING_AHEAD_S), PoseHistory() if gimbal else None
        self._gimbal_on_body, self._newest_t = False, -math.inf

    def add(self, report: Attitude | Position | GimbalAttitude) -> None:
        if not isinstance(report, GimbalAttitude):
            self._poses.add(report)
            self._newest_t = max(self._newest_t, report.t) if isinstance(report, Attitude) else self._newest_t
        elif self._gimbal is not None:
            self._gimbal.add(Attitude(report.t, report.orientation, _STILL))
            self._gimbal_on_body = report.on_body

    def reaches(self, t: float) -> bool:
        return self._poses.reaches(t - self.boresight.delay_s)

    def at(self, t: float) -> View | None:
        """For a frame that the reports have nearly reached, it is the newest that they give."""
        t -= self.boresight.delay_s
        if (reported := self._reported(self._newest_t if 0 < t - self._newest_t < _STALE_S else t)) is None:
            return None
        return View(t, reported[0], self.boresight.corrected(t, reported[1]))

    def true_attitude(self, t: float, ned_from_body: Quaternion) -> Quaternion:
        """Of a body on which a fixed camera, mounted as the config says, would see what this one sees."""
        if self._gimbal is not None:
            return multiply(quaternion_from_euler(0.0, 0.0, -self.boresight.compass), ned_from_body)
        ned_from_camera = self.boresight.corrected(t, rotation_matrix(ned_from_body) @ self._mounted)
        return quaternion_from_matrix(ned_from_camera @ self._mounted.T)

    def turning(self, t: float) -> float:
        """How fast the camera turned."""
        stance = self._stance(t - self.boresight.delay_s)
        return 0.0 if stance is None else math.hypot(*stance.rates_ned)

    def learn(self, flow: GroundFlow, ground_down_m: float) -> None:
        first, second = (self._stance(t - self.boresight.delay_s) for t in (flow.since, flow.t))
        if first and second:
            self.boresight.learn(first, second, np.reshape(flow.corners, (-1, 4)), ground_down_m)

    def results(self) -> dict[str, Any]:
        if not (boresight := self.boresight).pairs:
            return {}
        down, right, about_axis = Rotation.from_matrix(boresight.mounted).as_rotvec(degrees=True).round(1)
        return {
            "camera_errors": {
                "compass_deg": round(math.degrees(boresight.compass), 1),
                "mount_deg": {"roll": float(about_axis), "pitch": float(down), "yaw": float(right)},
                "latency_s": round(boresight.delay_s, 3),
            }
        }

    def _stance(self, t: float) -> Stance | None:
        later_t = min(t + _RATE_S / 2, self._newest_t)
        before, now, later = map(self._reported, (later_t - _RATE_S, t, later_t))
        if before is None or now is None or later is None:
            return None
        turned = later[1] @ before[1].T
        rates = (turned - turned.T)[(2, 0, 1), (1, 2, 0)] / (2 * _RATE_S)
        return Stance(t, now[0], (later[0] - before[0]) / _RATE_S, now[1], rates)

    def _reported(self, t: float) -> tuple[Array, Array] | None:
        """The camera's place and its turn."""
        if (pose := self._poses.at(t)) is None:
            return None
        ned_from_body = rotation_matrix(pose.ned_from_body)
        eye = pose.position_ned + ned_from_body @ self._lever
        if self._gimbal is None:
            return eye, ned_from_body @ self._mounted
        if (orientation := self._gimbal.attitude_at(t, within_s=_STALE_S)) is None:
            return None
        heading = quaternion_from_euler(0.0, 0.0, euler_from_quaternion(pose.ned_from_body)[2])
        turn = multiply(pose.ned_from_body if self._gimbal_on_body else heading, orientation)
        return eye, rotation_matrix(turn) @ _ON_GIMBAL
