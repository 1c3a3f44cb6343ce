"""Traces the edges of blobs along the cracks between pixels.

OpenCV's contours join the centres of the outermost pixels, which shrinks a floe 25 px across by 7 %.
"""

import numpy as np
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_loop
from vision._blob_kernel import Runs, lowest_bit
from vision._colour_kernel import ONE, WORD, Mask

_STRAIGHT_PX = 8  # the lens bends straight edges, so they keep a point this often

_Points = NDArray[np.float32]  # a line of columns, and one of rows
_Rings = NDArray[np.int32]  # blob, first point, and end point


@kernel
def trace(mask: Mask, runs: Runs, shortest_hole: float, most_points: int) -> tuple[_Points, _Rings]:
    """The edges of all blobs, each blob's outer ring before its holes. Nothing, if there are too many points.

    The points are midpoints of pixel sides. Holes with no more than `shortest_hole` sides are left out.
    """
    points, rings = np.empty((2, most_points), np.float32), np.empty((len(runs), 3), np.int32)
    count = _trace_runs(mask, np.zeros_like(mask), runs, shortest_hole, points, rings)
    return points[:, : rings[count - 1, 2] if count else 0], rings[:count]


@kernel_loop
def _trace_runs(
    mask: Mask, traced: Mask, runs: Runs, shortest_hole: float, points: _Points, rings: _Rings
) -> int:
    """A ring begins at each top side that no ring has passed. Each has a left side, so no more than runs."""
    count, first, blobs = 0, np.int64(0), 0
    for index in range(len(runs)):
        y, x, end, blob = runs[index, 0] + 1, runs[index, 1] + WORD, runs[index, 2] + WORD, runs[index, 3]
        while blob >= 0 and x < end:
            word = x // WORD
            tops = ~(mask[y - 1, word] | traced[y, word]) >> np.uint64(x % WORD)
            if not tops & ONE:
                x = x + lowest_bit(tops) if tops else (word + 1) * WORD
                continue
            last, sides = _walk(mask, traced, x, y, points, first)
            if last == points.shape[1]:
                return 0
            if blob == blobs or sides > shortest_hole:
                rings[count, 0], rings[count, 1], rings[count, 2] = blob, first, last
                count, first, blobs = count + 1, last, max(blobs, blob + 1)
    return count


@kernel_loop
def _walk(
    mask: Mask, traced: Mask, x0: int, y0: int, points: _Points, count: np.int64
) -> tuple[np.int64, int]:
    """Go once round from a pixel's top side, with the outside on the left. Returns the points and sides."""
    x, y, dx, dy, sides, turned = x0, y0, 1, 0, 0, True
    while (sides == 0 or x != x0 or y != y0 or dx != 1) and count < points.shape[1]:
        traced[np.uint64(y), np.uint64(x // WORD)] |= np.uint64(dx == 1) << np.uint64(x % WORD)
        points[0, count], points[1, count] = x - WORD + dy / 2, y - 1 - dx / 2
        keep, turned = turned or sides % _STRAIGHT_PX == 0, True
        if _is_set(mask, x + dx + dy, y + dy - dx):
            x, y, dx, dy = x + dx + dy, y + dy - dx, dy, -dx
        elif _is_set(mask, x + dx, y + dy):
            x, y, turned = x + dx, y + dy, False
        else:
            dx, dy = -dy, dx
        count += keep or turned
        sides += 1
    return count, sides


@kernel_loop
def _is_set(mask: Mask, x: int, y: int) -> bool:
    # An unsigned index is not tested for being negative.
    return bool(mask[np.uint64(y), np.uint64(x // WORD)] >> np.uint64(x % WORD) & ONE)
