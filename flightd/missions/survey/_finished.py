"""The last map of a survey, made from aligned pictures, whether frames or photographs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from shapely import Polygon

from estimation._alignment.model import DELAY, Errors, Plane, Rig
from estimation._alignment.track import Motion
from estimation.frames import Array, Vec2
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.object_map import MapSettings, MapSnapshot, ObjectMap
from flightd._tables import VisionConfig
from flightd.missions.survey._learnt import LENS_FILE, learnt_lens, learnt_settings
from flightd.missions.survey._mosaic import Mosaic, write_mosaic
from flightd.missions.survey._picture import draw_map
from flightd.missions.survey._placements import PLACEMENTS_FILE, placements_bytes
from flightd.missions.survey._size import no_finer_than_allowed
from flightd.missions.survey._tables import tables
from flightd.missions.survey._verdict import Verdict, judge, listed
from vision._alignment.aligner import Alignment, Progress, quietly
from vision._alignment.evidence import Evidence
from vision._placement import Outlines, Placement
from vision.calibration_file import calibration_text

_HIGHEST = 2.5  # times the usual height
_SAME_HEIGHT = 1.5

Reader = Callable[[int], NDArray[np.uint8]]  # takes the factor by which to shrink


@dataclass(frozen=True, slots=True)
class Picture:
    name: str
    placed: Placement
    outlines: Outlines | None  # None if it is not known what objects it shows
    error_m: float
    read: Reader | None  # None if it is not for the mosaic


def rig_of(config: VisionConfig, navigation: Callable[[Array], Motion], ground: Plane, errors: Errors) -> Rig:
    mount, compass = config.camera.mount, -math.radians(config.map.compass_error_deg)
    return Rig(navigation, mount.body_from_camera, np.array(mount.position_frd_m), ground, errors, compass)


def is_mappable(placed: Placement, usual_height_m: float) -> bool:
    """A view's cost grows with the square of its height, and a failed alignment can put it anywhere."""
    return placed.looks_down and placed.height_m < _HIGHEST * usual_height_m


class Finished:
    def __init__(
        self,
        config: VisionConfig,
        alignment: Alignment,
        evidence: Evidence,
        pictures: Sequence[Picture],
        height_m: float | None = None,
    ) -> None:
        """The map's cells are sized for `height_m`, unless the pictures prove to be from another."""
        self._config, self._alignment = config, alignment
        self._pictures = [picture for picture in pictures if is_mappable(picture.placed, alignment.height_m)]
        self.named: dict[str, list[str]] = {}  # the pictures that the user should know of, by what is odd
        self.left_out: dict[str, str] = {}  # the pictures that have no place, with the reason
        self._mosaic: Mosaic | None = None
        if height_m is None or not 1 / _SAME_HEIGHT < alignment.height_m / height_m < _SAME_HEIGHT:
            height_m = alignment.height_m
        fused = ObjectMap(no_finer_than_allowed(config.map, height_m), height_m, stills=alignment.of_stills)
        for picture in self._pictures:
            if picture.outlines is not None:
                fused.add(picture.placed.view(picture.outlines, picture.error_m))
        self.snapshot = fused.snapshot()
        self.verdict: Verdict = judge(alignment, evidence)
        if fused.uncounted:
            self.verdict.warnings.append(
                f"Not counted: {fused.uncounted} more that the model found in too few of the pictures that "
                "show their place."
            )

    @property
    def delay_s(self) -> float:
        """How much earlier than their stamps the pictures were taken."""
        return float(self._alignment.placer.corrections.shared[DELAY])

    def move_pictures(self, shift_ne: Vec2) -> None:
        """To where a larger map has put this one."""
        self._pictures = [replace(each, placed=_moved(each.placed, shift_ne)) for each in self._pictures]

    def make_mosaic(self, folder: Path, frame: LocalFrame | None, progress: Progress = quietly) -> None:
        """A mosaic that cannot be made is a warning: the map is worth having without."""
        tiles = {
            picture.name: _Tile(picture.placed, picture.read) for picture in self._pictures if picture.read
        }
        path, pixel_m = folder / "mosaic.tif", self._config.map.mosaic_pixel_m
        warn = self.verdict.warnings.append
        if not tiles:
            warn("There is no mosaic: no frame was kept for it.")
            return
        try:
            self._mosaic = write_mosaic(
                path, list(tiles.values()), frame, pixel_m, partial(progress, "Mosaic")
            )
        except OSError as error:
            warn(f"The mosaic could not be written: {error.strerror or error}.")
        except InputError as error:
            warn(f"There is no mosaic: {error}")
        else:
            if skipped := [name for number, name in enumerate(tiles) if number in self._mosaic.skipped]:
                warn(f"Missing from the mosaic, because they could not be read again: {listed(skipped)}.")

    def files(
        self,
        frame: LocalFrame | None,
        area: Polygon | None,
        track: Sequence[Vec2] | None,
        whole: MapSnapshot | None = None,
        doubted: bool = False,
    ) -> dict[str, bytes]:
        """By their names, of this map or the `whole` that it is part of. With no `track` it is not drawn."""
        snapshot = whole or self.snapshot
        files = tables(snapshot, frame, area)
        placed = {picture.name: picture.placed for picture in self._pictures}
        files[PLACEMENTS_FILE] = placements_bytes(dict.fromkeys(self.left_out) | placed, frame)
        if (lens := learnt_lens(self._config, self._alignment)) is not None and self.verdict.trusted:
            files[LENS_FILE] = calibration_text(lens).encode()
        if track is not None:
            doubted |= not self.verdict.trusted
            files["map.png"] = draw_map(snapshot, area, track, self._config.map, self._mosaic, doubted)
        return files

    def learnt(self) -> dict[str, Any]:
        """Nothing is worth keeping from a map that cannot be trusted."""
        return learnt_settings(self._config, self._alignment) if self.verdict.trusted else {}


def _moved(placed: Placement, shift_ne: Vec2) -> Placement:
    (north, east), anchor = shift_ne, placed.ground.anchor_ne
    ground = replace(placed.ground, anchor_ne=(anchor[0] + north, anchor[1] + east))
    return replace(placed, eye_ned=np.add(placed.eye_ned, (north, east, 0.0)), ground=ground)


def sketch(
    snapshot: MapSnapshot,
    frame: LocalFrame | None,
    area: Polygon | None,
    track: Sequence[Vec2] | None,
    settings: MapSettings,
) -> dict[str, bytes]:
    """The files of a map that has had no last adjustment. With no `track` it is not drawn."""
    picture = {} if track is None else {"map.png": draw_map(snapshot, area, track, settings)}
    return tables(snapshot, frame, area) | picture


def results_of(snapshot: MapSnapshot, frames: Mapping[str, int], last: Finished | None) -> dict[str, Any]:
    """The figures for `summary.json`. `last` is None unless the last adjustment has been made."""
    unadjusted = "The map has had no last adjustment." if frames["mapped"] else "No picture could be mapped."
    return {
        "objects": len(snapshot.objects),
        "counts": snapshot.counts(),
        "seen_m2": round(snapshot.seen.area, 1),
        "frames": dict(frames),
        **(last.verdict if last else Verdict(None, False, [unadjusted])).results(),
        "learnt": last.learnt() if last else {},
        "pictures": {**last.named, "left_out": last.left_out} if last else {},
    }


@dataclass(frozen=True)
class _Tile:
    """A picture as the mosaic wants it."""

    placed: Placement
    reader: Reader

    @property
    def size_px(self) -> tuple[int, int]:
        return self.placed.lens.width, self.placed.lens.height

    @property
    def footprint(self) -> Polygon:
        return self.placed.footprint

    @property
    def eye_ne(self) -> Vec2:
        return float(self.placed.eye_ned[0]), float(self.placed.eye_ned[1])

    def to_pixels(self, points_ne: Array) -> Array:
        return self.placed.to_pixels(points_ne)

    def read(self, shrink: int = 1) -> NDArray[np.uint8]:
        return self.reader(shrink)
