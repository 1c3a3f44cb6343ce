"""Builds and saves the map, from a flight or from a recording."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from shapely import Polygon

from estimation.frames import Vec2
from estimation.geodesy import LocalFrame
from estimation.object_map import MapSnapshot, ObjectMap
from estimation.state import Pose
from flightd._perception import calibration_for
from flightd.missions.survey._picture import draw_map
from flightd.missions.survey._tables import tables
from flightd.topics import Detections
from vision.ground import project_view

if TYPE_CHECKING:
    from flightd.config import VisionConfig

# Far lower, a pose error is a large part of the view; far higher, small objects vanish and outvote the rest.
_LOWEST, _HIGHEST = 0.4, 2.0
_TRACK_POINTS = 1000


class Mapper:
    """For frames from about `height_m` above the ground. Use it from one thread at a time."""

    def __init__(self, config: VisionConfig, height_m: float) -> None:
        self.frames: Counter[str] = Counter(mapped=0, without_pose=0, off_height=0, too_oblique=0)
        self._config, self._height_m = config, height_m
        self._map = ObjectMap(config.map, height_m)
        self.track: list[Vec2] = []
        self._stride = 1

    def add(self, detections: Detections, pose: Pose | None, ground_down_m: float) -> bool:
        """Fuse one frame. Returns whether it could be used."""
        verdict = "without_pose" if pose is None else self._fuse(detections, pose, ground_down_m)
        self.frames[verdict] += 1
        return verdict == "mapped"

    def files(
        self, frame: LocalFrame | None, area: Polygon | None, draw: bool = True
    ) -> tuple[MapSnapshot, dict[str, bytes]]:
        """The map, and its files by their names."""
        snapshot = self.snapshot()
        picture = {"map.png": draw_map(snapshot, area, self.track)} if draw else {}
        return snapshot, tables(snapshot, frame, area) | picture

    def snapshot(self) -> MapSnapshot:
        return self._map.snapshot()

    def results(self, snapshot: MapSnapshot) -> dict[str, Any]:
        """The figures for `summary.json`."""
        return {
            "objects": len(snapshot.objects),
            "seen_m2": round(snapshot.seen.area, 1),
            "frames": dict(self.frames),
        }

    def _fuse(self, detections: Detections, pose: Pose, ground_down_m: float) -> str:
        if not _LOWEST <= (ground_down_m - pose.position_ned[2]) / self._height_m <= _HIGHEST:
            return "off_height"
        if any(blob.is_clutter for blob in detections.blobs):
            return "clutter"
        camera = self._config.camera
        lens = calibration_for(camera.lens, detections.width, detections.height)
        view = project_view(detections.blobs, lens, camera.mount, pose, ground_down_m)
        if view is None:
            return "too_oblique"
        self._map.add(view)
        if self.frames["mapped"] % self._stride == 0:
            self.track.append(pose.position_ned[:2])
        if len(self.track) == _TRACK_POINTS:  # thin it evenly, so that a long flight costs no memory
            self.track, self._stride = self.track[::2], 2 * self._stride
        return "mapped"
