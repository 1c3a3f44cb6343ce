"""One pose from all the tags of a pad.

A small square fits two tilts, mirrored about the line of sight. The pad lies about level, so the search
starts from the tilt that the aircraft's attitude gives, and is tied to it loosely. The picture wins where
it knows better, which is at close range.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimation.frames import Array
from vision._pad_kernel import Points, fit, level_fit
from vision.camera import Calibration
from vision.pad import Pad, PadTag
from vision.tags import Tag

_CORNER_PX = 0.25
_MISFIT = 0.06  # of the tags' size: with corners further off than this, it is not our pad, or not flat
_AGREE_RAD = 0.2  # between two tags' ideas of the pad's yaw, and as a share, of its distance


@dataclass(frozen=True, slots=True, eq=False)
class PadPose:
    """In the camera's frame. The covariance is of the position, then of a small turn about the pad's axes."""

    position: Array
    camera_from_pad: Array
    covariance: Array
    tags: tuple[Tag, ...]  # those that were used


@dataclass(slots=True)
class _Seen:
    """A tag, and the level fit of it alone."""

    tag: Tag
    printed: PadTag
    points: Points
    rays: Array
    turn: complex
    centre: complex

    @property
    def size(self) -> float:
        return abs(self.turn) * self.printed.size_m


def locate_pad(
    pad: Pad, tags: Sequence[Tag], lens: Calibration, level_from_camera: Array, *, pixel: float = 1.0
) -> list[PadPose]:
    """A pose for each group of tags that agree, the best supported first. Foreign ids are ignored.

    `level_from_camera` turns into any frame whose z is down. `pixel` is how many of the camera's pixels one
    of the detector's covered.
    """
    layout = {tag.id: tag for tag in pad.layout}
    ours = [tag for tag in tags if tag.id in layout]
    if not ours:
        return []
    rays = lens.rays(np.array([tag.corners_px for tag in ours]).reshape(-1, 2)).reshape(-1, 4, 3)
    level, seen = np.ascontiguousarray(level_from_camera, np.float64), []
    below_horizon = ((rays @ level[2]).min(axis=1) > 0.05).tolist()
    for tag, corners in compress(zip(ours, rays, strict=True), below_horizon):
        points = pad.corners(layout[tag.id]).view(np.complex128)[:, 0]
        seen.append(_Seen(tag, layout[tag.id], points, corners, *level_fit(points, corners, level)))
    noise = _CORNER_PX * pixel / float(lens.matrix[0, 0])
    poses = (_refine(group, level, noise) for group in _groups(seen))
    return [pose for pose in poses if pose is not None]


def _groups(seen: list[_Seen]) -> list[list[_Seen]]:
    """Each tag, from the largest in the picture down, joins a group that foretells its place and shape."""
    groups: list[list[_Seen]] = []
    for each in sorted(seen, key=lambda each: -each.size):
        point = complex(*each.printed.centre_m)
        for group in groups:
            first = group[0]
            apart = abs(first.turn * (point - complex(*first.printed.centre_m)))
            miss = abs((each.turn - first.turn) * point + each.centre - first.centre)
            if abs(each.turn / first.turn - 1) < _AGREE_RAD and miss < 0.1 * apart + 0.2 * each.size:
                group.append(each)
                break
        else:
            groups.append([each])
    return sorted(groups, key=len, reverse=True)


def _refine(group: list[_Seen], level: Array, noise: float) -> PadPose | None:
    rays = np.concatenate([each.rays for each in group])
    pose, covariance, rms = fit(np.concatenate([each.points for each in group]), rays, level, noise)
    sides = map(math.dist, rays[::4].tolist(), rays[1::4].tolist())
    if not rms <= _MISFIT * sum(sides) / len(group):
        return None
    return PadPose(pose[:, 3], pose[:, :3], covariance, tuple(each.tag for each in group))
