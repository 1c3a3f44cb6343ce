"""Lays what the camera sees on flat, level ground."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely import LineString, Point, Polygon

from estimation.frames import Array, rotation_matrix, vec3
from estimation.inputs import InputError
from estimation.object_map import GroundView
from estimation.shapes import polygons
from estimation.state import Pose
from vision.blobs import Blob
from vision.camera import Calibration, Mount

# Further from the vertical, ground does not count as seen: there one degree of attitude error moves a point
# by 7 % of the height, and a pixel covers eight times as much.
_MAX_OFF_NADIR_DEG = 60
_REACH = math.tan(math.radians(_MAX_OFF_NADIR_DEG))  # in heights
_HORIZON = 10.0  # rays that are flatter, or point up, are laid down at this many heights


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
    ned_from_body = rotation_matrix(pose.ned_from_body)
    ned_from_camera = ned_from_body @ mount.body_from_camera
    eye = pose.position_ned + ned_from_body @ mount.position_frd_m
    height = ground_down_m - eye[2]

    if height <= 0 or ned_from_camera[2, 2] < math.cos(math.radians(_MAX_OFF_NADIR_DEG)):
        return None

    def on_ground(rays: Array) -> Array:
        rays_ned = rays @ ned_from_camera.T
        level = rays_ned[:, :2]
        down = np.maximum(rays_ned[:, 2], np.hypot(*level.T) / _HORIZON)
        return np.asarray(eye[:2] + height * level / down[:, None])

    def within_reach(ring: Array) -> bool:
        return bool(np.hypot(*(ring - eye[:2]).T).max() <= _REACH * height)

    footprint = Polygon(border := on_ground(calibration.border_rays))
    if not within_reach(border):
        pieces = polygons(footprint.buffer(0).intersection(Point(eye[:2]).buffer(_REACH * height)))
        footprint = max(pieces, key=lambda piece: piece.area)

    whole: list[Polygon] = []
    cut: list[Polygon] = []
    for blob in blobs:
        rings = [np.array(ring) for ring in blob.outline_px]
        shell, *holes = (on_ground(calibration.rays(ring)) for ring in rings)
        is_whole = not blob.touches_edge and calibration.trusts(rings[0]) and within_reach(shell)
        (whole if is_whole else cut).append(Polygon(shell, holes))
    return GroundView(vec3(np.append(eye[:2], height)), footprint, tuple(whole), tuple(cut))


def swath(calibration: Calibration, mount: Mount, height_m: float) -> Swath:
    """What the camera covers from `height_m`. A camera that cannot survey is refused."""
    level = Pose(0.0, (0.0, 0.0, -height_m), (1.0, 0.0, 0.0, 0.0))
    view = project_view((), calibration, mount, level, 0.0)
    if view is None:
        raise InputError(
            f"camera.mount: the camera looks more than {_MAX_OFF_NADIR_DEG} degrees from straight "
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
