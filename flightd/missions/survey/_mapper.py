"""Maps a flight or a recording frame by frame, and keeps what the last adjustment will need."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, groupby

import numpy as np
from shapely.geometry.base import BaseGeometry

from estimation._alignment.model import OWN, Errors, Plane
from estimation._alignment.track import Track
from estimation.frames import Vec2
from estimation.history import PoseHistory
from estimation.object_map import MapSnapshot, ObjectMap
from flightd._perception import calibration_for
from flightd._tables import VisionConfig
from flightd.missions.survey._album import Album
from flightd.missions.survey._chooser import Chooser, view_side_m
from flightd.missions.survey._finished import Finished, Picture, Reader, is_mappable, rig_of
from flightd.topics import Detections, Thumbnail
from vision._alignment.aligner import Aligner, Progress, quietly
from vision._alignment.evidence import weigh
from vision._alignment.features import NO_FEATURES, thumbnail_features
from vision._alignment.links import Shot
from vision._placement import NO_OUTLINES, Outlines, PlacedPicture, Placement
from vision.camera import Calibration

# Far lower, a pose error is a large part of the view; far higher, small objects vanish and outvote the rest.
_LOWEST, _HIGHEST = 0.4, 2.0
_TRACK_POINTS = 1000
_PICTURE_SHARE = 0.45  # of a view's shorter side, between the pictures of the draft mosaic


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
        self.pictures: list[
            PlacedPicture
        ] = []  # the album's first of each place, as first placed. It only grows
        self._config, self._height_m, self._errors, self._album = config, height_m, errors, album
        self._map, self._flown_over = ObjectMap(config.map, height_m), ObjectMap(config.map, height_m)
        self._motion, self._chooser = Track(), Chooser(config.map.min_views)
        self._aligner: Aligner | None = None  # made for the first frame's size and ground
        self._kept: list[_Kept] = []
        self._stride = 1
        self._pictured: set[tuple[int, int]] = set()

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
        is_aligned = np.isin(times, aligned)
        own[is_aligned] = alignment.placer.corrections.own
        errors_m = np.interp(times, aligned, alignment.errors_m()).tolist()
        pictures = [
            Picture(
                str(kept.sequence), placed, kept.outlines, error_m, self._reader(kept.sequence, placed.lens)
            )
            for kept, placed, error_m in zip(
                self._kept, alignment.placer.place(times, own), errors_m, strict=True
            )
        ]
        evidence = weigh(alignment)
        last = Finished(self._config, alignment, evidence, pictures, self._height_m)
        sequences = [kept.sequence for kept in compress(self._kept, is_aligned)]
        last.named["not_joined"] = _stretches(sequences, evidence.joined.tolist())
        return last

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
        if not (believed := Placement.by_pose(lens, camera.mount, pose, ground_down_m)).looks_down:
            return "too_oblique"
        self._flown_over.add(believed.view(NO_OUTLINES))
        if self._aligner is None:
            ground = Plane(ground_down_m, anchor_ne=pose.position_ned[:2])
            self._aligner = Aligner(lens, rig_of(self._config, self._motion.at, ground, self._errors))

        (placed,) = self._aligner.placer.place(np.array([seen.t]))
        outlines = Outlines.of(seen.blobs, placed.lens.width / seen.width) if seen.blobs else NO_OUTLINES
        if mappable := is_mappable(placed, _HIGHEST * self._height_m):
            self._map.add(placed.view(outlines, self._errors.unaligned_m(height_m)))
        self._keep(self._aligner, _Kept(seen.t, seen.sequence, outlines), thumbnail, believed)
        if mappable and not placed.footprint.is_empty:
            self._add_picture(seen.sequence, placed)
        if self.frames["mapped"] % self._stride == 0:
            self.track.append(pose.position_ned[:2])
        if len(self.track) == _TRACK_POINTS:  # thin it evenly, so that a long flight costs no memory
            self.track, self._stride = self.track[::2], 2 * self._stride
        return "mapped"

    def _add_picture(self, sequence: int, placed: Placement) -> None:
        """One for each square of the ground, so that they grow with the area and not with the time."""
        middle = placed.footprint.centroid
        side_m = _PICTURE_SHARE * view_side_m(self._config.camera.lens, self._height_m)
        square = round(middle.x / side_m), round(middle.y / side_m)
        if square not in self._pictured and (read := self._reader(sequence, placed.lens)):
            self._pictured.add(square)
            self.pictures.append(PlacedPicture(placed, read))

    def _keep(self, aligner: Aligner, frame: _Kept, thumbnail: Thumbnail | None, believed: Placement) -> None:
        keep, align = self._chooser.choose(frame.t, believed, thumbnail is not None)
        if keep:
            self._kept.append(frame)
            self._motion.keep_around(frame.t)
        if align:
            size_px = aligner.placer.lens.width, aligner.placer.lens.height
            features = thumbnail_features(thumbnail.jpeg, size_px) if thumbnail else NO_FEATURES
            aligner.add(Shot(frame.t, frame.outlines.for_alignment), features)
            aligner.keep_up()
            if self._album is not None:
                self._album.keep(frame.sequence)


def _stretches(sequences: list[int], joined: list[bool]) -> list[str]:
    """Of the frames that are not joined, such as "120-185"."""
    runs = groupby(zip(sequences, joined, strict=True), lambda frame: frame[1])
    alone = ([sequence for sequence, _ in run] for is_joined, run in runs if not is_joined)
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in alone]
