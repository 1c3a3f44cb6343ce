"""The limits of hue, saturation and value that best part one set of pixels from another."""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from estimation.frames import Array

_BINS = 60, 25, 25  # so that every limit is a round number
_BRIGHTNESS, _CAST, _NOISE = 0.15, 0.02, 2.0  # how the light may change: two shares, and grey levels
_SEEDS, _SEED_REACH, _ROUNDS = 6, 2, 4
_LEAST_SHARE = 0.1  # of the subject: less is a detail, which may be gone from the next picture
_PER_BIN = 1e-4  # what a range loses by its width, so that it ends where the subject's colours do

Limits = tuple[tuple[float, float], ...]  # hue in degrees, saturation and value
_Ranges = list[NDArray[np.intp]]  # the bins on each axis


def histogram(bgr: NDArray[np.uint8], weights: Array, rng: np.random.Generator) -> Array:
    """Of a list of pixels, each in another light. So a range gets margins, and grey gets every hue."""
    light = np.exp(rng.normal(0, _BRIGHTNESS, (len(bgr), 1)) + rng.normal(0, _CAST, bgr.shape))
    lit = np.clip(bgr * light + rng.normal(0, _NOISE, bgr.shape), 0, 255).astype(np.float32) / 255
    hsv = cv2.cvtColor(lit[None], cv2.COLOR_BGR2HSV)[0] / (360, 1, 1)
    bins = np.ravel_multi_index(tuple((hsv * _BINS).astype(np.intp).T), _BINS, mode="clip")
    return np.asarray(np.bincount(bins, weights, int(np.prod(_BINS))), np.float64).reshape(_BINS)


def best_limits(subject: Array, background: Array) -> Limits:
    """`subject` sums to 1. `background` is in units of as much as does no harm.

    The search starts from each of the subject's most telling colours, and moves one axis's limits at a time.
    """
    climbed = (_climb(subject, background, seed) for seed in _seeds(subject, background))
    hue, *others = max(climbed, key=lambda result: result[0])[1]
    edges = [(int(bins[0]), int(bins[-1]) + 1) for bins in (hue, *others)]
    if len(hue) == _BINS[0]:
        edges[0] = 0, _BINS[0]
    return tuple(
        (low * full / count, high * full / count)
        for (low, high), full, count in zip(edges, (360, 1, 1), _BINS, strict=True)
    )


def _merit(subject: Array, background: Array) -> Array:
    """By the root, a colour is kept whole even where much else has it, as one floe among others does."""
    return np.asarray(subject * np.minimum(subject / _LEAST_SHARE, 1) ** 2 / np.sqrt(1 + background))


def _summed(counts: Array) -> Array:
    """Over the bins within a seed's reach of each."""
    size = 2 * _SEED_REACH + 1
    return np.asarray(uniform_filter(counts, size, mode=("wrap", "constant", "constant")) * size**3)


def _seeds(subject: Array, background: Array) -> list[_Ranges]:
    promise, seeds = _merit(_summed(subject), _summed(background)), []
    for _ in range(_SEEDS):
        peak = np.unravel_index(promise.argmax(), _BINS)
        hue, *others = (np.arange(at - _SEED_REACH, at + _SEED_REACH + 1) for at in peak)
        seeds.append([hue % _BINS[0], *(np.unique(bins.clip(0, _BINS[1] - 1)) for bins in others)])
        promise[np.ix_(*seeds[-1])] = 0
    return seeds


def _climb(subject: Array, background: Array, ranges: _Ranges) -> tuple[float, _Ranges]:
    merit = 0.0
    for axis in (2, 1, 0) * _ROUNDS:
        count, others = _BINS[axis], tuple({0, 1, 2} - {axis})
        slab = np.ix_(*ranges[:axis], np.arange(count), *ranges[axis + 1 :])
        first, width = np.arange(count)[:, None], np.arange(1, count + 1)
        sums = (np.cumsum([0, *np.tile(each[slab].sum(axis=others), 2)]) for each in (subject, background))
        merits = _merit(*(total[first + width] - total[first] for total in sums)) * (1 - _PER_BIN * width)
        if axis:  # only hue is a circle
            merits[first + width > count] = -1
        start, extra = np.unravel_index(merits.argmax(), merits.shape)
        merit, ranges[axis] = float(merits.max()), np.arange(start, start + extra + 1) % count
    return merit, ranges
