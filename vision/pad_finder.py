"""Follows a pad from frame to frame."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array, Quaternion, quaternion_from_matrix, rotation_matrix, vec3, wrap_angle
from estimation.sightings import PadSighting
from vision.camera import Calibration, Mount
from vision.pad import Pad
from vision.pad_pose import PadPose, locate_pad
from vision.tags import Tag, TagDetector

_CONFIRM = 3  # frames that must agree before the pad is believed
_LOST_S, _LOST_FRAMES = 0.6, 3
_FASTEST_M_S = 12.0  # relative to the aircraft, until that has been measured
_TAG_PX = 26  # the picture is shrunk while the tags to be read stay this large
_SQUARE = np.array([(-1, -1, 0), (-1, 1, 0), (1, 1, 0), (1, -1, 0)]) / 2


@dataclass(frozen=True, slots=True, eq=False)
class _Track:
    """The pad as seen from the camera, in the level frame of the aircraft's attitude."""

    t: float
    position: Array
    velocity: Array
    yaw: float
    hits: int
    misses: int = 0

    def at(self, t: float) -> Array:
        return self.position + self.velocity * (t - self.t)

    def leeway_m(self, t: float) -> float:
        """How far from `at` it can be."""
        dt = t - self.t
        speed_m_s = _FASTEST_M_S if self.hits == 1 else 0.5 + 2.5 * dt
        return 0.01 + 0.08 * float(np.linalg.norm(self.position)) + speed_m_s * dt


class PadFinder:
    """Reports the pad only once several frames agree on it, and then looks only where it should be.

    So a misread id or a ghost in one frame is never reported. `lens` must fit the pictures.
    """

    def __init__(self, pad: Pad, lens: Calibration, mount: Mount) -> None:
        self._pad, self._lens, self._detector = pad, lens, TagDetector(pad.family)
        self._body_from_camera, self._lever = mount.body_from_camera, np.array(mount.position_frd_m)
        self._corners = np.array([np.pad(pad.corners(tag), ((0, 0), (0, 1))) for tag in pad.layout])
        self._track: _Track | None = None

    @property
    def locked(self) -> bool:
        return self._track is not None and self._track.hits >= _CONFIRM

    def find(self, t: float, image: NDArray[np.uint8], ned_from_body: Quaternion) -> PadSighting | None:
        """`ned_from_body` is the attitude at `t`. Its yaw may count from anywhere."""
        level_from_camera = rotation_matrix(ned_from_body) @ self._body_from_camera
        if (track := self._track) and track.misses >= _LOST_FRAMES and t - track.t > _LOST_S:
            self._track = None
        tags, pixel = self._detect(t, image, level_from_camera)
        poses = locate_pad(self._pad, tags, self._lens, level_from_camera, pixel=pixel)
        candidates = [(pose, _first_sight(t, pose, level_from_camera)) for pose in poses]

        for pose, seen in candidates:
            if self._track is not None and _follows(self._track, seen):
                self._track = _continued(self._track, seen)
                return self._sighting(t, pose) if self.locked else None
        if candidates and not self.locked:
            self._track = candidates[0][1]
        elif self._track is not None:
            self._track = replace(self._track, misses=self._track.misses + 1)
        return None

    def _detect(self, t: float, image: NDArray[np.uint8], level_from_camera: Array) -> tuple[list[Tag], int]:
        if self._track is None or not self.locked:
            return self._detector.detect(image), 1
        (left, top, right, bottom), shrink = self._window(self._track, t, level_from_camera)
        width, height = (right - left) // shrink, (bottom - top) // shrink
        if width <= 0 or height <= 0:
            return [], 1
        part = image[top : top + height * shrink, left : left + width * shrink]
        grey = part if part.ndim == 2 else cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
        small = np.asarray(cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA), np.uint8)
        x0, y0 = left + (shrink - 1) / 2, top + (shrink - 1) / 2
        return [
            Tag(tag.id, tuple((x0 + shrink * x, y0 + shrink * y) for x, y in tag.corners_px))
            for tag in self._detector.detect(small)
        ], shrink

    def _window(self, track: _Track, t: float, level_from_camera: Array) -> tuple[list[int], int]:
        """The part of the picture that holds the pad, and how far it may be shrunk."""
        lens, centre = self._lens, track.at(t)
        cos, sin = math.cos(track.yaw), math.sin(track.yaw)
        camera_from_pad = level_from_camera.T @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        outline = _SQUARE * (self._pad.size_m + 2 * track.leeway_m(t))
        points = np.concatenate([outline, *self._corners]) @ camera_from_pad.T + centre @ level_from_camera
        pixels, limits = lens.project(points), np.array([lens.width, lens.height])
        window = [0, 0, lens.width, lens.height]
        if np.isfinite(pixels[:4]).all():
            box = np.clip([pixels[:4].min(axis=0), pixels[:4].max(axis=0) + 1], 0, limits)
            window = box.astype(int).ravel().tolist()

        # Shrink to the third largest tag in view, so that it never rests on one. After a miss, look closely.
        quads = pixels[4:].reshape(-1, 4, 2)
        in_view = quads[((quads >= 0) & (quads < limits)).all(axis=(1, 2))]
        sides = np.sort(np.linalg.norm(in_view[:, 0] - in_view[:, 1], axis=1))[-3:]
        shrink = int(sides[0] // _TAG_PX) if len(sides) and not track.misses else 1
        return window, max(shrink, 1)

    def _sighting(self, t: float, pose: PadPose) -> PadSighting:
        turn = np.eye(6)
        turn[:3, :3] = self._body_from_camera
        return PadSighting(
            t,
            vec3(self._lever + self._body_from_camera @ pose.position),
            quaternion_from_matrix(self._body_from_camera @ pose.camera_from_pad),
            tuple(map(tuple, (turn @ pose.covariance @ turn.T).tolist())),
            tuple(tag.id for tag in pose.tags),
        )


def _first_sight(t: float, pose: PadPose, level_from_camera: Array) -> _Track:
    top = level_from_camera @ pose.camera_from_pad[:, 0]
    return _Track(t, level_from_camera @ pose.position, np.zeros(3), math.atan2(top[1], top[0]), hits=1)


def _follows(track: _Track, seen: _Track) -> bool:
    turned = abs(wrap_angle(seen.yaw - track.yaw))
    near = math.dist(seen.position, track.at(seen.t)) < track.leeway_m(seen.t)
    return seen.t > track.t and near and turned < 0.15 + 1.5 * (seen.t - track.t)


def _continued(track: _Track, seen: _Track) -> _Track:
    dt = seen.t - track.t
    share = 1.0 if track.hits == 1 else dt / (dt + 0.1)
    velocity = track.velocity + share * (seen.position - track.at(seen.t)) / dt
    return replace(seen, velocity=velocity, hits=track.hits + 1)
