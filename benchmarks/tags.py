"""Pictures of the landing pad to its pose."""

import math
from collections.abc import Iterator

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks._harness import Row, benchmark, cpu_times
from estimation.frames import Array
from estimation.sightings import PadSighting
from tests.support.pads import Studio

_HEIGHTS_M = 7.0, 3.5, 1.7, 0.8
_LOCKING, _FRAMES, _FRAME_S = 3, 15, 1 / 30


class _Clip:
    """Half a second of a descent, in which the aircraft rocks and turns, and the pad crosses the view."""

    def __init__(self, studio: Studio, height_m: float) -> None:
        self._finder, self._frames = studio.finder, []
        self._finder._track = None
        for index in range(_LOCKING + _FRAMES):
            t = index * _FRAME_S
            angles = 0.12 * math.sin(5 * t), 0.1 * math.cos(4 * t), 0.3 + 0.3 * t
            below = height_m * np.array([0.15 * t - 0.05, 0.4 * t - 0.12, 1 - 0.2 * t])
            studio.look(t, Rotation.from_euler("ZYX", angles[::-1]).inv().apply(below), angles)
            if index < _LOCKING:
                self._locked = self._finder._track
            else:
                self._frames.append((t, studio.image, studio.believed))
        assert self._locked is not None and self._locked.hits == _LOCKING
        dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
        self._opencv = cv2.aruco.ArucoDetector(dictionary)

    def ours(self) -> list[PadSighting | None]:
        self._finder._track = self._locked
        return [self._finder.find(*frame) for frame in self._frames]

    def peer(self) -> list[Array | None]:
        """The pad's position in the camera's frame."""
        pad, lens, positions = self._finder._pad, self._finder._lens, []
        layout = {tag.id: tag for tag in pad.layout}
        for _, image, _ in self._frames:
            quads, ids, _ = self._opencv.detectMarkers(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))
            ours = {id_: quad for id_, quad in zip(np.ravel(ids), quads, strict=False) if id_ in layout}
            if not ours:
                positions.append(None)
                continue
            points = np.pad(np.concatenate([pad.corners(layout[id_]) for id_ in ours]), ((0, 0), (0, 1)))
            pixels = np.concatenate(
                [np.roll(quad[0], 2, axis=0) for quad in ours.values()]
            )  # it is upside down
            positions.append(
                cv2.solvePnP(points, pixels, lens.matrix, lens.distortion, flags=cv2.SOLVEPNP_SQPNP)[2]
            )
        return positions


@benchmark
def tag_tracking() -> Iterator[Row]:
    """`PadFinder.find` once locked, at 1280 x 720, with any searches that it falls back on."""
    studio = Studio()
    clips = [_Clip(studio, height_m) for height_m in _HEIGHTS_M]
    ours = [seen for clip in clips for seen in clip.ours()]
    theirs = [position for clip in clips for position in clip.peer()]
    for seen, position in zip(ours, theirs, strict=True):
        if position is not None:
            place = studio.finder._body_from_camera @ position.ravel()
            assert seen is not None and math.dist(seen.position_frd, place) < 0.03 * math.hypot(*place)
    recalls = {
        name: sum(each is not None for each in found) / len(found)
        for name, found in (("recall", ours), ("peer_recall", theirs))
    }
    times = cpu_times(*(work for clip in clips for work in (clip.ours, clip.peer)), per=len(ours))
    yield Row("tag_tracking", "OpenCV on the whole frame", sum(times[::2]), sum(times[1::2]), recalls)
