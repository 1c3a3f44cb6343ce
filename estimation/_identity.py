"""Which track is still the subject, by sight alone.

A track keeps its identity only while it stays in sight. One that appears, whatever name the tracker gives
it, is judged afresh: it may be the subject, any other that has gone from sight, or a newcomer. It is taken
for the subject only if that is clearly likeliest, and no second track could as well be.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.frames import Array, vec3
from estimation.tracks import Track, TrackerSettings

SEEN_S = 0.7  # unseen for less, a track is in sight

_JUDGED_S = 1.0  # by then its velocity is known, and how it came is settled
_ODDS, _LEAD = 4.0, 5.0  # over being anybody else; over the next best track
_NEWCOMERS_PER_M2 = 5e-5
_LIKE, _PER_LIKENESS, _MOST_BY_LOOKS = 0.55, 12.0, 2.0  # log odds rise so fast from there, and up to this
_FREEDOM = 8.0  # of Student's t: people swerve, and cameras jolt, more often than a Gaussian would
_LIKENESS_S = 0.5
_LEVEL = [0, 1, 3, 4]
_BLOCK = np.ix_(_LEVEL, _LEVEL)


@dataclass(slots=True)
class _Run:
    """A track, for as long as it stayed in sight."""

    since: float
    t: float
    track: Track  # at `t`
    other: bool = False  # it was seen together with the subject
    fit: float = 0.0  # the likelihood of its coming, if it is the subject
    misfit: float = 1.0  # and if it is not
    likeness: float | None = None

    @property
    def looks(self) -> float:
        """The factor by which its appearance changes the odds."""
        if self.likeness is None:
            return 1.0
        return math.exp(min(_PER_LIKENESS * (self.likeness - _LIKE), _MOST_BY_LOOKS))

    @property
    def seen(self) -> float:
        return self.t - self.track.unseen_s


class Identity:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._in_sight: dict[tuple[int, float], _Run] = {}
        self._gone: list[_Run] = []
        self._ours: _Run | None = None

    @property
    def chosen(self) -> bool:
        """Whether there has ever been a subject."""
        return self._ours is not None

    def is_subject(self, track: Track) -> bool:
        return self._ours is not None and self._in_sight.get((track.id, track.begun)) is self._ours

    def is_other(self, track: Track) -> bool:
        return (run := self._in_sight.get((track.id, track.begun))) is not None and run.other

    def choose(self, track: Track) -> None:
        """It must have been in sight at the last update."""
        self._ours = self._in_sight[track.id, track.begun]
        self._ours.other = False

    def subject(self, t: float) -> Track | None:
        """Its track or, for a while after it was last seen, where its motion would have taken it."""
        if self._ours is None or t - self._ours.seen > self._settings.coast_s:
            return None
        return self._carried(self._ours, t)

    def likeliest(self) -> Track | None:
        """Of those in sight that may be the subject, while that is in doubt."""
        return next((run.track for run in self._candidates() if run.fit * run.looks > run.misfit / 100), None)

    def update(self, t: float, tracks: Sequence[Track], likeness: Mapping[int, float]) -> None:
        before, self._in_sight = self._in_sight, {}
        for track in (track for track in tracks if track.unseen_s < SEEN_S):
            key = track.id, track.begun
            run = self._in_sight[key] = before.pop(key, None) or _Run(t, t, track)
            if (like := likeness.get(track.id)) is not None:
                share = min((t - run.t) / _LIKENESS_S, 1.0)
                run.likeness = like if run.likeness is None else run.likeness + share * (like - run.likeness)
            run.t, run.track = t, track
        self._gone = [run for run in (*self._gone, *before.values()) if t - run.seen < self._settings.coast_s]
        if (ours := self._ours) is None:
            return
        if self.is_subject(ours.track):
            for run in self._in_sight.values():
                run.other |= run is not ours and run.since <= ours.seen
            return
        for run in self._in_sight.values():
            if not run.other and t - run.since <= _JUDGED_S:
                self._judge(run, ours)
        best, second, *_ = *self._candidates(), None, None
        clear = best and (second is None or best.fit * best.looks > _LEAD * second.fit * second.looks)
        if best and clear and best.fit * best.looks > _ODDS * best.misfit:
            self._gone = [run for run in self._gone if run is not ours]
            self._ours = best

    def _candidates(self) -> list[_Run]:
        runs = (run for run in self._in_sight.values() if not run.other and run is not self._ours)
        return sorted(runs, key=lambda run: -run.fit * run.looks)

    def _judge(self, run: _Run, ours: _Run) -> None:
        speeds = 2 * self._settings.speed_m_s**2
        newcomer = math.exp(-(math.hypot(*run.track.velocity_ned) ** 2) / speeds) / (math.pi * speeds)
        others = (gone for gone in self._gone if gone.other and gone.seen < run.since)
        run.misfit = _NEWCOMERS_PER_M2 * newcomer + sum(self._likelihood(run, gone) for gone in others)
        run.fit = self._likelihood(run, ours) if run.t - ours.seen < self._settings.coast_s else 0.0

    def _likelihood(self, run: _Run, gone: _Run) -> float:
        """Of its level position and velocity. The errors that all tracks share cancel."""
        was, now, dt = self._carried(gone, run.t), run.track, run.t - gone.seen
        apart = np.subtract((*now.position_ned, *now.velocity_ned), (*was.position_ned, *was.velocity_ned))
        spread = self._strayed(gone.track, dt)[_BLOCK]
        spread[:2, :2] += (self._settings.size_m / 2) ** 2 * np.eye(2)
        spread[2:, 2:] += np.array(now.covariance)[3:5, 3:5]
        surprise = apart[_LEVEL] @ np.linalg.solve(spread, apart[_LEVEL])
        student = (1 + 2 / _FREEDOM) * (1 + surprise / _FREEDOM) ** -(_FREEDOM / 2 + 2)
        return float(student / (math.tau**2 * math.sqrt(np.linalg.det(spread))))

    def _carried(self, run: _Run, t: float) -> Track:
        track, dt = run.track, t - run.t
        if dt <= 0:
            return track
        covariance = self._strayed(track, dt)
        covariance[:3, :3] += np.array(track.covariance)[:3, :3]
        return replace(
            track,
            position_ned=vec3(track.position_ned + np.multiply(track.velocity_ned, dt)),
            covariance=tuple(map(tuple, covariance.tolist())),
            unseen_s=t - run.seen,
        )

    def _strayed(self, track: Track, dt: float) -> Array:
        """The covariance after `dt`, from a position that was exact."""
        pushed = self._settings.acceleration_m_s2**2 * np.diag([1.0, 1.0, 0.0])
        doubted = np.array(track.covariance)[3:, 3:]
        if track.unseen_s:  # that much of the straying is in the track's own covariance
            doubted = np.maximum(doubted - pushed * track.unseen_s, 0.0) * np.eye(3)
        return np.asarray(
            np.kron([[dt**2, dt], [dt, 1]], doubted)
            + np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], pushed)
        )
