"""Lays what the camera sees on flat, level ground."""

from collections.abc import Sequence
from dataclasses import dataclass

from shapely import LineString

from estimation.inputs import InputError
from estimation.object_map import GroundView
from estimation.state import Pose
from vision._placement import MAX_OFF_NADIR_DEG, Outlines, Placement
from vision.blobs import Blob
from vision.camera import Calibration, Mount


@dataclass(frozen=True, slots=True)
class Swath:
    """The ground that a level aircraft sees: across its nose, centred on its track, and along it."""

    width_m: float
    length_m: float


def project_view(
    blobs: Sequence[Blob], calibration: Calibration, mount: Mount, pose: Pose, ground_down_m: float
) -> GroundView | None:
    """One frame's footprint and outlines, or None if it is clutter or does not look down at the ground."""
    if any(blob.is_clutter for blob in blobs):
        return None
    placed = Placement.by_pose(calibration, mount, pose, ground_down_m)
    return placed.view(Outlines.of(blobs)) if placed.looks_down else None


def swath(calibration: Calibration, mount: Mount, height_m: float) -> Swath:
    """What the camera covers from `height_m`. A camera that cannot survey is refused."""
    level = Pose(0.0, (0.0, 0.0, -height_m), (1.0, 0.0, 0.0, 0.0))
    view = project_view((), calibration, mount, level, 0.0)
    if view is None:
        raise InputError(
            f"camera.mount: the camera looks more than {MAX_OFF_NADIR_DEG} degrees from straight "
            "down, too flat to map. Point the camera down: pitch_deg = -90."
        )
    aft, left, ahead, right = view.footprint.bounds
    middle = (aft + ahead) / 2
    along = view.footprint.intersection(LineString([(aft, 0), (ahead, 0)]))
    across = view.footprint.intersection(LineString([(middle, left), (middle, right)]))
    width = 2 * min(-across.bounds[1], across.bounds[3])
    if width <= 0 or along.is_empty:
        raise InputError("camera.mount: the camera does not see the ground track. Check its angles.")
    return Swath(width, along.length)
