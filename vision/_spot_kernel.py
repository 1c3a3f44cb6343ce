"""Finds bright spots. Most rows hold none, so one fast pass picks the rows that are worth a second."""

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.jit import kernel, kernel_loop, kernel_part
from vision._blob_kernel import Runs, join, number_blobs

# A pixel's level is its grey, its brightest channel, or by how much channel 0, 1 or 2 exceeds the others.
GREY, BRIGHTEST = -1, 3

_SAMPLE_STEP = 11
_BACKGROUND_SHARE = 0.95  # the level under which this much of the picture lies is sky, not light
_MOST_RUNS = 8192  # with more, the picture is not one of a few lights

_Bytes = NDArray[np.uint8]
_Ints = NDArray[np.int64]


@kernel
def find(picture: _Bytes, channel: int, share: float, contrast: int, max_area: int) -> Array:
    """Column, row, area and flux of each 8-connected spot, the strongest first.

    `picture` has each row's bytes in one line.
    """
    width = picture.shape[1] // (1 if channel == GREY else 3)
    peaks, line = np.empty(len(picture), np.uint8), np.zeros(width // 8 * 8 + 8, np.uint8)
    threshold = int(share * _find_peaks(picture, channel, line[:width], peaks) + 0.5)
    counts = np.zeros(256, np.int64)
    background = _background(picture, channel, width, peaks, threshold - contrast, counts)
    threshold = max(threshold, background + contrast)

    runs, weights = np.empty((_MOST_RUNS, 4), np.int32), np.empty((_MOST_RUNS, 2), np.int64)
    count = _find_runs(picture, channel, peaks, threshold, line, line.view(np.uint64), runs, weights)
    return _spots(runs[:count], weights, max_area)


@kernel_loop
def _level(row: _Bytes, x: int, channel: int) -> np.uint8:
    if channel == GREY:
        return np.uint8(row[x])
    b, g, r = row[3 * x], row[3 * x + 1], row[3 * x + 2]
    if channel == BRIGHTEST:
        return np.uint8(max(b, g, r))
    others = max(g, r) if channel == 0 else max(b, r) if channel == 1 else max(b, g)
    return np.uint8(max(b, g, r) - others)


@kernel_loop
def _excess(row: _Bytes, channel: int, threshold: np.uint8, line: _Bytes) -> None:
    """How far each level is above the threshold. A loop for each case, so that each vectorises."""
    if channel == GREY:
        for x in range(len(row)):
            line[x] = max(row[x], threshold) - threshold
    elif channel == BRIGHTEST:
        for x in range(len(row) // 3):
            line[x] = max(row[3 * x], row[3 * x + 1], row[3 * x + 2], threshold) - threshold
    else:
        for x in range(len(row) // 3):
            b, g, r = row[3 * x], row[3 * x + 1], row[3 * x + 2]
            others = max(g if channel == 0 else b, g if channel == 2 else r)
            line[x] = max(np.uint8(max(b, g, r) - others), threshold) - threshold


@kernel_loop
def _brightest(row: _Bytes) -> np.uint8:
    peak = np.uint8(0)
    for i in range(len(row)):
        peak = row[i] if row[i] > peak else peak
    return peak


@kernel_loop
def _find_peaks(picture: _Bytes, channel: int, line: _Bytes, peaks: _Bytes) -> np.uint8:
    """The highest level of each row. Returns the picture's."""
    for y in range(len(picture)):
        if GREY < channel < BRIGHTEST:
            _excess(picture[y], channel, np.uint8(0), line)
            peaks[y] = _brightest(line)
        else:
            peaks[y] = _brightest(picture[y])
    return _brightest(peaks)


@kernel_loop
def _background(picture: _Bytes, channel: int, width: int, peaks: _Bytes, floor: int, counts: _Ints) -> int:
    """The background's level. Up to `floor` it does not matter, so rows as dark as that count as black."""
    total, samples = 0, len(range(0, width, _SAMPLE_STEP))
    for y in range(0, len(picture), _SAMPLE_STEP):
        total += samples
        if peaks[y] <= floor:
            counts[0] += samples
            continue
        for x in range(0, width, _SAMPLE_STEP):
            counts[_level(picture[y], x, channel)] += 1
    level, darker = 0, counts[0]
    while darker < _BACKGROUND_SHARE * total:
        level += 1
        darker += counts[level]
    return level


@kernel_loop
def _find_runs(
    picture: _Bytes,
    channel: int,
    peaks: _Bytes,
    threshold: int,
    line: _Bytes,
    eights: NDArray[np.uint64],
    runs: Runs,
    weights: _Ints,
) -> int:
    """Fill `runs`, and `weights` with their flux and its moment. Returns how many, or 0 for too many.

    `eights` is `line` eight bytes at a time. It is longer than a row, so it ends in darkness.
    """
    count = above = np.int64(0)  # a literal would make Numba compile the callee twice
    for y in range(len(picture)):
        if peaks[y] <= threshold:
            continue
        _excess(picture[y], channel, np.uint8(threshold), line)
        x = 0
        for group in range(len(eights)):
            if not eights[group]:
                continue
            x = max(x, 8 * group)
            while x < 8 * group + 8:
                start, flux, moment = x, np.int64(0), np.int64(0)
                while line[np.uint64(x)]:  # unsigned: no test for a negative index
                    excess = np.int64(line[np.uint64(x)])
                    flux, moment, x = flux + excess, moment + excess * x, x + 1
                if flux:
                    if count == len(runs):
                        return 0
                    runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = y, start, x, count
                    weights[count, 0], weights[count, 1] = flux, moment
                    above = join(runs, count, above)
                    count += 1
                x += 1
    return int(count)


@kernel_part
def _spots(runs: Runs, weights: _Ints, max_area: int) -> Array:
    sums = np.zeros((4, number_blobs(runs)))
    for index in range(len(runs)):
        spot, flux = runs[index, 3], weights[index, 0]
        sums[0, spot] += weights[index, 1]
        sums[1, spot] += flux * runs[index, 0]
        sums[2, spot] += runs[index, 2] - runs[index, 1]
        sums[3, spot] -= flux  # negative, to sort the strongest first
    spots, found = np.empty((sums.shape[1], 4)), 0
    for spot in np.argsort(sums[3], kind="mergesort"):
        if sums[2, spot] <= max_area:
            flux = -sums[3, spot]
            spots[found, 0], spots[found, 1] = sums[0, spot] / flux, sums[1, spot] / flux
            spots[found, 2], spots[found, 3] = sums[2, spot], flux
            found += 1
    return spots[:found]
