"""Maps a flight or a recording frame by frame, and keeps what the last adjustment will need."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from shapely.geometry.base import BaseGeometry

from estimation._alignment.model import OWN, Errors, Plane
from estimation._alignment.track import Track
from estimation.frames import Array, Vec2
from estimation.history import PoseHistory
from estimation.object_map import MapSnapshot, ObjectMap
from flightd._perception import calibration_for
from flightd.missions.survey._album import Album
from flightd.missions.survey._finished import Finished, Picture, Reader, rig_of
from flightd.topics import Detections, Thumbnail
from vision._alignment.aligner import Aligner, Progress, quietly
from vision._alignment.evidence import weigh
from vision._alignment.features import NO_FEATURES, thumbnail_features
from vision._alignment.links import Shot
from vision._placement import NO_OUTLINES, Outlines, Placement
from vision.camera import Calibration
from vision.ground import project_view

if TYPE_CHECKING:
    from flightd.config import VisionConfig

# Far lower, a pose error is a large part of the view; far higher, small objects vanish and outvote the rest.
_LOWEST, _HIGHEST = 0.4, 2.0
_TRACK_POINTS = 1000
# In lengths of a view: how far it must have moved for a frame to be kept, and for one to be aligned.
_KEPT_APART, _ALIGNED_APART = 0.025, 0.1
_KEPT_PER_PLACE = 80  # about four passes, so that memory grows with the ground and not with time
_THUMBNAIL_WAIT_S = 1.5  # a recording may have none


@dataclass(frozen=True, slots=True)
class _Kept:
    t: float
    sequence: int
    outlines: Outlines


class Mapper:
    """For frames from about `height_m` above the ground. Use it from one thread at a time."""

    def __init__(self, config: VisionConfig, height_m: float, errors: Errors, album: Album | None) -> None:
        self.frames: Counter[str] = Counter(mapped=0, without_pose=0, off_height=0, too_oblique=0)
        self.track: list[Vec2] = []
        self._config, self._height_m, self._errors, self._album = config, height_m, errors, album
        self._map, self._flown_over = ObjectMap(config.map, height_m), ObjectMap(config.map, height_m)
        self._motion, self._chooser = Track(), _Chooser()
        self._aligner: Aligner | None = None  # made for the first frame's size and ground
        self._kept: list[_Kept] = []
        self._stride = 1

    def add(
        self, seen: Detections, thumbnail: Thumbnail | None, history: PoseHistory, ground_down_m: float
    ) -> bool:
        """Fuse one frame. Returns whether it could be used."""
        verdict = self._fuse(seen, thumbnail, history, ground_down_m)
        self.frames[verdict] += 1
        return verdict == "mapped"

    def snapshot(self) -> MapSnapshot:
        """The map so far, with the ground `flown_over` as the ground seen."""
        return replace(self._map.snapshot(), seen=self.flown_over())

    def flown_over(self) -> BaseGeometry:
        """The ground seen, by the navigation alone. Gaps are flown by this: alignment steers nothing."""
        return self._flown_over.snapshot().seen

    def finish(self, progress: Progress = quietly) -> Finished | None:
        """Adjust the whole flight, and map it again. None if no frame could be used."""
        if self._aligner is None or not self._kept:
            return None
        alignment, times = self._aligner.finish(progress), np.array([kept.t for kept in self._kept])
        own = np.zeros((len(times), OWN))
        aligned = [shot.t for shot in alignment.shots]
        own[np.isin(times, aligned)] = alignment.placer.corrections.own
        errors_m = np.interp(times, aligned, alignment.errors_m()).tolist()
        pictures = [
            Picture(
                str(kept.sequence), placed, kept.outlines, error_m, self._reader(kept.sequence, placed.lens)
            )
            for kept, placed, error_m in zip(
                self._kept, alignment.placer.place(times, own), errors_m, strict=True
            )
        ]
        return Finished(self._config, alignment, weigh(alignment), pictures, self._height_m)

    def _reader(self, sequence: int, lens: Calibration) -> Reader | None:
        if self._album is None or sequence not in self._album:
            return None
        return partial(self._album.read, sequence, (lens.width, lens.height))

    def _fuse(
        self, seen: Detections, thumbnail: Thumbnail | None, history: PoseHistory, ground_down_m: float
    ) -> str:
        if not self._motion.follow(history, seen.t) or (pose := history.at(seen.t)) is None:
            return "without_pose"
        if not _LOWEST <= (height_m := ground_down_m - pose.position_ned[2]) / self._height_m <= _HIGHEST:
            return "off_height"
        if any(blob.is_clutter for blob in seen.blobs):
            return "clutter"
        camera = self._config.camera
        lens = calibration_for(camera.lens, seen.width, seen.height)
        if (believed := project_view((), lens, camera.mount, pose, ground_down_m)) is None:
            return "too_oblique"
        if self._aligner is None:
            ground = Plane(ground_down_m, anchor_ne=pose.position_ned[:2])
            self._aligner = Aligner(lens, rig_of(self._config, self._motion.at, ground, self._errors))
        if not (placed := self._aligner.placer.place(np.array([seen.t]))[0]).looks_down:
            return "too_oblique"

        outlines = Outlines.of(seen.blobs, placed.lens.width / seen.width) if seen.blobs else NO_OUTLINES
        self._flown_over.add(believed)
        self._map.add(placed.view(outlines, self._errors.unaligned_m(height_m)))
        self._keep(self._aligner, _Kept(seen.t, seen.sequence, outlines), thumbnail, placed)
        if self.frames["mapped"] % self._stride == 0:
            self.track.append(pose.position_ned[:2])
        if len(self.track) == _TRACK_POINTS:  # thin it evenly, so that a long flight costs no memory
            self.track, self._stride = self.track[::2], 2 * self._stride
        return "mapped"

    def _keep(self, aligner: Aligner, frame: _Kept, thumbnail: Thumbnail | None, placed: Placement) -> None:
        keep, align = self._chooser.choose(frame.t, placed, thumbnail is not None)
        if keep:
            self._kept.append(frame)
            self._motion.keep_around(frame.t)
        if align:
            size_px = placed.lens.width, placed.lens.height
            features = thumbnail_features(thumbnail.jpeg, size_px) if thumbnail else NO_FEATURES
            aligner.add(Shot(frame.t, frame.outlines), features)
            aligner.keep_up()
            if self._album is not None:
                self._album.keep(frame.sequence)


class _Chooser:
    """Decides which frames are kept for the last map, and which of those are aligned."""

    def __init__(self) -> None:
        self._places = Counter[tuple[int, int, int]]()
        self._kept_at = self._aligned_at = np.full((2, 2), math.inf)  # two corners of the view
        self._kept_s = self._thumbnail_s = -math.inf

    def choose(self, t: float, placed: Placement, has_thumbnail: bool) -> tuple[bool, bool]:
        lens, band = placed.lens, round(2 * math.log2(placed.height_m))
        view_m = 2 ** (band / 2) * min(lens.width, lens.height) / lens.matrix[0, 0]
        corners = placed.to_ground(np.array([(0.0, 0.0), (lens.width, lens.height)]))
        north, east = np.floor(2 * corners.mean(axis=0) / view_m).astype(int).tolist()
        self._thumbnail_s = t if has_thumbnail else self._thumbnail_s

        def moved(since: Array) -> float:
            return float(np.hypot(*(corners - since).T).max() / view_m)

        waits = not has_thumbnail and t - self._thumbnail_s < _THUMBNAIL_WAIT_S
        align = moved(self._aligned_at) >= _ALIGNED_APART and not waits
        keep = align or has_thumbnail or moved(self._kept_at) >= _KEPT_APART
        if not keep or t <= self._kept_s or self._places[north, east, band] >= _KEPT_PER_PLACE:
            return False, False
        self._places[north, east, band] += 1
        self._kept_s, self._kept_at, self._aligned_at = t, corners, corners if align else self._aligned_at
        return True, align
