"""What the filter sees: gradients and colours in cells, with the strength of the light taken out."""

import cv2
import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Planes, cut
from vision._follow.feature_kernel import BLUE, CELL, DIRECTIONS, GREEN, MARGIN, ODDS, PLANES, RED, pool

_FAINT = 1.5  # gradients weaker than this, in levels, are not raised to full strength
_CLIP = 0.5
_DARK = 30.0  # added to a colour's sum, so that the noise of dark pixels is no colour
_LIGHT_GAIN, _COLOUR_GAIN, _ODDS_GAIN = 0.4, 2.0, 0.5


def describe(bgr: Picture, centre: Array, cell_px: Array, columns: int, rows: int, odds: Planes) -> Planes:
    """Planes of `rows` by `columns` cells about `centre`. `odds` is a table of the subject's colours."""
    width, height = CELL * columns + 2 * MARGIN, CELL * rows + 2 * MARGIN
    cells = np.empty((PLANES, rows, columns), np.float32)
    pool(
        cut(bgr, centre, cell_px / CELL, width, height),
        odds,
        np.empty((3, height, width), np.float32),
        np.zeros((3, PLANES, width - 2), np.float32),
        cells,
    )
    gradients = cells[:DIRECTIONS]
    energy = cv2.blur((gradients * gradients).sum(axis=0), (3, 3))
    gradients /= np.sqrt(energy + _FAINT**2)
    np.minimum(gradients, _CLIP, out=gradients)

    blue, green, red = cells[BLUE], cells[GREEN], cells[RED]
    light = blue + green + red + _DARK
    scale = _COLOUR_GAIN / light
    cells[BLUE : RED + 1] = (
        _LIGHT_GAIN * np.log(light),
        (red - green) * scale,
        ((red + green) / 2 - blue) * scale,
    )
    cells[ODDS] *= _ODDS_GAIN
    return cells
