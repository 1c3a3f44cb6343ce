"""Pixels to cells of gradients and colour. Each inner loop runs along a row, so that it vectorises."""

import numpy as np

from estimation.jit import kernel, kernel_loop
from vision._follow.boxes import Picture, Planes

CELL = 4  # pixels a side
DIRECTIONS = 12
# After the directions come these planes.
BLUE, GREEN, RED, ODDS = range(DIRECTIONS, DIRECTIONS + 4)
PLANES = DIRECTIONS + 4
LEVELS = 16  # of each of blue, green and red, in a table of colours

_ANGLES = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
_COS, _SIN = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)
_LOBE = np.float32(0.75)  # a gradient counts for a direction by how far the cosine between them exceeds this
_TENT = np.array([1, 3, 5, 7, 7, 5, 3, 1], np.float32) / 32  # a cell's weights, half of them outside it
MARGIN = CELL // 2 + 1  # pixels round the cells, for those weights and for the gradient


@kernel
def pool(patch: Picture, odds: Planes, rows: Planes, sums: Planes, cells: Planes) -> None:
    """Fill `cells` with their means of each direction's gradient, each colour, and the colours' `odds`.

    `rows` is room for the patch's three planes and `sums`, all zero, for two rows of cells and one of pixels.
    """
    for y in range(len(patch)):
        _split(patch[y], rows[0, y], rows[1, y], rows[2, y])
    for y in range(1, len(patch) - 1):
        row, part = divmod(y - 1, CELL)
        line, upper, lower = sums[2], sums[(row + 1) % 2], sums[row % 2]
        _gradients(rows, y, line[0], line[1], line[2])
        for k in range(DIRECTIONS):
            _towards(line[0], line[1], line[2], _COS[k], _SIN[k], line[3])
            _share(line[3], part, upper[k], lower[k])
        for k in range(3):
            _share(rows[k, y, 1:], part, upper[BLUE + k], lower[BLUE + k])
        for x in range(len(line[3])):
            line[3, x] = odds[_colour_at(patch, y, x + 1)]
        _share(line[3], part, upper[ODDS], lower[ODDS])
        if part == CELL - 1:
            _close(upper, cells, row - 1)


@kernel
def count_colours(patch: Picture, weights: Planes, counts: Planes) -> None:
    """Add each pixel's weight to its colour's count."""
    for y in range(len(patch)):
        for x in range(patch.shape[1]):
            counts[_colour_at(patch, y, x)] += weights[y, x]


@kernel_loop
def _colour_at(patch: Picture, y: int, x: int) -> np.uint64:
    return np.uint64((patch[y, x, 0] >> 4 << 8) + (patch[y, x, 1] >> 4 << 4) + (patch[y, x, 2] >> 4))


@kernel_loop
def _split(pixels: Picture, blue: Planes, green: Planes, red: Planes) -> None:
    for x in range(len(blue)):
        blue[x], green[x], red[x] = pixels[x, 0], pixels[x, 1], pixels[x, 2]


@kernel_loop
def _gradients(rows: Planes, y: int, across: Planes, down: Planes, strength: Planes) -> None:
    """Of whichever colour changes most."""
    for x in range(len(strength)):
        across[x] = down[x] = strength[x] = 0
    for k in range(3):
        above, here, below = rows[k, y - 1], rows[k, y], rows[k, y + 1]
        for x in range(len(strength)):
            dx, dy = here[x + 2] - here[x], below[x + 1] - above[x + 1]
            square, best, best_x, best_y = dx * dx + dy * dy, strength[x], across[x], down[x]
            across[x] = dx if square > best else best_x
            down[x] = dy if square > best else best_y
            strength[x] = square if square > best else best
    for x in range(len(strength)):
        strength[x] = np.sqrt(strength[x])


@kernel_loop
def _towards(across: Planes, down: Planes, strength: Planes, cos: float, sin: float, out: Planes) -> None:
    for x in range(len(out)):
        excess = across[x] * cos + down[x] * sin - _LOBE * strength[x]
        out[x] = excess if excess > 0 else np.float32(0)


@kernel_loop
def _share(line: Planes, part: int, upper: Planes, lower: Planes) -> None:
    """Share a row of pixels between the two rows of cells that it lies in."""
    leaving, entering = _TENT[CELL + part], _TENT[part]
    for x in range(len(upper)):
        upper[x] += leaving * line[x]
        lower[x] += entering * line[x]


@kernel_loop
def _close(sums: Planes, cells: Planes, row: int) -> None:
    """Sum a finished row of cells across, and clear it for the next."""
    for k in range(PLANES):
        line = sums[k]
        if row >= 0:
            out = cells[k, row]
            for x in range(len(out)):
                total = np.float32(0)
                for i in range(2 * CELL):
                    total += _TENT[i] * line[CELL * x + i]
                out[x] = total
        for x in range(len(line)):
            line[x] = 0
