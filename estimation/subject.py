"""Which of the tracks is the one to follow, and where it is when only its GPS beacon says so."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimation._identity import Identity, Watched
from estimation._runs import Looks, in_sight
from estimation._trail import SEEN_S
from estimation.frames import Array, Vec2, Vec3, vec3
from estimation.state import Stamped
from estimation.tracks import Track, TrackerSettings
from estimation.uncertain import Gaussian

_HEARD_S = 3.0
_FASTEST_M_S, _STRAY_M_S2 = 15.0, 2.0
_SPEED_M_S = 0.5  # the error of a beacon's own velocity
_GATE = 16.0
_OFFSET_S, _DOUBT_S = 5.0, 2.0
_PICK_WAITS_S = 2.0  # for its track to be in sight again, as after a slow frame
_HINT_FADES_M_S = 2.0
_NEAR_M = 4.0  # how far a beacon may be from its bearer, once its offset is known


@dataclass(frozen=True, slots=True)
class SubjectState(Stamped):
    position_ned: Vec3
    velocity_ned: Vec3
    covariance: tuple[tuple[float, ...], ...]  # of the position
    source: Literal["vision", "beacon", "both", "memory"]
    track_id: int | None
    unseen_s: float  # since either said where it is


class _BeaconFilter:
    """Level position and velocity, as two axes with one covariance."""

    def __init__(self) -> None:
        self.t = -math.inf
        self.rejected = 0
        self._x, self._p = np.zeros((2, 2)), np.eye(2)  # rows: position, velocity

    def add(
        self, t: float, place: Vec2, velocity: Vec2 | None, spread_m: float, last: tuple[float, Vec2] | None
    ) -> None:
        """`last` is when and where the subject was last known by any means.

        A fix it cannot have reached is false.
        """
        reach_m = math.inf if last is None else _FASTEST_M_S * max(t - last[0], 0.0) + 5 * spread_m + _NEAR_M
        if t <= self.t:
            return
        if last is not None and math.dist(place, last[1]) > reach_m:
            self.rejected += 1
            return
        x, p = np.array([place, velocity or (0.0, 0.0)]), np.diag([spread_m**2, _FASTEST_M_S**2 / 9])
        if t - self.t < _HEARD_S:
            x, p = self.at(t)
            if math.dist(place, x[0]) ** 2 > _GATE * (p[0, 0] + spread_m**2):
                self.rejected += 1
                return
        # Most of a GPS error is the same from one fix to the next.
        for row, (measured, spread) in enumerate(((place, spread_m / 3), (velocity, _SPEED_M_S))):
            if measured is not None:
                gain = p[:, row] / (p[row, row] + spread**2)
                x, p = x + np.outer(gain, measured - x[row]), p - np.outer(gain, p[row])
        self.t, self._x, self._p = t, x, p

    def at(self, t: float) -> tuple[Array, Array]:
        dt = max(t - self.t, 0.0)
        step, noise = np.array([[1, dt], [0, 1]]), np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        return step @ self._x, step @ self._p @ step.T + _STRAY_M_S2**2 * noise


class Subject:
    """At first it is the track nearest the beacon or, with none, nearest `hint_ne` and within `hint_m`.

    After that it is another track only if that is clearly the same object, or the beacon says so for a while.
    """

    def __init__(
        self,
        hint_ne: Vec2,
        level_down_m: float,
        hint_m: float = math.inf,
        settings: TrackerSettings | None = None,
        watched: Watched | None = None,
    ) -> None:
        self.identity = Identity(settings or TrackerSettings(), watched)
        self._hint, self._hint_m, self._down_m = hint_ne, hint_m, level_down_m
        self._wanted: tuple[int, float | None] | None = None  # the operator's choice, and since when it waits
        self._beacon, self._beacon_m = _BeaconFilter(), 0.0
        self._offset: Array | None = None  # from the beacon's idea of the subject to the camera's
        self._last: tuple[float, Vec2] | None = None
        self._agreed_at = self._updated_at = -math.inf

    @property
    def beacon_rejections(self) -> int:
        return self._beacon.rejected

    def choose(self, track_id: int) -> None:
        """The operator's word. Only a beacon overrules it."""
        self._wanted = track_id, None

    def hear(self, t: float, place_ne: Vec2, velocity_ne: Vec2 | None, spread_m: float) -> None:
        self._beacon_m = spread_m
        self._beacon.add(t, place_ne, velocity_ne, spread_m, self._last)
        if self._beacon.t == t and (self._last is None or t - self._last[0] > SEEN_S):
            self._last = t, place_ne

    def watch(self, t: float, tracks: Sequence[Track], looks: Mapping[int, Looks] | None = None) -> None:
        """Keep up with who is who, while nobody asks where the subject is."""
        self.identity.update(t, tracks, looks or {})
        if self._wanted is None:
            return
        wanted, since = self._wanted[0], t if self._wanted[1] is None else self._wanted[1]
        self._wanted = (wanted, since) if t - since < _PICK_WAITS_S else None
        if picked := next((track for track in tracks if track.id == wanted and in_sight(track)), None):
            self.identity.choose(picked)
            self._wanted = self._offset = None  # that was learnt from another

    def update(
        self, t: float, tracks: Sequence[Track], looks: Mapping[int, Looks] | None = None
    ) -> SubjectState | None:
        """`tracks` are predicted to `t`. None when nothing is known of the subject.

        `looks` is by their ids, for a subject that was picked. Then the hint chooses nobody.
        """
        dt, self._updated_at = min(t - self._updated_at, 1.0), t
        self._hint_m += _HINT_FADES_M_S * dt
        heard = t - self._beacon.t < _HEARD_S
        beacon, beacon_p = self._beacon.at(t) if heard else (None, np.eye(2))
        self.watch(t, tracks, looks)
        self._choose(t, list(filter(in_sight, tracks)), beacon, looks is None)
        track = self.identity.subject(t)
        seen = track is not None and self.identity.is_subject(track)
        if track is not None and seen:
            self._last = t - track.unseen_s, track.position_ned[:2]

        if beacon is None or (seen and t > self._agreed_at):
            if track is None:
                return None
            covariance = tuple(row[:3] for row in track.covariance[:3])
            source: Literal["vision", "memory"] = "vision" if seen else "memory"
            return SubjectState(
                t, track.position_ned, track.velocity_ned, covariance, source, track.id, track.unseen_s
            )

        level_m2 = beacon_p[0, 0] + (self._beacon_m**2 if self._offset is None else _NEAR_M**2 / 9)
        if track is not None and seen:  # the offset is learnt, so that losing sight of it moves nothing
            offset = track.position_ned[:2] - beacon[0]
            self._offset = (
                offset if self._offset is None else self._offset + (offset - self._offset) * dt / _OFFSET_S
            )
        place = beacon[0] + (0.0 if self._offset is None else self._offset)
        where = Gaussian.point((*place, self._down_m), np.diag([level_m2, level_m2, 1.0]))
        velocity, unseen_s = (*beacon[1].tolist(), 0.0), t - self._beacon.t
        if track is not None and seen:  # that offset makes their errors shared
            where = where.covariance_intersection(
                Gaussian.point(track.position_ned, np.array(track.covariance)[:3, :3])
            )
            velocity, unseen_s = track.velocity_ned, track.unseen_s
        covariance = tuple(map(tuple, where.covariance.tolist()))
        return SubjectState(
            t,
            vec3(where.mean),
            vec3(np.array(velocity)),
            covariance,
            "both" if seen else "beacon",
            track.id if track else None,
            unseen_s,
        )

    def _choose(self, t: float, seen: Sequence[Track], beacon: Array | None, by_hint: bool) -> None:
        identity = self.identity
        if beacon is not None:
            place = beacon[0] + (0.0 if self._offset is None else self._offset)
            near_m = _NEAR_M + (3 * self._beacon_m if self._offset is None else 0.0)
            near = [
                track
                for track in seen
                if math.dist(track.position_ned[:2], place) < near_m
                and math.dist(track.velocity_ned[:2], beacon[1]) < 3.0
            ]
            doubted, hidden = t - self._agreed_at > _DOUBT_S, not any(map(identity.is_subject, seen))
            free = [track for track in near if doubted or (hidden and not identity.is_other(track))]
            free = list(filter(identity.has_its_marks, free)) if hidden else free
            if free and not any(map(identity.is_subject, near)):
                identity.choose(min(free, key=lambda track: math.dist(track.position_ned[:2], place)))
            self._agreed_at = t if any(map(identity.is_subject, near)) else self._agreed_at
        elif by_hint and seen and not identity.chosen and self._last is None:
            nearest = min(seen, key=lambda track: math.dist(track.position_ned[:2], self._hint))
            if math.dist(nearest.position_ned[:2], self._hint) < self._hint_m:
                identity.choose(nearest)
