"""The passes over a picture that tell ice from water.

Every array has a margin that is outside the picture, so a kernel may look that far from any pixel inside.
"""

import numpy as np
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_loop

Bytes = NDArray[np.uint8]
Field = NDArray[np.float32]
Labels = NDArray[np.int32]
Table = NDArray[np.float64]

MARGIN = 4  # pixels, at least
CELL = 4  # the light is measured in squares of this many pixels a side


@kernel
def pool_edges(grey: Field, inside: Bytes, slope: Field, columns: Field, cells: Field) -> None:
    """Fill `slope` with the size of the gradient, and add up five sums in each of the `cells`.

    They are the pixels and their grey; then the edges' weight, and their grey and slope by that weight.
    `columns` is room for the same sums down each column of one row of cells.
    """
    for row in range(cells.shape[1]):
        for y in range(max(row * CELL, 1), min((row + 1) * CELL, len(grey) - 1)):
            _slopes(grey[y - 1], grey[y], grey[y + 1], slope[y])
            _weigh(grey[y], inside[y], slope[y], columns)
        for kind in range(len(cells)):
            for x in range(columns.shape[1]):
                cells[kind, row, x // CELL] += columns[kind, x]
                columns[kind, x] = 0


@kernel
def rate_pixels(
    grey: Field,
    inside: Bytes,
    level: Field,
    surround: Field,
    contrast: Field,
    weights: tuple[float, float, float],
    height: Field,
    depth: Field,
    water: Bytes,
) -> None:
    """Fill the last three. Height is above the level of the edges nearby, in units of their contrast.

    Depth is positive in water. It also counts being darker than the surround, which shows a crack too
    narrow to be as dark as water. The weights are the benefit of the doubt that ice gets, how much that
    relief counts, and the most relief that counts in a pixel's favour.
    """
    benefit, crack, ridge = np.float32(weights[0]), np.float32(weights[1]), np.float32(weights[2])
    for i in range(len(grey)):
        scale = np.float32(1) / contrast[i]
        above, relief = (grey[i] - level[i]) * scale, (grey[i] - surround[i]) * scale
        deep = -(above + benefit + crack * min(relief, ridge))
        height[i], depth[i], water[i] = above, deep, (deep >= 0) | (inside[i] == 0)


@kernel
def sound_pools(pools: Labels, width: int, depth: Field, shallow: float, sums: Table) -> None:
    """Add up each pool's pixels, its pairs of them, its squares of four, and its volume below `shallow`."""
    for i in range(width + 1, len(pools)):
        if pools[i]:
            pool = np.uint32(pools[i])
            left, up = pools[i - 1] != 0, pools[i - width] != 0
            sums[pool, 0] += 1
            sums[pool, 1] += int(left) + int(up)
            sums[pool, 2] += left & up & (pools[i - width - 1] != 0)
            if depth[i] > shallow:
                sums[pool, 3] += depth[i] - shallow


@kernel
def mark_frozen(pools: Labels, frozen: Bytes, mask: Bytes) -> None:
    """`mask = frozen[pools]`, without NumPy's copy of the indices."""
    for i in range(len(pools)):
        mask[i] = frozen[np.uint32(pools[i])]


@kernel_loop
def _slopes(above: Field, row: Field, below: Field, slope: Field) -> None:
    """Sobel's operator, in grey levels a pixel."""
    for x in range(len(row) - 2):
        falling, rising = below[x + 2] - above[x], above[x + 2] - below[x]
        across, down = row[x + 2] - row[x], below[x + 1] - above[x + 1]
        dx, dy = falling + rising + across + across, falling - rising + down + down
        slope[x + 1] = np.sqrt(dx * dx + dy * dy) * np.float32(0.125)


@kernel_loop
def _weigh(grey: Field, inside: Bytes, slope: Field, columns: Field) -> None:
    pixels, greys, weights, levels, slopes = columns[0], columns[1], columns[2], columns[3], columns[4]
    for x in range(len(grey)):
        counts = np.float32(inside[x])
        pixels[x] += counts
        greys[x] += counts * grey[x]
    for x in range(len(grey)):
        weight = np.float32(inside[x]) * slope[x] * slope[x]
        weights[x] += weight
        levels[x] += weight * grey[x]
        slopes[x] += weight * slope[x]
