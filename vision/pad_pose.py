"""One pose from all the tags of a pad.

A small square fits two tilts, mirrored about the line of sight. The pad lies about level, so the search
starts from the tilt that the aircraft's attitude gives, and is tied to it loosely. The picture wins where
it knows better, which is at close range.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from estimation.frames import Array
from vision.camera import Calibration
from vision.pad import Pad
from vision.tags import Tag

_TILT_RAD = math.radians(2.0)  # the attitude's error and the pad's slope, together
_CORNER_PX = 0.25
_LENS_SCALE, _LENS_AIM_RAD = 0.003, 0.002  # what a careful calibration leaves
_MISFIT = 0.06  # of the tags' size: with corners further off than this, it is not our pad, or not flat
_AGREE_RAD = 0.2  # between two tags' ideas of the pad's yaw, and as a share, of its distance
_STEPS = 6


@dataclass(frozen=True, slots=True, eq=False)
class PadPose:
    """In the camera's frame. The covariance is of the position, then of a small turn about the pad's axes."""

    position: Array
    camera_from_pad: Array
    covariance: Array
    tags: tuple[Tag, ...]  # those that were used


@dataclass(frozen=True, slots=True, eq=False)
class _Seen:
    tag: Tag
    points: Array  # its corners on the pad
    rays: Array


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
    rays = lens.rays(np.concatenate([tag.corners_px for tag in ours])).reshape(-1, 4, 3)
    seen = [
        _Seen(tag, pad.corners(layout[tag.id]), corners)
        for tag, corners in zip(ours, rays, strict=True)
        if (corners @ level_from_camera[2]).min() > 0.05  # below the horizon
    ]
    noise = _CORNER_PX * pixel / lens.matrix[0, 0]
    poses = (_refine(group, level_from_camera, noise) for group in _groups(seen, level_from_camera))
    return [pose for pose in poses if pose is not None]


def _level_fit(group: Sequence[_Seen], level_from_camera: Array) -> tuple[complex, complex]:
    """From above, a level pad is only turned, scaled and moved: `place = turn * point + centre`.

    Places are on a plane one metre below the camera, as forward + right * j.
    """
    below = np.concatenate([each.rays for each in group]) @ level_from_camera.T
    places = (below[:, 0] + 1j * below[:, 1]) / below[:, 2]
    points = np.concatenate([each.points for each in group]) @ np.array([1, 1j])
    spread = points - points.mean()
    turn = complex(np.vdot(spread, places) / np.vdot(spread, spread))
    return turn, complex(places.mean() - turn * points.mean())


def _groups(seen: list[_Seen], level_from_camera: Array) -> list[list[_Seen]]:
    """Each tag, from the largest in the picture down, joins a group that foretells its place and shape."""
    fits = {each: _level_fit([each], level_from_camera) for each in seen}
    sizes = {each: abs(fits[each][0]) * float(np.ptp(each.points[:, 0])) for each in seen}
    groups: list[list[_Seen]] = []
    for each in sorted(seen, key=lambda each: -sizes[each]):
        (turn, centre), point = fits[each], complex(*each.points.mean(axis=0))
        for group in groups:
            their_turn, their_centre = fits[group[0]]
            apart = abs(their_turn * (point - complex(*group[0].points.mean(axis=0))))
            miss = abs((turn - their_turn) * point + centre - their_centre)
            if abs(turn / their_turn - 1) < _AGREE_RAD and miss < 0.1 * apart + 0.2 * sizes[each]:
                group.append(each)
                break
        else:
            groups.append([each])
    return sorted(groups, key=len, reverse=True)


def _refine(group: list[_Seen], level_from_camera: Array, noise: float) -> PadPose | None:
    """Gauss-Newton on the corners' directions and the pad's tilt."""
    turn, centre = _level_fit(group, level_from_camera)
    cos, sin = turn.real / abs(turn), turn.imag / abs(turn)
    rotation = level_from_camera.T @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    position = level_from_camera.T @ np.array([centre.real, centre.imag, 1.0]) / abs(turn)
    flat = np.concatenate([each.points for each in group])
    measured = np.concatenate([each.rays for each in group])[:, :2]
    jacobian = np.zeros((2 * len(flat) + 2, 6))
    corners, lean = jacobian[:-2].reshape(-1, 2, 6), jacobian[-2:]
    motion = np.tile(np.eye(3, 6), (len(flat), 1, 1))  # of each corner, by position and turn

    for _ in range(_STEPS):
        points = flat @ rotation[:, :2].T + position
        if points[:, 2].min() <= 0:
            return None
        predicted = points[:, :2] / points[:, 2:]
        x, y = flat[:, :1], flat[:, 1:]
        motion[..., 3], motion[..., 4] = y * rotation[:, 2], -x * rotation[:, 2]
        motion[..., 5] = x * rotation[:, 1] - y * rotation[:, 0]
        corners[:] = (motion[:, :2] - predicted[..., None] * motion[:, 2:]) / points[:, 2, None, None]
        misfit = (measured - predicted).ravel()
        down = level_from_camera[2] @ rotation  # in the pad's frame
        lean[:, 3:] = np.array([[0, -down[2], down[1]], [down[2], 0, -down[0]]]) * noise / _TILT_RAD
        information = jacobian.T @ jacobian
        step = np.linalg.solve(information, jacobian.T @ np.append(misfit, -down[:2] * noise / _TILT_RAD))
        position, rotation = position + step[:3], rotation @ cv2.Rodrigues(step[3:])[0]
        if np.abs(jacobian @ step).max() < 0.1 * noise:
            break

    rms = math.sqrt(misfit @ misfit / len(misfit))
    if rms > _MISFIT * np.mean([math.dist(each.rays[0], each.rays[1]) for each in group]):
        return None
    covariance = np.linalg.inv(information) * max(noise, rms) ** 2
    along = np.outer(position, position)
    covariance[:3, :3] += _LENS_SCALE**2 * along + _LENS_AIM_RAD**2 * (np.trace(along) * np.eye(3) - along)
    return PadPose(position, rotation, covariance, tuple(each.tag for each in group))
