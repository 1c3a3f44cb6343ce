"""Follows a pad from frame to frame."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array, Quaternion, quaternion_from_matrix, rotation_matrix, vec3, wrap_angle
from estimation.sightings import PadSighting
from vision._tag_kernel import follow
from vision.camera import Calibration, Mount
from vision.pad import Pad
from vision.pad_pose import PadPose, locate_pad
from vision.tags import Tag, TagDetector, tag_cells

_CONFIRM = 3  # frames that must agree before the pad is believed
_LOST_S, _LOST_FRAMES = 0.6, 3
_FASTEST_M_S = 12.0  # relative to the aircraft, until that has been measured
_TAG_PX = 26  # the picture is shrunk while the tags to be read stay this large
_SMALLEST_PX = 15  # of a tag that is worth following
_MOST_FOLLOWED = 8  # the largest; smaller ones add little
_ENOUGH_TAGS = 3  # so that the pose never rests on one while more are in view
_SQUARE = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) / 2


@dataclass(frozen=True, slots=True, eq=False)
class _Track:
    """The pad as seen from the camera, in the level frame of the aircraft's attitude."""

    t: float
    position: Array
    velocity: Array
    yaw: float
    tags: int  # how many it was last seen by
    hits: int
    misses: int = 0

    def at(self, t: float) -> Array:
        return self.position + self.velocity * (t - self.t)

    def leeway_m(self, t: float) -> float:
        """How far from `at` it can be."""
        dt = t - self.t
        speed_m_s = _FASTEST_M_S if self.hits == 1 else 0.5 + 2.5 * dt
        return 0.01 + 0.08 * math.hypot(*self.position.tolist()) + speed_m_s * dt


class PadFinder:
    """Reports the pad only once several frames agree on it, and then looks only where it should be.

    So a misread id or a ghost in one frame is never reported. `lens` must fit the pictures. Making one
    compiles the kernels, or loads them.
    """

    def __init__(self, pad: Pad, lens: Calibration, mount: Mount) -> None:
        self._pad, self._lens, self._detector = pad, lens, TagDetector(pad.family)
        self._body_from_camera, self._lever = mount.body_from_camera, np.array(mount.position_frd_m)
        self._corners = np.concatenate([np.pad(pad.corners(tag), ((0, 0), (0, 1))) for tag in pad.layout])
        ringed = [np.pad(tag_cells(pad.family, tag.id), 1, constant_values=True) for tag in pad.layout]
        self._cells = np.ascontiguousarray(ringed)
        self._track: _Track | None = None
        self._warm_up()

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
        """The tags, and the size of pixel that would have shown them, to which their corners are trusted."""
        if (track := self._track) is None or not self.locked:
            return self._detector.detect(image), 1
        outline, quads = self._expected(track, t, level_from_camera)
        in_view = ((quads >= 0) & (quads < (self._lens.width, self._lens.height))).all(axis=(1, 2))
        sides = np.where(in_view, np.hypot(*(quads[:, 0] - quads[:, 1]).T), 0.0)
        by_size = np.argsort(-sides, kind="stable")[: np.count_nonzero(in_view)]
        shrink = max(int(sides[by_size[:_ENOUGH_TAGS][-1]] // _TAG_PX), 1) if len(by_size) else 1

        wanted = by_size[sides[by_size] >= _SMALLEST_PX * shrink][:_MOST_FOLLOWED]
        tags = self._follow(image, wanted, quads[wanted])
        if tags and len(tags) >= min(len(wanted), track.tags, _ENOUGH_TAGS):
            return tags, shrink
        shrink = 1 if track.misses else shrink  # after a miss, look closely
        return self._search(image, outline, shrink), shrink

    def _expected(self, track: _Track, t: float, level_from_camera: Array) -> tuple[Array, Array]:
        """In pixels: a square that must hold the pad, and the corners of each tag."""
        cos, sin = math.cos(track.yaw), math.sin(track.yaw)
        outline = _SQUARE * (self._pad.size_m + 2 * track.leeway_m(t))
        level = np.concatenate([outline, self._corners]) @ np.array(
            [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]
        )
        pixels = self._lens.project((level + track.at(t)) @ level_from_camera)
        return pixels[:4], pixels[4:].reshape(-1, 4, 2)

    def _follow(self, image: NDArray[np.uint8], wanted: NDArray[np.intp], quads: Array) -> list[Tag]:
        # One memory layout, so that no picture can make Numba compile another variant in flight.
        picture = np.ascontiguousarray(image).reshape(*image.shape[:2], -1)
        picture.setflags(write=False)
        found = follow(picture, quads, self._cells[wanted])
        return [
            Tag(self._pad.layout[index].id, tuple(map(tuple, quad)))
            for index, quad in zip(wanted[found].tolist(), quads[found].tolist(), strict=True)
        ]

    def _search(self, image: NDArray[np.uint8], outline: Array, shrink: int) -> list[Tag]:
        """The full detector, on the part of the picture that holds the pad."""
        left, top, right, bottom = 0, 0, self._lens.width, self._lens.height
        if np.isfinite(outline).all():
            box = np.clip([outline.min(axis=0), outline.max(axis=0) + 1], 0, (right, bottom))
            left, top, right, bottom = box.astype(int).ravel().tolist()
        width, height = (right - left) // shrink, (bottom - top) // shrink
        if width <= 0 or height <= 0:
            return []
        part = image[top : top + height * shrink, left : left + width * shrink]
        grey = part if part.ndim == 2 else cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
        small = np.asarray(cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA), np.uint8)
        x0, y0 = left + (shrink - 1) / 2, top + (shrink - 1) / 2
        return [
            Tag(tag.id, tuple((x0 + shrink * x, y0 + shrink * y) for x, y in tag.corners_px))
            for tag in self._detector.detect(small)
        ]

    def _warm_up(self) -> None:
        self._follow(np.zeros((2, 2), np.uint8), np.arange(0), np.empty((0, 4, 2)))
        square = self._lens.matrix[:2, 2] + 20 * _SQUARE[:, :2]
        locate_pad(self._pad, [Tag(self._pad.layout[0].id, tuple(square))], self._lens, np.eye(3))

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
    return _Track(
        t, level_from_camera @ pose.position, np.zeros(3), math.atan2(top[1], top[0]), len(pose.tags), hits=1
    )


def _follows(track: _Track, seen: _Track) -> bool:
    turned = abs(wrap_angle(seen.yaw - track.yaw))
    near = math.dist(seen.position, track.at(seen.t)) < track.leeway_m(seen.t)
    return seen.t > track.t and near and turned < 0.15 + 1.5 * (seen.t - track.t)


def _continued(track: _Track, seen: _Track) -> _Track:
    dt = seen.t - track.t
    share = 1.0 if track.hits == 1 else dt / (dt + 0.1)
    velocity = track.velocity + share * (seen.position - track.at(seen.t)) / dt
    return replace(seen, velocity=velocity, hits=track.hits + 1)
