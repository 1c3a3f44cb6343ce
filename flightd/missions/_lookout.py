"""Feeds the tracker from the bus, and says where the subject is."""

import logging
import math
from collections import deque
from typing import Any

import numpy as np

from estimation.frames import (
    Array,
    Vec2,
    euler_from_quaternion,
    multiply,
    quaternion_from_euler,
    rotation_matrix,
    vec3,
)
from estimation.geodesy import LocalFrame
from estimation.history import STEERING_AHEAD_S, PoseHistory
from estimation.state import Attitude, Beacon, GimbalAttitude, Pose, Position
from estimation.subject import Subject, SubjectState
from estimation.tracks import Track, Tracker
from flightd import topics
from flightd._perception import calibration_for
from flightd._tables import Tables
from flightd.bus import Bus, Topic
from flightd.topics import Detections, Phase, Pick, PickAnswer, Tracks
from vision.camera import Calibration, Mount

_log = logging.getLogger(__name__)

_MOST_BLOBS = 200  # a picture with more has the wrong colour range, and the largest are kept
_SIZE_FACTOR = 4.0  # a blob this much wider or narrower than an object would look there is something else
_BEACON_M = 3.0  # where it gives no accuracy
_RATE_S, _TIMING_S = 0.1, 0.015  # over which a rate is measured; the doubt in a frame's time
_PICK_RAD = 0.12  # a fingertip
_STILL = (0.0, 0.0, 0.0)


class Lookout:
    def __init__(
        self, bus: Bus, config: Tables, *, gimbal: bool, beacon: bool, beacon_id: int | None
    ) -> None:
        self._bus, self._config, self._beacon_id = bus, config, beacon_id
        wanted: list[Topic[Any]] = [
            topics.ATTITUDE,
            topics.POSITION,
            topics.DETECTIONS,
            topics.GIMBAL,
            topics.PICK,
        ]
        self._inbox = bus.subscribe(*wanted, *[topics.BEACON] * beacon, size=2000)
        self._poses, self._gimbal = PoseHistory(ahead_s=STEERING_AHEAD_S), PoseHistory() if gimbal else None
        self._gimbal_on_body = False
        self._tracker, self._subject, self._level_m = Tracker(config.tracker), Subject((0.0, 0.0), 0.0), 0.0
        self._views: deque[tuple[float, Calibration, Array, Array]] = deque(maxlen=90)  # of recent frames
        self._begun = False

    def begin(self, hint_ne: Vec2, hint_m: float, ground_down_m: float) -> None:
        self._begun, self._level_m = True, ground_down_m - self._config.tracker.height_m
        self._tracker = Tracker(self._config.tracker, ground_down_m, gimballed=self._gimbal is not None)
        self._subject = Subject(hint_ne, self._level_m, hint_m)

    def subject(self, now: float) -> SubjectState | None:
        if (state := self._subject.update(now, self._tracker.tracks(now))) is not None:
            self._bus.publish(topics.SUBJECT, state)
        return state

    def results(self) -> dict[str, Any]:
        return {"beacon_fixes_rejected": self._subject.beacon_rejections}

    async def run(self) -> None:
        waiting = deque[Detections](maxlen=30)
        while True:
            match message := await self._inbox.get():
                case Attitude() | Position():
                    self._poses.add(message)
                case GimbalAttitude() if self._gimbal is not None:
                    self._gimbal.add(Attitude(message.t, message.orientation, _STILL))
                    self._gimbal_on_body = message.on_body
                case Detections() if self._begun:
                    waiting.append(message)
                case Beacon() if self._begun:
                    self._hear(message)
                case Pick() if self._views:
                    self._pick(message)
            while waiting and self._poses.reaches(waiting[0].t):
                seen = waiting.popleft()
                if (pose := self._poses.at(seen.t)) and (camera := self._ned_from_camera(pose)) is not None:
                    self._see(seen, pose, camera)

    def _ned_from_camera(self, pose: Pose) -> Array | None:
        if self._gimbal is None:
            return rotation_matrix(pose.ned_from_body) @ self._config.camera.mount.body_from_camera
        if (orientation := self._gimbal.attitude_at(pose.t, within_s=0.1)) is None:
            return None
        heading = quaternion_from_euler(0.0, 0.0, euler_from_quaternion(pose.ned_from_body)[2])
        turn = multiply(pose.ned_from_body if self._gimbal_on_body else heading, orientation)
        return rotation_matrix(turn) @ Mount(pitch_deg=0).body_from_camera

    def _see(self, seen: Detections, pose: Pose, ned_from_camera: Array) -> None:
        camera = self._config.camera
        lens = calibration_for(camera.lens, seen.width, seen.height)
        eye = pose.position_ned + rotation_matrix(pose.ned_from_body) @ camera.mount.position_frd_m
        self._views.append((seen.t, lens, eye, ned_from_camera))
        # The centre of a blob that the picture's edge cuts is not the object's.
        blobs = sorted(
            (blob for blob in seen.blobs if not blob.touches_edge), key=lambda blob: -blob.area_px
        )[:_MOST_BLOBS]
        directions = np.zeros((0, 3))
        if blobs:
            directions = lens.rays(np.array([blob.centre_px for blob in blobs])) @ ned_from_camera.T
            depths_m = (self._level_m - eye[2]) / np.maximum(directions[:, 2], 1e-3)
            sizes = (
                np.sqrt([blob.area_px for blob in blobs])
                * depths_m
                / lens.matrix[0, 0]
                / self._config.tracker.size_m
            )
            directions = directions[(sizes > 1 / _SIZE_FACTOR) & (sizes < _SIZE_FACTOR)]
        self._tracker.update(seen.t, vec3(eye), directions, self._smear_rad(seen.t, pose))
        self._bus.publish(topics.TRACKS, Tracks(seen.t, tuple(self._tracker.tracks())))

    def _smear_rad(self, t: float, pose: Pose) -> float:
        """A frame taken in a roll is trusted less, or the roll would pass for the subject's move."""
        if self._gimbal is not None or (before := self._poses.attitude_at(t - _RATE_S, within_s=0.1)) is None:
            return 0.0
        turned = 2 * math.acos(min(abs(float(np.dot(before, pose.ned_from_body))), 1.0))
        return turned / _RATE_S * _TIMING_S

    def _pick(self, pick: Pick) -> None:
        """The track that lay nearest the line of sight, when the picture that was tapped was taken."""
        t, lens, eye, ned_from_camera = min(self._views, key=lambda view: abs(view[0] - pick.t))
        sight = ned_from_camera @ lens.rays(np.array([pick.pixel]))[0]

        def off_rad(track: Track) -> float:
            away = track.position_ned - np.multiply(track.velocity_ned, self._views[-1][0] - t) - eye
            return float(np.arctan2(np.linalg.norm(np.cross(away, sight)), away @ sight))

        if (nearest := min(self._tracker.tracks(), key=off_rad, default=None)) and off_rad(
            nearest
        ) < _PICK_RAD:
            self._subject.choose(nearest.id)
            answer = PickAnswer(pick.t, True, f"The subject is now track {nearest.id}")
        else:
            answer = PickAnswer(pick.t, False, "Nothing is tracked where you tapped")
        self._bus.publish(topics.PICK_ANSWER, answer)
        self._bus.publish(topics.PHASE, Phase(self._views[-1][0], answer.text))

    def _hear(self, beacon: Beacon) -> None:
        self._beacon_id = self._beacon_id or beacon.system
        if (origin := self._bus.latest(topics.ORIGIN)) is None or beacon.system != self._beacon_id:
            return
        place = LocalFrame(origin.lat_deg, origin.lon_deg).to_local(beacon.lat_deg, beacon.lon_deg)
        velocity, before = beacon.velocity_ned and beacon.velocity_ned[:2], self._subject.beacon_rejections
        self._subject.hear(beacon.t, place, velocity, min(max(beacon.accuracy_m or _BEACON_M, 1.0), 15.0))
        if (before, self._subject.beacon_rejections) == (0, 1):
            _log.warning(
                "The beacon has jumped further than its bearer can have moved. Such fixes are ignored."
            )
