"""Follows many objects by the lines of sight to them.

Errors come in two kinds. Those that change from frame to frame are filtered. Those that all frames share
for seconds on end, such as the compass's or the GPS's, no number of frames can average out: they are added
to every track's covariance when it is reported, so it can never shrink below them.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from estimation._assignment import assign
from estimation.frames import Array, Vec3, vec3
from estimation.inputs import Count, NonNegative, Number, Positive, Settings
from estimation.inputs._keys import UNRECORDED
from estimation.uncertain import Gaussian, across_of

_GATE, _RELINK_GATE = 18.4, 22.0  # chi-squared at 99.99 % for a direction; the same, nearly, for a position
_BLINK_S = 0.6  # unseen for longer, a track coasts, and takes no sighting until a new track has proved itself
_MERGED_S = 1.5  # it waits this much longer for two objects to part
_TENTATIVE_MISSES, _TENTATIVE_COST = 2, 4.0
_FLATTEST = math.sin(math.radians(4))  # a flatter ray says too little about where it meets the ground
_SETTLE_S = 20.0  # an object that moves forgets its height over this long
_NEAREST_M = 0.05
_MOST_TRACKS = 2000  # and sightings in a frame

_Indices = NDArray[np.intp]


class TrackerSettings(Settings):
    """Spreads are standard deviations."""

    size_m: Positive = 0.8  # of an object
    height_m: Number = 1.0  # of its middle, above the launch point
    height_spread_m: Positive = 0.4
    speed_m_s: Positive = 4.0  # the spread of a new object's velocity, each way
    acceleration_m_s2: Positive = 1.2  # how far its velocity strays in a second
    confirm_frames: Count = 4
    coast_s: Positive = 8.0
    # From frame to frame: the pixel, the timing, and the aircraft's shaking.
    jitter_deg: Positive = 0.25
    # Shared by many frames: the attitude with the camera's mounting, any gimbal, and the aircraft's position.
    tilt_deg: NonNegative = 0.4
    yaw_deg: NonNegative = 1.0
    gimbal_deg: NonNegative = 0.5
    position_m: NonNegative = 0.3
    # What a chase learns in flight, and how far off each may be at the start.
    compass_deg: NonNegative = 5.0
    mount_deg: NonNegative = 2.0
    latency_s: NonNegative = 0.05
    model: Annotated[Path | None, UNRECORDED] = None  # a folder with NanoTrack's files


@dataclass(frozen=True, slots=True)
class SharedErrors:
    """Those that are known only in flight."""

    turn: Array  # the covariance of a further turn of all the rays
    drift: float  # the variance of its rate about the vertical
    position_m: float  # the spread that the GPS states


@dataclass(frozen=True, slots=True)
class Track:
    id: int
    position_ned: Vec3
    velocity_ned: Vec3
    covariance: tuple[tuple[float, ...], ...]  # of both together
    unseen_s: float
    begun: float = 0.0  # it changes when a new track takes over a lost one's id
    merged: bool = False  # it is unseen since it is in line with another


_ROW = np.dtype(
    [
        ("id", np.intp),
        ("hits", np.intp),
        ("misses", np.intp),
        ("seen", np.float64),
        ("begun", np.float64),
        ("held", np.float64),
        ("ray", np.float64, 3),
    ]
)


class Tracker:
    """A Kalman filter for each object, all stepped together. Frames must come in order."""

    def __init__(
        self, settings: TrackerSettings, ground_down_m: float = 0.0, *, gimballed: bool = False
    ) -> None:
        self._settings, self._level_m = settings, ground_down_m - settings.height_m
        angles = np.array([settings.tilt_deg, settings.tilt_deg, settings.yaw_deg]) ** 2
        self._shared_turn = np.diag(angles + gimballed * settings.gimbal_deg**2) * math.radians(1) ** 2
        self.shared = SharedErrors(np.zeros((3, 3)), 0.0, 0.0)
        self._t, self._last_id = -math.inf, 0
        self._x, self._p, self._rows = np.zeros((0, 6)), np.zeros((0, 6, 6)), np.zeros(0, _ROW)

    def update(self, t: float, eye_ned: Vec3, directions_ned: Array, smear_rad: float = 0.0) -> None:
        """One frame: where the camera was, the direction of each thing seen, and any extra error there."""
        self._x, self._p = self._predicted(t)
        self._t, eye = t, np.array(eye_ned)
        directions = directions_ned[:_MOST_TRACKS]
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        active = np.flatnonzero(t - np.maximum(self._rows["seen"], self._rows["held"]) <= _BLINK_S)
        unexplained = self._associate(active, eye, directions, smear_rad)
        self._confirm()
        rows = self._rows
        self._keep(
            np.where(
                rows["id"] > 0, t - rows["seen"] <= self._settings.coast_s, rows["misses"] < _TENTATIVE_MISSES
            )
        )
        self._begin(eye, directions[unexplained])

    def observe(self, track_id: int, where: Gaussian) -> None:
        """Add anything else known of an object at the last frame's time: a range, or another camera's ray."""
        (index,) = np.flatnonzero(self._rows["id"] == track_id)
        x, p = self._x[index], self._p[index]
        gain = p[:, :3] @ np.linalg.inv(np.eye(3) + where.information @ p[:3, :3])
        self._x[index] = x + gain @ (where.vector - where.information @ x[:3])
        self._p[index] = p - gain @ where.information @ p[:3]

    def turn(self, rotation: Array) -> None:
        """All the rays so far should have been turned by this, about the camera."""
        rays = self._rows["ray"]
        self._x[:, :3] += (_slides(rays) @ (rays @ rotation.T - rays)[:, :, None])[..., 0]

    def tracks(self, t: float | None = None) -> list[Track]:
        """Those that are confirmed, at the last frame or predicted to a later `t`."""
        t = self._t if t is None else max(t, self._t)
        (x, p), rows = self._predicted(t), self._rows
        p[:, :3, :3] += self._shared_error(rows["ray"])
        swing = rows["ray"][:, 1::-1] * (-1, 1)
        p[:, 3:5, 3:5] += self.shared.drift * swing[:, :, None] * swing[:, None]
        return [
            Track(
                int(rows["id"][i]),
                vec3(x[i, :3]),
                vec3(x[i, 3:]),
                tuple(map(tuple, p[i].tolist())),
                t - float(rows["seen"][i]),
                float(rows["begun"][i]),
                bool(rows["held"][i] == self._t > rows["seen"][i]),
            )
            for i in np.flatnonzero(rows["id"])
        ]

    def _predicted(self, t: float) -> tuple[Array, Array]:
        """Level motion is free.

        Height is held near the ground's, less firmly for an object that stands still.
        """
        if not len(self._x):
            return self._x, self._p
        dt, settings, step = t - self._t, self._settings, np.eye(6)
        step[0, 3] = step[1, 4] = dt
        noise = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag([1.0, 1.0, 0.0]))
        x, p = self._x @ step.T, step @ self._p @ step.T + settings.acceleration_m_s2**2 * noise
        kept = np.exp(-dt / _SETTLE_S * np.minimum(np.hypot(x[:, 3], x[:, 4]), 1.0))
        x[:, 2] = self._level_m + kept * (x[:, 2] - self._level_m)
        p[:, 2] *= kept[:, None]
        p[:, :, 2] *= kept[:, None]
        p[:, 2, 2] += (1 - kept**2) * settings.height_spread_m**2
        return x, p

    def _associate(
        self, active: _Indices, eye: Array, directions: Array, smear_rad: float
    ) -> NDArray[np.bool_]:
        """Correct each track by the sighting it is given. Returns which sightings belong to none."""
        settings, rows = self._settings, self._rows
        away = self._x[active, :3] - eye
        ranges_m = np.linalg.norm(away, axis=1)
        expected, across = away / ranges_m[:, None], across_of(away)
        gradient = across / ranges_m[:, None, None]  # of the two angles, by the position
        blur = math.radians(settings.jitter_deg) ** 2 + smear_rad**2 + (settings.size_m / 12 / ranges_m) ** 2
        reach = self._p[active][:, :, :3] @ gradient.transpose(0, 2, 1)
        spread = gradient @ reach[:, :3] + blur[:, None, None] * np.eye(2)
        tentative = rows["id"][active] == 0

        match = assign(expected, across, spread, directions, _GATE, _TENTATIVE_COST * tentative)
        paired, sightings = match.paired, match.sightings
        # Two objects in line show as one, half way between them, which would drag both tracks there.
        size_rad = settings.size_m / ranges_m
        unseen = np.setdiff1d(np.flatnonzero(~tentative), paired)
        merged = match.near(unseen, 1.2 * size_rad[unseen])
        clear = ~merged[sightings]
        held = np.concatenate([paired[~clear], unseen[match.reaches(unseen, 1.2 * size_rad[unseen])]])
        rows["held"][active[held]] = np.minimum(self._t, rows["seen"][active[held]] + _MERGED_S)
        paired, sightings = paired[clear], sightings[clear]

        chosen = active[paired]
        gain = reach[paired] @ np.linalg.inv(spread[paired])
        self._x[chosen] += (gain @ (across[paired] @ directions[sightings, :, None]))[..., 0]
        corrected = self._p[chosen] - gain @ reach[paired].transpose(0, 2, 1)
        self._p[chosen] = (corrected + corrected.transpose(0, 2, 1)) / 2
        rows["misses"] += 1
        rows["misses"][chosen], rows["seen"][chosen], rows["ray"][chosen] = 0, self._t, away[paired]
        rows["hits"][chosen] += 1
        # Nor does a piece of an object, or a sighting just outside its gate, begin a twin of it.
        explained = merged | match.near(np.arange(len(active)), size_rad)
        explained[match.sightings] = True
        return ~explained

    def _confirm(self) -> None:
        """A proved track takes over the name of the lost one that it most likely is, or else gets its own."""
        rows = self._rows
        proved = np.flatnonzero((rows["id"] == 0) & (rows["hits"] >= self._settings.confirm_frames))
        if not len(proved):
            return
        missed = np.flatnonzero((rows["id"] > 0) & (rows["misses"] > 0))
        near = KDTree(self._x[:, :2]).query_ball_point(self._x[proved, :2], self._settings.size_m)
        for index, beside in zip(proved, near, strict=True):
            if ((rows["id"][beside] > 0) & (rows["misses"][beside] == 0)).any():  # a twin
                rows["misses"][index] = _TENTATIVE_MISSES
                continue
            lost = missed[(rows["id"][missed] > 0) & (rows["misses"][missed] >= rows["hits"][index])]
            if (old := self._likeliest(lost, index)) is None:
                rows["id"][index] = self._last_id = self._last_id + 1
            else:
                rows["id"][index], rows["id"][old] = rows["id"][old], 0
                rows["hits"][old], rows["misses"][old] = 0, _TENTATIVE_MISSES

    def _likeliest(self, lost: _Indices, index: np.intp) -> int | None:
        """Which of the lost tracks this one is, if any."""
        if not len(lost):
            return None
        level = [0, 1, 3, 4]
        apart = (self._x[lost] - self._x[index])[:, level]
        spread = (self._p[lost] + self._p[index])[:, level][:, :, level]
        spread[:, :2, :2] += self._settings.size_m**2 * np.eye(2)
        spread[:, 2:, 2:] += self._settings.acceleration_m_s2**2 * np.eye(2)
        surprise = (apart * np.linalg.solve(spread, apart[..., None])[..., 0]).sum(axis=1)
        cost = np.where(surprise < _RELINK_GATE, surprise + np.linalg.slogdet(spread)[1], math.inf)
        return int(lost[cost.argmin()]) if np.isfinite(cost).any() else None

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        self._x, self._p, self._rows = self._x[kept], self._p[kept], self._rows[kept]

    def _begin(self, eye: Array, directions: Array) -> None:
        if not len(directions) or eye[2] == self._level_m:
            return
        settings = self._settings
        drop_m = self._level_m - eye[2]
        steep = directions[directions[:, 2] * np.sign(drop_m) > _FLATTEST][: _MOST_TRACKS - len(self._x)]
        apart = KDTree(steep).query_ball_point(steep, settings.size_m * steep[:, 2] / drop_m)
        steep = steep[[min(near) == index for index, near in enumerate(apart)]]  # the pieces of one are one
        steep = steep[drop_m / steep[:, 2] >= _NEAREST_M]

        # What `triangulate` makes of one ray and the ground, for all the rays at once.
        per_drop = steep / steep[:, 2:]
        slide = np.eye(3) - per_drop[:, :, None] * (0.0, 0.0, 1.0)
        blur = (math.radians(settings.jitter_deg) * drop_m / steep[:, 2]) ** 2 + (settings.size_m / 12) ** 2
        x, p, rows = np.zeros((len(steep), 6)), np.zeros((len(steep), 6, 6)), np.zeros(len(steep), _ROW)
        x[:, :3] = eye + drop_m * per_drop
        p[:, :3, :3] = blur[:, None, None] * slide @ slide.transpose(0, 2, 1)
        p[:, :3, :3] += settings.height_spread_m**2 * per_drop[:, :, None] * per_drop[:, None]
        p[:, 3, 3] = p[:, 4, 4] = settings.speed_m_s**2
        rows["hits"], rows["ray"] = 1, x[:, :3] - eye
        rows["seen"] = rows["held"] = rows["begun"] = self._t
        self._x, self._p = np.concatenate([self._x, x]), np.concatenate([self._p, p])
        self._rows = np.concatenate([self._rows, rows])

    def _shared_error(self, rays: Array) -> Array:
        """A turn of the ray, or a move of the camera, slides the object over its level."""
        swing = np.cross(rays[:, None], np.eye(3))
        moved = swing @ (self._shared_turn + self.shared.turn) @ swing.transpose(0, 2, 1)
        own_m = self._settings.position_m
        moved += np.diag([*[max(own_m, self.shared.position_m) ** 2] * 2, own_m**2 / 4])
        slide = _slides(rays)
        return np.asarray(slide @ moved @ slide.transpose(0, 2, 1))


def _slides(rays: Array) -> Array:
    """For each ray, what turns a move of its end into a move of where it meets that level."""
    sink = np.copysign(np.maximum(np.abs(rays[:, 2]), _FLATTEST * np.linalg.norm(rays, axis=1)), rays[:, 2])
    return np.asarray(np.eye(3) - rays[:, :, None] * np.array([0.0, 0.0, 1.0]) / sink[:, None, None])
