"""Ties what was picked in a picture to a track, and then tells the pictures where that track is."""

import math
from collections.abc import Sequence

import numpy as np

from estimation._runs import Looks
from estimation.frames import Array, Vec2, Vec3
from estimation.tracks import Track, TrackerSettings
from flightd._perception._pursuit import Cue
from flightd.missions.chase._viewpoints import View
from flightd.topics import LookAlikes
from vision._follow import Box
from vision._follow.boxes import Place
from vision.camera import Calibration

_BIND_S = 1.0  # lost for longer before it had a track, what the follower finds may be anybody
_CLEAR_S = 0.35
_NEAR_SPANS, _CROWD_SPANS = 0.8, 1.5
_REACH_SPANS, _SEARCH_SPANS = 6.0, 20.0  # while it is in sight, and while it is not
_SIZE_GAIN, _RESIZE = 0.1, 1.4  # a turn changes its outline by no more


def off_rad(position_ned: Array | Sequence[float], view: View, directions: Array) -> Array:
    """The angle between a point and each line of sight."""
    away = np.subtract(position_ned, view.eye_ned)
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(directions, away), axis=1), directions @ away))


def box_round(pixel: Vec2, view: View, lens: Calibration, level_m: float, of: TrackerSettings) -> Box | None:
    """The box of an upright object there. None if that is no place on the ground."""
    (sight,) = view.directions(lens, [pixel])
    if sight[2] <= 0 or (depth_m := (level_m - view.eye_ned[2]) / sight[2]) <= 0:
        return None
    upright = math.hypot(*sight[:2]) / math.hypot(*sight)
    width, height = (
        np.array([of.size_m, max(2 * of.height_m * upright, of.size_m)]) / depth_m * lens.matrix[0, 0]
    )
    return pixel[0] - width / 2, pixel[1] - height / 2, width, height


class Picked:
    """One pick, from the first frame in which it was followed."""

    def __init__(self, first: LookAlikes) -> None:
        self.t = first.pick_t
        self.looks: dict[int, Looks] = {}  # of the tracks that were seen in the last frame
        self.slipped = False  # out of sight, before it had a track
        self._followed_at = first.t
        self._size_m: Array | None = None  # width and height, once it has a track
        self._first_m = np.zeros(2)

    def see(
        self, seen: LookAlikes, view: View, lens: Calibration, directions: Array, tracks: Sequence[Track]
    ) -> int | None:
        """After the tracker has had these directions. Returns the id of the picked track, once."""
        self.looks, first = {}, None
        for track in (track for track in tracks if not track.unseen_s):
            index = int(off_rad(track.position_ned, view, directions).argmin())
            self.looks[track.id] = Looks(seen.likeness[index], seen.tints[index])
            first = track if seen.followed and index == 0 else first
        self.slipped = self._size_m is None and seen.t - self._followed_at > _BIND_S
        if self.slipped:
            return None
        self._followed_at = seen.t if seen.followed else self._followed_at
        if first is None:
            return None
        size_m = np.array(seen.boxes[0][2:]) * view.in_camera(first.position_ned)[2] / lens.matrix[0, 0]
        if self._size_m is None:
            self._size_m = self._first_m = size_m
            return first.id
        size_m = np.clip(size_m, self._first_m / _RESIZE, self._first_m * _RESIZE)
        self._size_m = self._size_m + _SIZE_GAIN * (size_m - self._size_m)
        return None

    def cue(
        self, view: View, lens: Calibration, at_ned: Vec3, own: Track | None, tracks: Sequence[Track]
    ) -> Cue | None:
        """Where to look. `own` is the subject's track, unless that is in doubt."""
        others = (track.position_ned for track in tracks if track is not own and track.unseen_s < 2)
        points = view.in_camera(np.array([at_ned, *others]))
        centre, *near = lens.project(points) + 0.5
        if self._size_m is None or not np.isfinite(centre).all():
            return None
        size = self._size_m * lens.matrix[0, 0] / points[0, 2]
        span, seen = math.sqrt(size.prod()), own is not None and own.unseen_s < _CLEAR_S
        crowded = any(math.dist(centre, other) < _CROWD_SPANS * span for other in near)
        reach = _REACH_SPANS if seen else _SEARCH_SPANS
        place = Place(centre, size)
        return Cue(self.t, place, _NEAR_SPANS * span * seen, reach * span, seen and not crowded)
