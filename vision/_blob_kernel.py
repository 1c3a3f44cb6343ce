"""HSV threshold, opening and connected components in one pass over the picture.

The arithmetic is OpenCV's fixed-point BGR to HSV, so the result is the same on every CPU and equals
`cvtColor`, `inRange`, `morphologyEx` and `connectedComponentsWithStats` pixel for pixel.
"""

import numpy as np
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_part

_Bytes = NDArray[np.uint8]
_Ints = NDArray[np.int32]

_Limits = tuple[int, int, int, int, int, int]

_SHIFT = 12
_HALF = 1 << (_SHIFT - 1)
_LEVELS = np.maximum(np.arange(256), 1)
_PER_VALUE = np.rint((255 << _SHIFT) / _LEVELS).astype(np.int32)
_PER_CHROMA = np.rint((30 << _SHIFT) / _LEVELS).astype(np.int32)


@kernel
def find_runs(rows: _Bytes, limits: _Limits, radius: int) -> _Ints:
    """The horizontal runs that survive, in row order, as (row, first column, end column, blob).

    `rows` is the picture, with each row's BGR bytes in one line.
    `limits` is the low and high hue, saturation and value on OpenCV's scales; a low hue above the high
    one wraps. The opening is a square of side `2 * radius + 1`. A blob is named by its first run.
    """
    height, width = rows.shape[0], rows.shape[1] // 3
    side = 2 * radius + 1
    # As in OpenCV, the outside of the picture neither erodes nor dilates.
    passed, eroded = np.empty(width + 2 * radius, np.uint8), np.empty(width + 2 * radius, np.uint8)
    across = np.empty(width, np.uint8)
    streak = np.empty(width, np.uint8)  # rows in succession whose window passed
    credit = np.empty(width, np.uint8)  # rows that an eroded pixel still dilates into
    passed[:], eroded[:], streak[:], credit[:] = 1, 0, side, 0
    runs = np.empty((height * (width // 2 + 1), 4), np.int32)  # the worst case; unused pages cost nothing
    count = above = np.int64(0)  # a literal would make Numba compile the callees twice

    for row in range(height + 2 * radius):
        if row < height:
            _threshold(rows[row], limits, passed[radius : radius + width])
        else:
            passed[:] = 1
        _erode(passed, across, streak, side, eroded[radius : radius + width])
        if not radius <= row < height + radius:
            eroded[:] = 0
        _dilate(eroded, across, credit, side)
        if row >= 2 * radius:
            above, count = count, _link_row(credit, row - 2 * radius, runs, above, count)

    for index in range(count):
        runs[index, 3] = runs[runs[index, 3], 3]  # parents come first, so one step reaches the root
    return runs[:count]


@kernel_part
def _threshold(row: _Bytes, limits: _Limits, out: _Bytes) -> None:
    h_low, h_high, s_low, s_high = limits[:4]
    v_low, v_high = np.uint8(limits[4]), np.uint8(limits[5])
    # Value alone rejects most of a typical row, and this loop has no branch, so it vectorises.
    for x in range(len(out)):
        value = max(row[3 * x], row[3 * x + 1], row[3 * x + 2])
        out[x] = (value >= v_low) & (value <= v_high)
    any_hue = h_low == 0 and h_high >= 179
    for x in range(len(out)):
        if not out[x]:
            continue
        b, g, r = np.int32(row[3 * x]), np.int32(row[3 * x + 1]), np.int32(row[3 * x + 2])
        value = max(b, g, r)
        chroma = value - min(b, g, r)
        if not s_low <= (chroma * _PER_VALUE[value] + _HALF) >> _SHIFT <= s_high:
            out[x] = 0
        elif not any_hue:
            sector = g - b if value == r else b - r + 2 * chroma if value == g else r - g + 4 * chroma
            hue = ((sector * _PER_CHROMA[chroma] + _HALF) >> _SHIFT) % 180
            out[x] = (h_low <= hue <= h_high) if h_low <= h_high else (hue >= h_low or hue <= h_high)


@kernel_part
def _erode(padded: _Bytes, across: _Bytes, streak: _Bytes, side: int, out: _Bytes) -> None:
    across[:] = 1
    for shift in range(side):
        window = padded[shift:]
        for x in range(len(across)):
            across[x] &= window[x]
    for x in range(len(across)):
        streak[x] = min(np.uint8(streak[x] + 1), np.uint8(side)) * across[x]
        out[x] = streak[x] == np.uint8(side)


@kernel_part
def _dilate(padded: _Bytes, across: _Bytes, credit: _Bytes, side: int) -> None:
    across[:] = 0
    for shift in range(side):
        window = padded[shift:]
        for x in range(len(across)):
            across[x] |= window[x]
    for x in range(len(across)):
        credit[x] = side if across[x] else credit[x] - (credit[x] > 0)


@kernel_part
def _link_row(opened: _Bytes, row: int, runs: _Ints, above: np.int64, count: np.int64) -> np.int64:
    """Append this row's runs, and unite each with the runs of the row above that it touches."""
    above_end, x, width = count, 0, len(opened)
    while x < width:
        if not opened[x]:
            x += 1
            continue
        start = x
        while x < width and opened[x]:
            x += 1
        runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = row, start, x, count
        while above < above_end and runs[above, 2] < start:
            above += 1
        other = above
        while other < above_end and runs[other, 1] <= x:
            a, b = _root(runs, other), _root(runs, count)
            runs[max(a, b), 3] = min(a, b)
            other += 1
        count += 1
    return count


@kernel_part
def _root(runs: _Ints, index: np.int64) -> np.int64:
    while runs[index, 3] != index:
        runs[index, 3] = runs[runs[index, 3], 3]
        index = runs[index, 3]
    return index
