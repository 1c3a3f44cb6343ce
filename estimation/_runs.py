"""A track for as long as it stayed in sight, and how well one that came fits one that went."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from estimation.frames import Array, vec3
from estimation.tracks import Track, TrackerSettings

SEEN_S = 0.7  # unseen for less, a track is in sight

_MERGED_S = 0.1
_GOING_SIZES, _GOING_S = 2.0, 0.6  # it goes out of sight over so many of its sizes, in up to so long
_TREND_S, _SWERVE_S = 1.2, 2.0  # its acceleration is measured over; and tends to last
_FREEDOM = 8.0  # of Student's t: people swerve, and cameras jolt, more often than a Gaussian would
_UNTHINKABLE = 45.0  # chi-squared
_NEWCOMERS_PER_M2, _MORE_ALIKE = 5e-5, 40.0  # of one colour; far more things look somewhat like a subject
_MARKS_KEPT, _FEWEST_MARKS = 30, 3  # frames
_OTHERS_VARY = 2.2  # how much further off a look-alike's marks are than its own
_LEVEL = [0, 1, 3, 4]


@dataclass(frozen=True, slots=True)
class Looks:
    """Of a track, in one frame."""

    likeness: float  # to the subject, from 0 to 1
    marks: tuple[float, ...]  # in units of how much each varies for one object; none unless in full view


@dataclass(frozen=True, slots=True)
class Fit:
    """Of one that came to one that went, by their motion."""

    odds: float  # against its being a newcomer
    off_m: Array  # from where the other should have been
    variance_m2: float


def in_sight(track: Track) -> bool:
    """Two that merge may well part with each other's names, so that counts as going out of sight."""
    return track.unseen_s < (_MERGED_S if track.merged else SEEN_S)


class Run:
    def __init__(self, t: float, track: Track, settings: TrackerSettings) -> None:
        self.since = self.t = t
        self.track = track  # at `t`
        self.likeness: float | None = None  # the best so far
        self._settings = settings
        self._past: deque[tuple[float, Array]] = deque()  # position and velocity, as seen lately
        self._marks: deque[tuple[float, ...]] = deque(maxlen=_MARKS_KEPT)
        self._looks: Looks | None = None
        self._usual: Array | None = None

    @property
    def seen(self) -> float:
        return self.t - self.track.unseen_s

    def note(self, t: float, track: Track, looks: Looks | None) -> None:
        self.t, self.track = t, track
        if looks is not None and looks is not self._looks:
            self._looks, self.likeness = looks, max(looks.likeness, self.likeness or 0.0)
            if looks.marks:
                self._marks.append(looks.marks)
                self._usual = None
        if not self._past or self.seen > self._past[-1][0] + 1e-3:
            velocity = np.array(track.velocity_ned)
            self._past.append(
                (self.seen, np.array([track.position_ned - velocity * track.unseen_s, velocity]))
            )
        while self._past[-1][0] - self._past[0][0] > _GOING_S + _TREND_S:
            self._past.popleft()

    def inherit(self, earlier: "Run") -> None:
        """It is the same object, so those marks are its own."""
        self._marks, self._usual = deque([*earlier._marks, *self._marks], _MARKS_KEPT), None

    def carried(self, t: float) -> Track:
        """Its track, had it gone straight on unseen."""
        place, velocity = self._foreseen(self.seen)
        covariance = self._strayed(max(t - self.seen, 0.0))
        covariance[:3, :3] += np.array(self.track.covariance)[:3, :3]
        return replace(
            self.track,
            position_ned=vec3(place + velocity * (t - self.seen)),
            velocity_ned=vec3(velocity),
            covariance=tuple(map(tuple, covariance.tolist())),
            unseen_s=t - self.seen,
        )

    def apart_m(self, other: "Run") -> float:
        """When the first of them was last seen."""
        t = min(self.seen, other.seen)
        places = (
            run.track.position_ned + np.multiply(run.track.velocity_ned, t - run.t) for run in (self, other)
        )
        return math.dist(*places)

    def fit(self, gone: "Run") -> Fit:
        """By level position and velocity. The errors that all tracks share cancel."""
        now, settings = self.track, self._settings
        apart = (np.array([now.position_ned, now.velocity_ned]) - gone._foreseen(self.t)).ravel()[_LEVEL]
        spread = gone._strayed(self.t - gone.seen)[np.ix_(_LEVEL, _LEVEL)]
        spread[:2, :2] += (settings.size_m / 2) ** 2 * np.eye(2)
        spread[2:, 2:] += np.array(now.covariance)[3:5, 3:5]
        surprise = apart @ np.linalg.solve(spread, apart)
        student = (1 + 2 / _FREEDOM) * (1 + surprise / _FREEDOM) ** -(_FREEDOM / 2 + 2)
        density = student / (math.tau**2 * math.sqrt(np.linalg.det(spread)))
        speeds = 2 * settings.speed_m_s**2
        newcomer = _NEWCOMERS_PER_M2 / (
            math.pi * speeds * (1 + math.hypot(*now.velocity_ned) ** 2 / speeds) ** 2
        )
        newcomer *= 1.0 if self.likeness is None else _MORE_ALIKE
        return Fit(
            float(density / newcomer * (surprise < _UNTHINKABLE)),
            apart[:2],
            float(spread[0, 0] + spread[1, 1]) / 2,
        )

    def by_marks(self, gone: "Run") -> float:
        """The odds that both have one object's marks, and not a look-alike's. Each strays as Student's t."""
        if (now := self._usual_marks()) is None or (before := gone._usual_marks()) is None:
            return 1.0
        off = (now - before) ** 2 / 4
        odds = math.log(_OTHERS_VARY) + 2.5 * (np.log1p(off / _OTHERS_VARY**2) - np.log1p(off))
        return math.exp(odds.sum())

    def _usual_marks(self) -> Array | None:
        if self._usual is None and len(self._marks) >= _FEWEST_MARKS:
            self._usual = np.median(self._marks, axis=0)
        return self._usual

    def _foreseen(self, t: float) -> Array:
        """Its position and velocity, from before it began to go: what is half hidden seems to hang back."""
        speed_m_s, last = math.hypot(*self.track.velocity_ned), self._past[-1][0]
        going_s = min(
            _GOING_SIZES * self._settings.size_m / (speed_m_s + 1e-6), _GOING_S, (last - self.since) / 4
        )
        then, (place, velocity) = next(past for past in self._past if past[0] >= last - max(going_s, 0.0))
        trend = (velocity - self._past[0][1][1]) / _TREND_S * (then - self.since > _TREND_S + SEEN_S)
        dt = t - then
        kept_s = _SWERVE_S * (1 - math.exp(-dt / _SWERVE_S))
        return np.array(
            [place + velocity * dt + trend * _SWERVE_S * (dt - kept_s), velocity + trend * kept_s]
        )

    def _strayed(self, dt: float) -> Array:
        """The covariance `dt` after it was last seen, from a position that was exact."""
        track, pushed = self.track, self._settings.acceleration_m_s2**2
        doubted = max((track.covariance[3][3] + track.covariance[4][4]) / 2 - pushed * track.unseen_s, 0.0)
        both = doubted * dt + pushed * dt**2 / 2
        axis = [[doubted * dt**2 + pushed * dt**3 / 3, both], [both, doubted + pushed * dt]]
        return np.asarray(np.kron(axis, np.diag([1.0, 1.0, 0.0])))
