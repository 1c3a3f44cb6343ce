"""Which track is still the subject, by sight alone.

A track keeps its identity only while it stays in sight. One that appears, whatever name the tracker gives
it, is judged afresh: it may be the subject, any other that has gone from sight, or a newcomer. It is taken
for the subject only if that is nearly certain, over all ways to pair those who came with those who went.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimation.frames import Array, vec3
from estimation.tracks import Track, TrackerSettings

SEEN_S = 0.7  # unseen for less, a track is in sight

_JUDGED_S = 1.0  # by then its velocity is known, and how it came is settled
_SURE, _POSSIBLE = 0.92, 0.02  # probabilities
_NEWCOMERS_PER_M2 = 5e-5
_FREEDOM = 8.0  # of Student's t: people swerve, and cameras jolt, more often than a Gaussian would
_LIKE, _PER_LIKENESS = 0.7, 10.0  # the log odds fall so fast below that likeness
_LIKENESS_S = 0.5
_GOING_S = 0.3  # that it takes to go out of sight
_TREND_S, _SWERVE_S = 1.2, 2.0  # its acceleration is measured over; and tends to last
_COMPANY_M, _COMPANY_M_S, _KEPT_TOGETHER = 4.0, 1.0, 0.7  # so near and so alike in pace, two tend to stay so
_MOST = 4  # of those who came, and of those who went
_LEVEL = [0, 1, 3, 4]
_BLOCK = np.ix_(_LEVEL, _LEVEL)


@dataclass(frozen=True, slots=True)
class _Fit:
    """Of one that came to one that went."""

    odds: float  # against its being a newcomer
    off_m: Array  # from where the other should have been
    variance_m2: float


@dataclass(slots=True, eq=False)
class _Run:
    """A track, for as long as it stayed in sight."""

    since: float
    t: float
    track: Track  # at `t`
    other: bool = False  # it was seen together with the subject
    likeness: float | None = None
    past: deque[tuple[float, Array]] = field(default_factory=deque)  # position and velocity, as seen lately
    fits: dict["_Run", _Fit] = field(default_factory=dict)

    @property
    def seen(self) -> float:
        return self.t - self.track.unseen_s

    def note(self, t: float, track: Track) -> None:
        self.t, self.track = t, track
        if not self.past or self.seen > self.past[-1][0] + 1e-3:
            velocity = np.array(track.velocity_ned)
            self.past.append(
                (self.seen, np.array([track.position_ned - velocity * track.unseen_s, velocity]))
            )
        while self.seen - self.past[0][0] > _GOING_S + _TREND_S:
            self.past.popleft()

    def foreseen(self, t: float) -> Array:
        """Its position and velocity, from before it began to go: what is half hidden seems to hang back."""
        then, (place, velocity) = next(past for past in self.past if past[0] >= self.seen - _GOING_S)
        trend = (velocity - self.past[0][1][1]) / _TREND_S * (then - self.since > _TREND_S + SEEN_S)
        dt = t - then
        kept_s = _SWERVE_S * (1 - math.exp(-dt / _SWERVE_S))
        return np.array(
            [place + velocity * dt + trend * _SWERVE_S * (dt - kept_s), velocity + trend * kept_s]
        )


_Pairs = tuple[tuple[_Run, _Run], ...]  # one that came, and one that went


class Identity:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._in_sight: dict[tuple[int, float], _Run] = {}
        self._gone: list[_Run] = []
        self._ours: _Run | None = None
        self.likeliest: Track | None = None  # of those in sight that may be the subject, while it is in doubt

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
        self._gone = [run for run in self._gone if run is not self._ours]
        self._ours, self.likeliest = self._in_sight[track.id, track.begun], None
        self._ours.other = False

    def subject(self, t: float) -> Track | None:
        """Its track or, for a while after it was last seen, where its motion would have taken it."""
        if self._ours is None or t - self._ours.seen > self._settings.coast_s:
            return None
        return self._carried(self._ours, t)

    def update(self, t: float, tracks: Sequence[Track], likeness: Mapping[int, float]) -> None:
        before, self._in_sight = self._in_sight, {}
        for track in (track for track in tracks if track.unseen_s < SEEN_S):
            key = track.id, track.begun
            run = self._in_sight[key] = before.pop(key) if key in before else _Run(t, t, track)
            if (like := likeness.get(track.id)) is not None:
                share = min((t - run.t) / _LIKENESS_S, 1.0)
                run.likeness = like if run.likeness is None else run.likeness + share * (like - run.likeness)
            run.note(t, track)
        for left in before.values():
            left.fits = {}
        self._gone = [run for run in (*self._gone, *before.values()) if t - run.seen < self._settings.coast_s]
        if (ours := self._ours) is None:
            return
        for run in self._in_sight.values():
            if run is not ours:
                self._trace(run, ours)
        if self.is_subject(ours.track):
            for run in self._in_sight.values():
                run.other |= run is not ours and run.since < ours.seen - SEEN_S / 2
            return
        chances = self._chances(ours)
        best = max(chances, key=chances.__getitem__, default=None)
        self.likeliest = best.track if best and chances[best] > _POSSIBLE else None
        if best and chances[best] > _SURE and not best.track.unseen_s > SEEN_S / 2:
            self.choose(best.track)

    def _trace(self, run: _Run, ours: _Run) -> None:
        """Fit it to those who went. Once it is clearly one of the others, that one is no longer missing."""
        if run.t - run.since <= _JUDGED_S:
            earlier = (gone for gone in self._gone if gone.seen < run.since)
            near = sorted(earlier, key=lambda gone: (gone is not ours, _apart_m(gone, run)))[:_MOST]
            run.fits = {gone: self._fit(run, gone) for gone in near}
        elif run.fits:
            was, best = max(run.fits.items(), key=lambda pair: pair[1].odds)
            if was.other and best.odds > _SURE * (1 + sum(fit.odds for fit in run.fits.values())):
                run.other, run.fits = True, {}
                self._gone = [gone for gone in self._gone if gone is not was]
                for rest in self._in_sight.values():
                    rest.fits.pop(was, None)

    def _chances(self, ours: _Run) -> dict[_Run, float]:
        """Of each in sight being the subject."""
        came = [run for run in self._in_sight.values() if ours in run.fits]
        came = sorted(came, key=lambda run: -run.fits[ours].odds)[:_MOST]
        weights: defaultdict[_Run | None, float] = defaultdict(float)
        for pairs in _pairings(came, ()):
            taken = next((run for run, gone in pairs if gone is ours), None)
            weights[taken] += self._odds(pairs) * (1.0 if taken is None else _by_looks(taken))
        total = sum(weights.values())
        return {run: weight / total for run, weight in weights.items() if run is not None}

    def _odds(self, pairs: _Pairs) -> float:
        """Two who went out of sight together have most likely strayed alike."""
        odds, size_m = math.prod(run.fits[gone].odds for run, gone in pairs), self._settings.size_m
        for index, (run, gone) in enumerate(pairs):
            for other, its_gone in pairs[:index]:
                paces = math.dist(gone.track.velocity_ned, its_gone.track.velocity_ned)
                if _apart_m(gone, its_gone) < _COMPANY_M and paces < _COMPANY_M_S:
                    a, b = run.fits[gone], other.fits[its_gone]
                    off_m2, free_m2 = math.dist(a.off_m, b.off_m) ** 2, a.variance_m2 + b.variance_m2
                    tied_m2 = min(size_m**2 + free_m2 / 20, free_m2)
                    tied = free_m2 / tied_m2 * math.exp(off_m2 / free_m2 / 2 - off_m2 / tied_m2 / 2)
                    odds *= _KEPT_TOGETHER * tied + 1 - _KEPT_TOGETHER
        return odds

    def _fit(self, run: _Run, gone: _Run) -> _Fit:
        """By level position and velocity. The errors that all tracks share cancel."""
        now, settings = run.track, self._settings
        apart = np.subtract((*now.position_ned, *now.velocity_ned), gone.foreseen(run.t).ravel())
        spread = self._strayed(gone.track, run.t - gone.seen)[_BLOCK]
        spread[:2, :2] += (settings.size_m / 2) ** 2 * np.eye(2)
        spread[2:, 2:] += np.array(now.covariance)[3:5, 3:5]
        surprise = apart[_LEVEL] @ np.linalg.solve(spread, apart[_LEVEL])
        student = (1 + 2 / _FREEDOM) * (1 + surprise / _FREEDOM) ** -(_FREEDOM / 2 + 2)
        density = student / (math.tau**2 * math.sqrt(np.linalg.det(spread)))
        speeds = 2 * settings.speed_m_s**2
        newcomer = (
            _NEWCOMERS_PER_M2 / (math.pi * speeds) / (1 + math.hypot(*now.velocity_ned) ** 2 / speeds) ** 2
        )
        return _Fit(float(density / newcomer), apart[:2], float(spread[0, 0] + spread[1, 1]) / 2)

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
        """The covariance `dt` after it was last seen, from a position that was exact."""
        level, pushed = np.diag([1.0, 1.0, 0.0]), self._settings.acceleration_m_s2**2
        doubted = max((track.covariance[3][3] + track.covariance[4][4]) / 2 - pushed * track.unseen_s, 0.0)
        both = doubted * dt + pushed * dt**2 / 2
        return np.asarray(
            np.kron([[doubted * dt**2 + pushed * dt**3 / 3, both], [both, doubted + pushed * dt]], level)
        )


def _pairings(came: Sequence[_Run], taken: _Pairs) -> Iterator[_Pairs]:
    if not came:
        yield taken
        return
    yield from _pairings(came[1:], taken)
    for gone, fit in came[0].fits.items():
        if fit.odds > _POSSIBLE / 10 and all(gone is not its_gone for _, its_gone in taken):
            yield from _pairings(came[1:], (*taken, (came[0], gone)))


def _apart_m(a: _Run, b: _Run) -> float:
    """When the first of them went."""
    t = min(a.seen, b.seen)
    return math.dist(
        *(run.track.position_ned + np.multiply(run.track.velocity_ned, t - run.t) for run in (a, b))
    )


def _by_looks(run: _Run) -> float:
    """Looks can rule one out, but among look-alikes they prove nothing."""
    if run.other:
        return 0.0
    return 1.0 if run.likeness is None else math.exp(min(_PER_LIKENESS * (run.likeness - _LIKE), 0.0))
