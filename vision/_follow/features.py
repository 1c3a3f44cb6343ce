"""What the filter sees: gradients and colours in cells, with the strength of the light taken out."""

import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Planes
from vision._follow.feature_kernel import CELL, MARGIN, PLANES, even_out, pool
from vision._follow.patch_kernel import resample


def cut(bgr: Picture, centre: Array, step: Array, width: int, height: int) -> Planes:
    """Blue, green and red planes about `centre`, each of whose pixels covers `step` of the picture's."""
    patch = np.empty((3, height, width), np.float32)
    lines = bgr.reshape(len(bgr), -1)
    lines.flags.writeable = False  # or Numba would compile once for each kind
    resample(lines, centre[0], centre[1], step[0], step[1], patch)
    return patch


def describe(bgr: Picture, centre: Array, cell_px: Array, columns: int, rows: int, odds: Planes) -> Planes:
    """Planes of `rows` by `columns` cells about `centre`. `odds` is a table of the subject's colours."""
    width, height = CELL * (columns + 2), CELL * rows + 2 * MARGIN
    cells = np.empty((PLANES, rows * columns), np.float32)
    pool(cut(bgr, centre, cell_px / CELL, width, height).reshape(3, -1), width, odds, cells)
    even_out(cells, columns)
    return cells.reshape(PLANES, rows, columns)
