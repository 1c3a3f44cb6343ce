"""Finds known tags near where they are expected, by reading a few thousand pixels instead of a picture.

Each tag's pattern is slid to where it fits best, a line is fitted to each of its edges, and its cells are
checked. A quad is four corners, clockwise from the top left. `cells` is true where the tag is white, and
includes the white ring round its black border.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array, Vec2, Vec3
from estimation.jit import kernel, kernel_loop, kernel_part

_Picture = NDArray[np.uint8]  # rows, columns, and one channel or three
_Cells = NDArray[np.bool_]

_REACHES = (2, 6, 18)  # of the searches, in half cells
_WIDE_SEARCHES = 4
_EDGE_SAMPLES = 12
_PROFILE = 4  # steps to each side of an edge
_FINEST_PX = 0.5
_CONTRAST, _NOISE = 0.06, 3.0  # white must exceed black by this share of their sum, and by this many levels
_BITS_PER_FLAW = 18


@kernel
def follow(picture: _Picture, quads: Array, cells: _Cells) -> NDArray[np.bool_]:
    """Which tags were found. Their quads are corrected in place. Give the largest first."""
    found, quad, error = np.zeros(len(quads), np.bool_), np.empty((4, 2)), (0.0, 0.0)
    anchored = False
    for tag in range(len(quads)):
        # Most of the error is in the attitude, and moves every tag alike.
        for reach in _REACHES:
            if reach == _REACHES[-1] and (anchored or tag >= _WIDE_SEARCHES):
                break
            _shift(quads[tag], error, quad)
            _shift(quad, _best_shift(picture, quad, cells[tag], reach), quad)
            if _fit_edges(picture, quad, _cell_px(quad, cells[tag])) and _reads(picture, quad, cells[tag]):
                if not anchored:
                    (x, y), (x0, y0) = _place(quad, 0.5, 0.5), _place(quads[tag], 0.5, 0.5)
                    error = x - x0, y - y0
                found[tag] = anchored = True
                _shift(quad, (0.0, 0.0), quads[tag])
                break
    return found


@kernel_loop
def _shift(quad: Array, by: Vec2, out: Array) -> None:
    for corner in range(4):
        out[corner, 0], out[corner, 1] = quad[corner, 0] + by[0], quad[corner, 1] + by[1]


@kernel_loop
def _cell_px(quad: Array, cells: _Cells) -> float:
    shortest = math.inf
    for corner in range(4):
        dx, dy = quad[corner, 0] - quad[corner - 1, 0], quad[corner, 1] - quad[corner - 1, 1]
        shortest = min(shortest, dx * dx + dy * dy)
    return math.sqrt(shortest) / (len(cells) - 2)


@kernel_loop
def _place(quad: Array, u: float, v: float) -> Vec2:
    """Where a point of the unit square falls in the quad (Heckbert, 1989)."""
    x0, x1, x2, x3 = quad[0, 0], quad[1, 0], quad[2, 0], quad[3, 0]
    y0, y1, y2, y3 = quad[0, 1], quad[1, 1], quad[2, 1], quad[3, 1]
    skew_x, skew_y = x0 - x1 + x2 - x3, y0 - y1 + y2 - y3
    area = (x1 - x2) * (y3 - y2) - (x3 - x2) * (y1 - y2)
    g, h = (skew_x * (y3 - y2) - skew_y * (x3 - x2)) / area, (skew_y * (x1 - x2) - skew_x * (y1 - y2)) / area
    x = (x1 - x0 + g * x1) * u + (x3 - x0 + h * x3) * v + x0
    y = (y1 - y0 + g * y1) * u + (y3 - y0 + h * y3) * v + y0
    return x / (g * u + h * v + 1), y / (g * u + h * v + 1)


@kernel_loop
def _cell_centre(quad: Array, size: int, cell: int) -> Vec2:
    return _place(quad, (cell % size - 0.5) / (size - 2), (cell // size - 0.5) / (size - 2))


@kernel_loop
def _clamped(value: float, end: int) -> float:
    """Within [0, end - 1), even if it is not a number."""
    return min(value, end - 1.001) if value > 0 else 0.0


@kernel_loop
def _level(picture: _Picture, x: float, y: float) -> float:
    """The interpolated brightness. Beyond the picture, that of its edge."""
    x, y = _clamped(x, picture.shape[1]), _clamped(y, picture.shape[0])
    left, top = int(x), int(y)
    a, b = _pixel(picture, left, top), _pixel(picture, left + 1, top)
    c, d = _pixel(picture, left, top + 1), _pixel(picture, left + 1, top + 1)
    upper, lower = a + (b - a) * (x - left), c + (d - c) * (x - left)
    return upper + (lower - upper) * (y - top)


@kernel_loop
def _pixel(picture: _Picture, x: int, y: int) -> int:
    """Green stands for brightness. An unsigned index is not tested for being negative."""
    return int(np.int64(picture[np.uint64(y), np.uint64(x), np.uint64(picture.shape[2] // 2)]))


@kernel_part
def _best_shift(picture: _Picture, quad: Array, cells: _Cells, reach: int) -> Vec2:
    """Where the pattern correlates best with the picture, to half a cell."""
    (height, width, _), step = picture.shape, max(round(_cell_px(quad, cells) / 2), 1)
    scores, whites = np.zeros((2 * reach + 1, 2 * reach + 1), np.int64), 0
    columns = np.empty(len(scores), np.int64)
    for white in cells.flat:
        whites += 1 if white else 0
    for cell, white in enumerate(cells.flat):
        x, y = _cell_centre(quad, len(cells), cell)
        left, top = round(_clamped(x, width)) - reach * step, round(_clamped(y, height)) - reach * step
        weight = cells.size * white - whites  # they sum to zero, so plain ground scores nothing
        for j in range(len(scores)):
            columns[j] = min(max(left + j * step, 0), width - 1)
        for i in range(len(scores)):
            row = min(max(top + i * step, 0), height - 1)
            for j in range(len(scores)):
                scores[i, j] += weight * _pixel(picture, columns[j], row)
    best_i = best_j = reach
    for i in range(len(scores)):
        for j in range(len(scores)):
            if scores[i, j] > scores[best_i, best_j]:
                best_i, best_j = i, j
    return float((best_j - reach) * step), float((best_i - reach) * step)


@kernel_part
def _fit_edges(picture: _Picture, quad: Array, cell_px: float) -> bool:
    """Move the corners to where the black border's edges meet. Returns whether all four are straight."""
    lines, offsets = np.empty((4, 3)), np.empty(_EDGE_SAMPLES)
    for side in range(4):
        x, y = quad[side - 1, 0], quad[side - 1, 1]
        dx, dy = quad[side, 0] - x, quad[side, 1] - y
        length = math.sqrt(dx * dx + dy * dy)
        out_x, out_y = dy / length, -dx / length
        for i in range(_EDGE_SAMPLES):
            offsets[i] = _edge(picture, (x + _along(i) * dx, y + _along(i) * dy), (out_x, out_y), cell_px)
        start, slope, support = _fit_line(offsets, 0.3 + 0.05 * cell_px)
        if not support > _EDGE_SAMPLES / 2:
            return False
        x, y, dx, dy = x + start * out_x, y + start * out_y, dx + slope * out_x, dy + slope * out_y
        lines[side, 0], lines[side, 1], lines[side, 2] = dy, -dx, dy * x - dx * y
    for corner in range(4):
        a, b = lines[corner], lines[(corner + 1) % 4]
        determinant = a[0] * b[1] - a[1] * b[0]
        quad[corner, 0] = (a[2] * b[1] - a[1] * b[2]) / determinant
        quad[corner, 1] = (a[0] * b[2] - a[2] * b[0]) / determinant
    return True


@kernel_loop
def _along(sample: int) -> float:
    """The corners are left out, because blur rounds them."""
    return 0.1 + 0.8 * sample / (_EDGE_SAMPLES - 1)


@kernel_loop
def _edge(picture: _Picture, point: Vec2, outward: Vec2, cell_px: float) -> float:
    """How far out the step from black to white lies, or NaN. Each look is closer than the last."""
    offset, step, finest = 0.0, max(cell_px / 5, _FINEST_PX), max(cell_px / 30, _FINEST_PX)
    for _ in range(2 if step < 3 * finest else 3):
        total = moment = before = last = 0.0
        for k in range(-_PROFILE - 1, _PROFILE + 2):
            away = offset + k * step
            level = _level(picture, point[0] + away * outward[0], point[1] + away * outward[1])
            if k > -_PROFILE and level > before:
                total += (level - before) ** 2
                moment += (level - before) ** 2 * (away - step)
            before, last = last, level
        offset, step = moment / total, max(step / 3, finest)
    return offset


@kernel_loop
def _fit_line(offsets: Array, spread: float) -> Vec3:
    """Offset at the start, its growth to the end, and how many samples agree. A shadow may move a few."""
    start = slope = count = 0.0
    for scale in (10 * spread, 2 * spread, spread, spread):
        count = s = ss = d = sd = 0.0
        for i in range(_EDGE_SAMPLES):
            if not math.isnan(offsets[i]):
                along = _along(i)
                weight = 1 / (1 + ((offsets[i] - start - slope * along) / scale) ** 2)
                count, s, ss = count + weight, s + weight * along, ss + weight * along * along
                d, sd = d + weight * offsets[i], sd + weight * along * offsets[i]
        slope = (count * sd - s * d) / (count * ss - s * s)
        start = (d - slope * s) / count
    return start, slope, count


@kernel_part
def _reads(picture: _Picture, quad: Array, cells: _Cells) -> bool:
    """Whether each white cell is brighter than the black ones beside it. Uneven light does not alter that."""
    size, flaws = len(cells), 0
    levels = np.empty((size, size))
    for cell in range(size * size):
        x, y = _cell_centre(quad, size, cell)
        if not (0 <= x <= picture.shape[1] - 1 and 0 <= y <= picture.shape[0] - 1):
            return False
        i, j = divmod(cell, size)
        levels[i, j] = _level(picture, x, y)
        for m, n in ((max(i - 1, 0), j), (i, max(j - 1, 0))):
            if cells[i, j] != cells[m, n]:
                rise = (levels[i, j] - levels[m, n]) * (1 if cells[i, j] else -1)
                flaws += rise < _CONTRAST * (levels[i, j] + levels[m, n]) + _NOISE
    return flaws <= (size - 4) ** 2 // _BITS_PER_FLAW
