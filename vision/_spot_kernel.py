"""Finds bright spots. Most rows hold none, so one fast pass picks the rows that are worth a second."""

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.jit import kernel, kernel_part

_SAMPLE_STEP = 11
_BACKGROUND_SHARE = 0.95  # the level under which this much of the picture lies is sky, not light
_MOST_RUNS = 4096  # with more, the picture is not one of a few lights

_Picture = NDArray[np.uint8]  # one row of the array for each of the picture, with the channels interleaved
_Runs = NDArray[np.int64]  # row, first column, end column, and an earlier run of the same spot or itself


@kernel
def find(picture: _Picture, channels: int, share: float, contrast: int) -> Array:
    """Column, row, area and flux of each 8-connected spot. A pixel is as bright as its brightest channel."""
    peaks, peak = np.empty(len(picture), np.uint8), 0
    for y in range(len(picture)):
        peaks[y] = _brightest(picture[y])
        peak = max(peak, peaks[y])
    threshold = max(int(share * peak + 0.5), _background(picture, channels) + contrast)

    runs, sums = np.empty((_MOST_RUNS, 4), np.int64), np.empty((_MOST_RUNS, 4))
    count = above = 0
    width = picture.shape[1] // channels
    for y in range(len(picture)):
        row, x = picture[y], 0
        while peaks[y] > threshold and x < width:
            start, flux, moment = x, 0, 0
            while x < width:
                excess = _level(row, x, channels) - threshold
                if excess <= 0:
                    break
                flux, moment, x = flux + excess, moment + excess * x, x + 1
            if flux:
                if count == _MOST_RUNS:
                    return np.empty((0, 4))
                runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = y, start, x, count
                sums[count, 0], sums[count, 1] = moment, flux * y
                sums[count, 2], sums[count, 3] = x - start, flux
                above = _join(runs, count, above)
                count += 1
            x = _next_above(row, (x + 1) * channels, threshold) // channels
    return _gather(runs, sums, count)


@kernel_part
def _brightest(row: _Picture) -> np.uint8:
    peak = np.uint8(0)
    for i in range(len(row)):
        peak = row[i] if row[i] > peak else peak
    return peak


@kernel_part
def _next_above(row: _Picture, start: int, threshold: int) -> int:
    while start < len(row) and row[np.uint64(start)] <= threshold:  # unsigned: no test for a negative index
        start += 1
    return start


@kernel_part
def _level(row: _Picture, x: int, channels: int) -> int:
    level = 0
    for channel in range(channels):
        level = max(level, row[x * channels + channel])
    return level


@kernel_part
def _background(picture: _Picture, channels: int) -> int:
    counts, total = np.zeros(256, np.int64), 0
    for y in range(0, len(picture), _SAMPLE_STEP):
        for x in range(0, picture.shape[1] // channels, _SAMPLE_STEP):
            counts[_level(picture[y], x, channels)] += 1
            total += 1
    level, darker = 0, counts[0]
    while darker < _BACKGROUND_SHARE * total:
        level += 1
        darker += counts[level]
    return level


@kernel_part
def _root(runs: _Runs, run: int) -> int:
    root = runs[run, 3]
    while runs[root, 3] != root:
        root = runs[root, 3]
    runs[run, 3] = root
    return int(root)


@kernel_part
def _join(runs: _Runs, new: int, above: int) -> int:
    """Unite a run with those it touches in the row above. Returns the first that a later run could touch."""
    y = runs[new, 0]
    while runs[above, 0] < y - 1 or (runs[above, 0] < y and runs[above, 2] < runs[new, 1]):
        above += 1
    other = above
    while runs[other, 0] < y and runs[other, 1] <= runs[new, 2]:
        a, b = _root(runs, other), _root(runs, new)
        runs[max(a, b), 3] = min(a, b)
        other += 1
    return above


@kernel_part
def _gather(runs: _Runs, sums: Array, count: int) -> Array:
    for run in range(count):
        root = _root(runs, run)
        if root != run:
            for k in range(4):
                sums[root, k] += sums[run, k]
    spots, found = np.empty((count, 4)), 0
    for run in range(count):
        if runs[run, 3] == run:
            spots[found, 0], spots[found, 1] = sums[run, 0] / sums[run, 3], sums[run, 1] / sums[run, 3]
            spots[found, 2], spots[found, 3] = sums[run, 2], sums[run, 3]
            found += 1
    return spots[:found]
