"""Pixels to cells of gradients and colour. A plane has its rows in one line, so that long loops vectorise."""

import numpy as np
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_loop
from vision._follow.boxes import Planes

CELL = 3  # pixels a side
MARGIN = 2  # pixels above and below the cells. To each side there is a whole cell
DIRECTIONS = 8
# After the directions come these planes.
LIGHT, RED_GREEN, YELLOW_BLUE, ODDS = range(DIRECTIONS, DIRECTIONS + 4)
PLANES = DIRECTIONS + 4
_LIGHTS, _TINTS = 8, 24  # a table of colours has so many levels of light, and of each of two tints
COLOURS = _LIGHTS * _TINTS**2

_ANGLES = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
_COS, _SIN = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)
_LOBE = np.float32(0.6)  # a gradient counts for a direction by how far the cosine between them exceeds this
_FAINT = np.float32(4)  # gradients weaker than this, in levels, are not raised to full strength
_CLIP = np.float32(0.55)
_DARK = np.float32(30)  # added to a colour's sum, so that the noise of dark pixels is no colour
_LIGHT_GAIN, _COLOUR_GAIN, _ODDS_GAIN = np.array([0.36, 5.0, 0.5], np.float32)  # against the gradients
_KNEE, _PER_LEVEL, _MIDDLE = np.array([0.15, _LIGHTS**2 / 766, _TINTS / 2], np.float32)
_ZERO, _TWO, _THREE, _WEIGHT = np.array([0, 2, 3, 1 / 81], np.float32)


@kernel
def pool(patch: Planes, width: int, odds: Planes, cells: Planes) -> None:
    """Fill `cells` with their means of each direction's gradient, each colour, and the colours' `odds`."""
    count = patch.shape[1] - 2 * width
    room = np.zeros((5, count), np.float32)
    across, down, strength, values, sums = room[0], room[1], room[2], room[3], room[4]
    for k in range(3):
        _steepest(patch[k], width, across, down, strength)
        _pool(patch[k, width:], width, sums, cells[LIGHT + k])
    for i in range(count):
        strength[i] = _LOBE * np.sqrt(strength[i])
    for k in range(DIRECTIONS):
        _towards(across, down, strength, _COS[k], _SIN[k], values)
        _pool(values, width, sums, cells[k])
    blue, green, red = patch[0, width:], patch[1, width:], patch[2, width:]
    for i in range(count):
        values[i] = _colour(blue[i], green[i], red[i])
    for i in range(count):
        values[i] = odds[np.uint32(values[i])]
    _pool(values, width, sums, cells[ODDS])


@kernel
def even_out(cells: Planes, columns: int) -> None:
    """Take the strength of the light out of the gradients and the colours."""
    count = cells.shape[1]
    energy, scale = np.zeros(count, np.float32), np.empty(count, np.float32)
    for k in range(DIRECTIONS):
        for i in range(count):
            energy[i] += cells[k, i] * cells[k, i]
    for i in range(count):
        above, below = i - columns if i >= columns else i, i + columns if i + columns < count else i
        scale[i] = energy[above] + energy[i] + energy[below]
    for row in range(0, count, columns):
        for x in range(columns):
            near = scale[row + max(x - 1, 0)] + scale[row + x] + scale[row + min(x + 1, columns - 1)]
            energy[row + x] = 1 / np.sqrt(near / 9 + _FAINT**2)
    for k in range(DIRECTIONS):
        for i in range(count):
            cells[k, i] = min(cells[k, i] * energy[i], _CLIP)
    for i in range(count):
        blue, green, red = cells[LIGHT, i], cells[LIGHT + 1, i], cells[LIGHT + 2, i]
        light = blue + green + red + _DARK
        cells[LIGHT, i] = _LIGHT_GAIN * np.sqrt(np.sqrt(light))
        cells[RED_GREEN, i] = _COLOUR_GAIN * (red - green) / light
        cells[YELLOW_BLUE, i] = _COLOUR_GAIN * ((red + green) / 2 - blue) / light
        cells[ODDS, i] *= _ODDS_GAIN


@kernel
def name_colours(patch: Planes, colours: NDArray[np.int32]) -> None:
    """Each pixel's place in a table of colours."""
    for i in range(len(colours)):
        colours[i] = _colour(patch[0, i], patch[1, i], patch[2, i])


@kernel_loop
def _colour(blue: float, green: float, red: float) -> np.int32:
    """Steps are finest near grey, where most colours outdoors are."""
    light = blue + green + red
    knee = _KNEE * (light + _DARK)
    level = np.int32(np.sqrt(light * _PER_LEVEL))
    return np.int32((level * _TINTS + _tint(red - green, knee)) * _TINTS + _tint(green - blue, knee))


@kernel_loop
def _tint(difference: float, knee: float) -> np.int32:
    return np.int32(_MIDDLE + _MIDDLE * difference / (abs(difference) + knee))


@kernel_loop
def _steepest(plane: Planes, width: int, across: Planes, down: Planes, square: Planes) -> None:
    """Keep this plane's gradient wherever it is the steepest so far. The first row and the last have none."""
    left, right, below = plane[width - 1 :], plane[width + 1 :], plane[2 * width :]
    for i in range(len(square)):
        dx, dy = right[i] - left[i], below[i] - plane[i]
        new, best, best_x, best_y = dx * dx + dy * dy, square[i], across[i], down[i]
        across[i] = dx if new > best else best_x
        down[i] = dy if new > best else best_y
        square[i] = new if new > best else best


@kernel_loop
def _towards(across: Planes, down: Planes, least: Planes, cos: float, sin: float, out: Planes) -> None:
    for i in range(len(out)):
        excess = across[i] * cos + down[i] * sin - least[i]
        out[i] = excess if excess > 0 else _ZERO


@kernel_loop
def _pool(values: Planes, width: int, sums: Planes, cells: Planes) -> None:
    """Means over five pixels each way, weighted 1, 2, 3, 2, 1."""
    columns = width // CELL - 2
    for row in range(len(cells) // columns):
        a = values[CELL * row * width :]
        b, c, d, e = a[width:], a[2 * width :], a[3 * width :], a[4 * width :]
        out = sums[row * width :]
        for x in range(width):
            out[x] = a[x] + e[x] + _TWO * (b[x] + d[x]) + _THREE * c[x]
    for row in range(len(cells) // columns):
        a, out = sums[row * width + CELL - 1 :], cells[row * columns :]
        for x in range(columns):
            i = CELL * x
            out[x] = _WEIGHT * (a[i] + a[i + 4] + _TWO * (a[i + 1] + a[i + 3]) + _THREE * a[i + 2])
