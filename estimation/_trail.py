"""The last moments of a track, and where they say that it has gone since."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from estimation.frames import Array, Vec3, vec3
from estimation.tracks import Track, TrackerSettings

SEEN_S = 0.7  # unseen for less, a track is in sight

_GOING_SIZES, _GOING_S = 2.0, 0.6  # it goes out of sight over so many of its sizes, in up to so long
_TREND_S, _SWERVE_S = 1.2, 2.0  # its acceleration is measured over; and tends to last
_TURN_S = 4.0  # a turn that it begins unseen tends to last
_TURNING_BACK = 2.0  # of its usual acceleration
_FREEDOM = 8.0  # of Student's t: people swerve, and cameras jolt, more often than a Gaussian would
_UNTHINKABLE = 45.0  # chi-squared
_NEWCOMERS_PER_M2 = 5e-5  # of one colour
_ALIKE_PER_M2, _FIXED_PER_M2 = 6e-4, 2e-3  # that look somewhat like a subject: moving, and part of the ground
_ASTRAY, _ASTRAY_S = 0.1, 1.5  # the chance that its motion misleads; how long before it went that began
_JOLT, _JOLT_S = 7.0, 0.7  # chi-squared, of the change in its velocity over so long
_LEVEL = [0, 1, 3, 4]


@dataclass(frozen=True, slots=True)
class Fit:
    """Of one that came to one that went, by their motion."""

    odds: float  # against its being a newcomer
    off_m: Array  # from where the other should have been
    variance_m2: float


@dataclass(frozen=True, slots=True)
class Whereabouts:
    """The mean of where something may be. The spread is without the errors that all tracks share."""

    position_ned: Vec3
    velocity_ned: Vec3
    unseen_s: float
    spread_m: float


class Trail:
    def __init__(self, t: float, track: Track, settings: TrackerSettings) -> None:
        self.since = self.t = t
        self.track = track  # at `t`
        self._settings = settings
        self._past: deque[tuple[float, Track]] = deque()  # as seen lately

    @property
    def seen(self) -> float:
        return self.t - self.track.unseen_s

    def extend(self, t: float, track: Track) -> bool:
        """Returns whether it has been seen again since the last time."""
        self.t, self.track = t, track
        if again := not self._past or self.seen > self._past[-1][0] + 1e-3:
            then = vec3(track.position_ned - np.multiply(track.velocity_ned, track.unseen_s))
            self._past.append((self.seen, replace(track, position_ned=then, unseen_s=0.0)))
        while self._past[-1][0] - self._past[0][0] > _GOING_S + _TREND_S:
            self._past.popleft()
        return again

    def cut_back(self, t: float) -> None:
        """What was seen after that may have been something else."""
        while len(self._past) > 1 and self._past[-1][0] > t:
            self._past.pop()
        self.t, self.track = self._past[-1]

    def before_jolt(self) -> float | None:
        """The time before a change of velocity that one object can hardly have made."""
        then, before = next(past for past in self._past if past[0] >= self.seen - _JOLT_S)
        variance = before.covariance[3][3] + before.covariance[4][4]
        variance = variance / 2 + self._settings.acceleration_m_s2**2 * _JOLT_S
        jolted = math.dist(before.velocity_ned, self.track.velocity_ned) ** 2 > _JOLT * variance
        return then if jolted and then - self.since > SEEN_S else None

    def carried(self, t: float) -> Track:
        """Its track, had it gone straight on unseen."""
        place, velocity = self._foreseen(self.seen)
        gone_s = max(t - self.seen, 0.0)
        covariance = self._strayed(gone_s)
        covariance[:3, :3] += np.array(self.track.covariance)[:3, :3]
        return replace(
            self.track,
            position_ned=vec3(place + velocity * gone_s),
            velocity_ned=vec3(velocity),
            covariance=tuple(map(tuple, covariance.tolist())),
            unseen_s=t - self.seen,
        )

    def whereabouts(self, t: float) -> Whereabouts:
        """What stays out of sight has probably not gone straight on, or it would have come out by now."""
        gone_s, (place, velocity) = max(t - self.seen, 0.0), self._foreseen(self.seen)
        speed_m_s = math.hypot(*velocity)
        kept_s = speed_m_s / (_TURNING_BACK * self._settings.acceleration_m_s2) + SEEN_S
        went_s = kept_s * math.tanh(gone_s / kept_s)
        short_m = speed_m_s * (min(gone_s, self._settings.coast_s) - min(went_s, self._settings.coast_s))
        return Whereabouts(
            vec3(place + velocity * went_s),
            vec3(velocity * (1 - (went_s / kept_s) ** 2)),
            gone_s,
            math.sqrt(self._strayed(gone_s)[0, 0] + short_m**2 / 2),
        )

    def apart_m(self, other: "Trail") -> float:
        """When the first of them was last seen."""
        t = min(self.seen, other.seen)
        places = (
            run.track.position_ned + np.multiply(run.track.velocity_ned, t - run.t) for run in (self, other)
        )
        return math.dist(*places)

    def fit(self, gone: "Trail", newcomers: float, *, by_looks: bool) -> Fit:
        """By level position and velocity. The errors that all tracks share cancel.

        `newcomers` is a factor on how common those are. `by_looks`, they are found by likeness, not colour.
        """
        now, settings = self.track, self._settings
        apart = (np.array([now.position_ned, now.velocity_ned]) - gone._foreseen(self.t)).ravel()[_LEVEL]
        spread = gone._strayed(self.t - gone.seen)[np.ix_(_LEVEL, _LEVEL)]
        spread[:2, :2] += (settings.size_m / 2) ** 2 * np.eye(2)
        spread[2:, 2:] += np.array(now.covariance)[3:5, 3:5]
        surprise = apart @ np.linalg.solve(spread, apart)
        student = (1 + 2 / _FREEDOM) * (1 + surprise / _FREEDOM) ** -(_FREEDOM / 2 + 2)
        density = student / (math.tau**2 * math.sqrt(np.linalg.det(spread)))
        density *= surprise < _UNTHINKABLE
        speeds, speed2 = 2 * settings.speed_m_s**2, math.hypot(*now.velocity_ned) ** 2
        any_velocity = 1 / (math.pi * speeds * (1 + speed2 / speeds) ** 2)
        newcomer = _NEWCOMERS_PER_M2 * any_velocity
        if by_looks:
            still = now.covariance[3][3] + now.covariance[4][4]
            newcomer = _ALIKE_PER_M2 * any_velocity + _FIXED_PER_M2 * math.exp(-speed2 / still) / (
                math.pi * still
            )
            # Its last sightings may have been of a trunk or a shadow, and then its motion says nothing.
            reach_m2 = 2 * (settings.speed_m_s * (self.t - gone.seen + _ASTRAY_S)) ** 2
            off_m2 = math.dist(now.position_ned[:2], gone.track.position_ned[:2]) ** 2
            density += _ASTRAY * any_velocity * math.exp(-off_m2 / reach_m2) / (math.pi * reach_m2)
        return Fit(
            float(density / newcomer / newcomers),
            apart[:2],
            float(spread[0, 0] + spread[1, 1]) / 2,
        )

    def _foreseen(self, t: float) -> Array:
        """Its position and velocity, from before it began to go: what is half hidden seems to hang back."""
        speed_m_s, last = math.hypot(*self.track.velocity_ned), self._past[-1][0]
        going_s = min(
            _GOING_SIZES * self._settings.size_m / (speed_m_s + 1e-6), _GOING_S, (last - self.since) / 4
        )
        then, track = next(past for past in self._past if past[0] >= last - max(going_s, 0.0))
        place, velocity = np.array([track.position_ned, track.velocity_ned])
        trend = (
            (velocity - self._past[0][1].velocity_ned) / _TREND_S * (then - self.since > _TREND_S + SEEN_S)
        )
        dt = min(t, self.seen + self._settings.coast_s) - then
        kept_s = _SWERVE_S * (1 - math.exp(-dt / _SWERVE_S))
        return np.array(
            [place + velocity * dt + trend * _SWERVE_S * (dt - kept_s), velocity + trend * kept_s]
        )

    def _strayed(self, gone_s: float) -> Array:
        """The covariance so long after it was last seen, from a position that was exact."""
        track, pushed = self.track, self._settings.acceleration_m_s2**2
        dt = min(gone_s, self._settings.coast_s)
        doubted = max((track.covariance[3][3] + track.covariance[4][4]) / 2 - pushed * track.unseen_s, 0.0)
        both = doubted * dt + pushed * dt**2 / 2
        axis = np.array([[doubted * dt**2 + pushed * dt**3 / 3, both], [both, doubted + pushed * dt]])
        turned_s = _TURN_S * (1 - math.exp(-dt / _TURN_S))
        turn = np.array([_TURN_S * (dt - turned_s), turned_s])
        axis += pushed * np.outer(turn, turn)
        axis += self._settings.speed_m_s**2 * np.diag([(gone_s - dt) * dt, min(gone_s - dt, 1.0)])
        return np.asarray(np.kron(axis, np.diag([1.0, 1.0, 0.0])))
