"""Cuts a patch from a picture at any place and scale, several times faster than a general warp."""

import numpy as np
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_loop
from vision._follow.boxes import Picture, Planes

_Taps = NDArray[np.uint64]  # unsigned: no test for a negative index
_COARSE = 1.5  # from this step on, a pixel is the mean of two samples each way, against aliasing


@kernel
def resample(picture: Picture, x: float, y: float, step_x: float, step_y: float, patch: Planes) -> None:
    """Fill blue, green and red planes with what lies about (x, y). The picture's edges are carried on.

    `picture` has each row's bytes in one line.
    """
    _, height, width = patch.shape
    columns, across = np.empty((width, 4), np.uint64), np.empty((width, 4), np.float32)
    rows, down = np.empty((height, 4), np.uint64), np.empty((height, 4), np.float32)
    left, right = _taps(x, step_x, picture.shape[1] // 3, columns, across)
    _taps(y, step_y, len(picture), rows, down)
    line = np.empty(picture.shape[1], np.float32)
    for row in range(height):
        _blend_rows(picture, rows[row], down[row], 3 * left, line[3 * left : 3 * right])
        _blend_columns(line, columns, across, step_x > _COARSE, patch[0, row], patch[1, row], patch[2, row])


@kernel_loop
def _taps(middle: float, step: float, length: int, at: _Taps, weights: Planes) -> tuple[np.int64, np.int64]:
    """Two pairs of neighbours for each sample. Returns the range that they lie in."""
    spread, share = (step / 4, 0.5) if step > _COARSE else (0.0, 1.0)
    for i in range(len(at)):
        for pair in range(2):
            place = middle - 0.5 + (i - (len(at) - 1) / 2) * step + (2 * pair - 1) * spread
            place = min(max(place, 0.0), length - 1.0)
            whole, weight = int(place), 1 - share if pair else share
            at[i, 2 * pair], at[i, 2 * pair + 1] = whole, min(whole + 1, length - 1)
            weights[i, 2 * pair] = weight * (whole + 1 - place)
            weights[i, 2 * pair + 1] = weight * (place - whole)
    return np.int64(at[0, 0]), np.int64(at[len(at) - 1, 3]) + 1


@kernel_loop
def _blend_rows(picture: Picture, at: _Taps, weights: Planes, start: np.int64, line: Planes) -> None:
    a, b = picture[at[0], start:], picture[at[1], start:]
    c, d = picture[at[2], start:], picture[at[3], start:]
    p, q, r, s = weights[0], weights[1], weights[2], weights[3]
    for i in range(len(line)):
        line[i] = (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])


@kernel_loop
def _blend_columns(
    line: Planes, at: _Taps, weights: Planes, both: bool, blue: Planes, green: Planes, red: Planes
) -> None:
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for x in range(len(blue)):
        i, j, p, q = three * at[x, 0], three * at[x, 1], weights[x, 0], weights[x, 1]
        b = p * line[i] + q * line[j]
        g = p * line[i + one] + q * line[j + one]
        r = p * line[i + two] + q * line[j + two]
        if both:
            i, j, p, q = three * at[x, 2], three * at[x, 3], weights[x, 2], weights[x, 3]
            b += p * line[i] + q * line[j]
            g += p * line[i + one] + q * line[j + one]
            r += p * line[i + two] + q * line[j + two]
        blue[x], green[x], red[x] = b, g, r
