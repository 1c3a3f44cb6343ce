"""Finds the offset between a camera's clock and an aircraft's, by matching the turns that each saw.

Only quick changes of rate are compared. They fix the time sharply, and are what differs between two lanes of
a survey; the slow part depends on the scene's distance and the gyros' drift.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import correlate, find_peaks
from scipy.spatial.transform import Rotation

from estimation.frames import Array
from estimation.state import Attitude
from vision.camera import Mount
from vision.motion import Turn

__all__ = ["Match", "MatchError", "match_motion"]

_STEP_S, _FINE_S = 0.02, 0.002
_SLOW_S = 1.0  # the mean rate over this long is taken out
_SMOOTH_S = 0.08  # quicker than this, it is mostly the noise of tracking
_MAX_GAP_S = 1.1  # in the attitudes
_MAX_SPAN_S = 12 * 3600.0
_MIN_OVERLAP_S = 4.0
_MIN_HEIGHT_M = 1.0
_CANDIDATES, _APART_S = 8, 0.2
_MIN_CORRELATION = 0.8
_RIVAL = 1.5  # any other offset must leave this many times as much unexplained
_NOISE_FLOOR = 0.002  # of the unexplained share: two fits under it are as good as each other
_MAX_SPREAD_S = 0.015
_ALIKE = 8  # about this many neighbouring frames share one error


class MatchError(ValueError):
    """No one offset stands out. The message says why."""


@dataclass(frozen=True, slots=True)
class Match:
    offset_s: float  # added to a frame's time, it gives the time on the attitudes' clock
    spread_s: float  # roughly its standard deviation
    correlation: float


def match_motion(
    turns: Sequence[Turn],
    attitudes: Sequence[Attitude],
    mount: Mount,
    between_s: tuple[float, float] | None = None,
    travel: Array | None = None,
) -> Match:
    """The offset, anywhere or `between_s`. Raises `MatchError` rather than guess.

    `travel` has rows of time, velocity NED and height, for an aircraft that flies over level ground.
    """
    if sum(turn.to_t - turn.from_t for turn in turns) < _MIN_OVERLAP_S:
        raise MatchError(f"under {_MIN_OVERLAP_S:g} s of the pictures have enough detail to follow.")
    seen, felt = _Seen(turns), _Felt(attitudes, mount, travel)
    fits = [_refine(seen, felt, offset_s) for offset_s in _candidates(seen, felt, between_s)]
    best, *others = sorted(fits, key=lambda fit: -fit.correlation) or [Match(0.0, math.inf, 0.0)]
    if best.correlation < _MIN_CORRELATION:
        raise MatchError(
            f"the pictures do not move as the aircraft does (correlation {best.correlation:.2f}). "
            "Check camera.mount, and that the camera is fixed to an aircraft that tilts."
        )
    for rival in others:
        apart_s = abs(rival.offset_s - best.offset_s)
        if apart_s > _APART_S and _unexplained(rival) < _RIVAL * _unexplained(best):
            raise MatchError(
                f"the motion repeats itself, so two times {apart_s:.2f} s apart fit about as well."
            )
    if not best.spread_s <= _MAX_SPREAD_S:
        raise MatchError(f"the motion is too gentle to give the time within {1000 * _MAX_SPREAD_S:.0f} ms.")
    return best


class _Seen:
    """The camera's own account."""

    def __init__(self, turns: Sequence[Turn]) -> None:
        self.starts, self.ends = np.array([(turn.from_t, turn.to_t) for turn in turns]).T
        self.rates = np.array([turn.rotation for turn in turns]) / (self.ends - self.starts)[:, None]
        self.period_s = float(np.median(self.ends - self.starts))

    def sampled(self, times: Array) -> tuple[Array, Array]:
        """The rates, and 1 where they are known."""
        index = np.minimum(np.searchsorted(self.ends, times), len(self.ends) - 1)
        return self.rates[index], (times >= self.starts[index]).astype(np.float64)


class _Felt:
    """What the camera should have seen, by the aircraft's account."""

    def __init__(self, attitudes: Sequence[Attitude], mount: Mount, travel: Array | None) -> None:
        times, order = np.unique([attitude.t for attitude in attitudes], return_index=True)
        if len(times) < 2 or times[-1] - times[0] < _MIN_OVERLAP_S:
            raise MatchError(f"there is under {_MIN_OVERLAP_S:g} s of attitude.")
        if times[-1] - times[0] > _MAX_SPAN_S:
            raise MatchError(f"the attitudes span over {_MAX_SPAN_S / 3600:g} hours; did the clock jump?")
        body = Rotation.from_quat(np.array([a.ned_from_body for a in attitudes])[order], scalar_first=True)
        camera = body * Rotation.from_matrix(mount.body_from_camera)
        steps = (camera[:-1].inv() * camera[1:]).as_rotvec()
        if travel is not None and len(travel):
            steps += _passing_rates(camera[:-1], times[:-1], travel) * np.diff(times)[:, None]
        self.times = times
        self._angles = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
        self._gaps = np.concatenate([[0], np.cumsum(np.diff(times) > _MAX_GAP_S)])

    def rates(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The mean rate over each interval, and 1 where it is known."""
        turned = _at(ends, self.times, self._angles) - _at(starts, self.times, self._angles)
        unbroken = np.interp(ends, self.times, self._gaps) == np.interp(starts, self.times, self._gaps)
        known = unbroken & (starts >= self.times[0]) & (ends <= self.times[-1])
        return turned / (ends - starts)[:, None], known.astype(np.float64)


def _passing_rates(ned_from_camera: Rotation, times: Array, travel: Array) -> Array:
    """The turn that would move the middle of the picture as the passing ground does."""
    travelled = _at(times, travel[:, 0], travel[:, 1:])
    velocity, height_m = ned_from_camera.inv().apply(travelled[:, :3]), travelled[:, 3]
    down = np.maximum(ned_from_camera.as_matrix()[:, 2, 2], 0.0)
    per_range = down / np.maximum(height_m, _MIN_HEIGHT_M)
    return np.asarray(np.cross((0.0, 0.0, 1.0), velocity) * per_range[:, None])


def _candidates(seen: _Seen, felt: _Felt, between_s: tuple[float, float] | None) -> list[float]:
    """The peaks of the correlation over every offset at once, normalised over each one's own overlap."""
    own = np.arange(seen.starts[0], seen.ends[-1], _STEP_S)
    other = np.arange(felt.times[0], felt.times[-1], _STEP_S)
    a, a_known = seen.sampled(own)
    b, b_known = felt.rates(other - seen.period_s / 2, other + seen.period_s / 2)
    a, b = _quick(a, a_known, _STEP_S), _quick(b, b_known, _STEP_S)

    def slid(of_b: Array, of_a: Array) -> Array:
        return np.asarray(correlate(of_b, of_a, method="fft"))

    product = np.sum([slid(b[:, axis], a[:, axis]) for axis in range(3)], axis=0)
    energy = slid((b**2).sum(axis=1), a_known) * slid(b_known, (a**2).sum(axis=1))
    correlation = product / np.sqrt(np.maximum(energy, 1e-9 * energy.max() + 1e-30))
    offsets = other[0] - own[0] + _STEP_S * np.arange(1 - len(own), len(other))
    least = max(_MIN_OVERLAP_S / _STEP_S, min(a_known.sum(), b_known.sum()) / 2)
    earliest, latest = between_s or (-math.inf, math.inf)
    allowed = (slid(b_known, a_known) >= least) & (offsets >= earliest) & (offsets <= latest)
    peaks = find_peaks(correlation, distance=round(_APART_S / _STEP_S))[0]
    ranked = sorted(peaks[allowed[peaks]], key=lambda peak: -correlation[peak])
    return [float(offsets[peak]) for peak in ranked[:_CANDIDATES]]


def _refine(seen: _Seen, felt: _Felt, around_s: float) -> Match:
    """Compare each turn with the aircraft's over that very interval."""
    shifts = np.arange(-2 * _STEP_S, 2 * _STEP_S + _FINE_S / 2, _FINE_S)
    _, known = felt.rates(seen.starts + around_s + shifts[0], seen.ends + around_s + shifts[-1])
    a = _quick(seen.rates, known, seen.period_s)
    correlations = np.zeros(len(shifts))
    for index, offset_s in enumerate(around_s + shifts):
        b = _quick(felt.rates(seen.starts + offset_s, seen.ends + offset_s)[0], known, seen.period_s)
        correlations[index] = (a * b).sum() / math.sqrt((a**2).sum() * (b**2).sum() + 1e-30)
    best = int(correlations.argmax())
    # Least squares: the variance is the residual over the curvature, for each independent sample.
    curvature = np.polyfit(shifts, 1 - correlations**2, 2)[0] * known.sum() / _ALIKE
    residual = max(1 - correlations[best] ** 2, 0.0)
    spread_s = math.sqrt(residual / curvature + _FINE_S**2) if curvature > 0 else math.inf
    return Match(around_s + float(shifts[best]), spread_s, float(correlations[best]))


def _quick(rates: Array, known: Array, period_s: float) -> Array:
    """The rates, smoothed and less their running mean; zero where they are not known."""
    size, weights = 2 * max(round(_SLOW_S / period_s / 2), 1) + 1, known[:, None]
    total, count = (uniform_filter1d(values, size, axis=0) for values in (rates * weights, weights))
    quick = (rates - total / np.maximum(count, 1e-9)) * weights
    return np.asarray(gaussian_filter1d(quick, _SMOOTH_S / period_s, axis=0) * weights)


def _unexplained(match: Match) -> float:
    return max(1 - max(match.correlation, 0.0) ** 2, _NOISE_FLOOR)


def _at(times: Array, known_times: Array, columns: Array) -> Array:
    return np.column_stack([np.interp(times, known_times, column) for column in columns.T])
