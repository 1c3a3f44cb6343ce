"""Traces a blob's edge along the cracks between pixels.

OpenCV's contours join the centres of the outermost pixels, which shrinks a floe 25 px across by 7 %.
"""

import numpy as np
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_part

_STRAIGHT_PX = 8  # the lens bends straight edges, so they keep a point this often
_INSIDE, _TOP_TRACED = 1, 2


@kernel
def trace_runs(
    runs: NDArray[np.int32], mask: NDArray[np.uint8], left: int, top: int, shortest_hole: float
) -> NDArray[np.float64]:
    """Points on the edge of one 8-connected blob, as (column, row, ring). Ring 0 is the outer one.

    `mask` is scratch space: zeros, with its corner at (left, top) and a margin all round the blob. The
    points are midpoints of pixel sides. Holes with no more than `shortest_hole` sides are left out.
    """
    for index in range(len(runs)):
        for x in range(runs[index, 1], runs[index, 2]):
            mask[runs[index, 0] - top, x - left] = _INSIDE
    sides = 0
    for index in range(len(runs)):
        sides += 2 * (runs[index, 2] - runs[index, 1]) + 2
    points = np.empty((sides, 3))  # room for every side that a run could show
    count, ring = np.int64(0), 0
    for index in range(len(runs)):
        y = runs[index, 0] - top
        for x in range(runs[index, 1] - left, runs[index, 2] - left):
            if mask[y, x] == _INSIDE and not mask[y - 1, x]:
                end, sides = _walk(mask, x, y, points, count)
                if ring == 0 or sides > shortest_hole:
                    for point in range(count, end):
                        points[point, 0] += left
                        points[point, 1] += top
                        points[point, 2] = ring
                    count, ring = end, ring + 1
    return points[:count]


@kernel_part
def _walk(
    mask: NDArray[np.uint8], x0: int, y0: int, points: NDArray[np.float64], count: np.int64
) -> tuple[np.int64, int]:
    """Go once round from a pixel's top side, with the outside on the left. Returns the points and sides."""
    x, y, dx, dy, sides, turned = x0, y0, 1, 0, 0, True
    while sides == 0 or x != x0 or y != y0 or dx != 1:
        if dx == 1:
            mask[y, x] = _TOP_TRACED
        points[count, 0], points[count, 1] = x + dy / 2, y - dx / 2
        keep, turned = turned or sides % _STRAIGHT_PX == 0, True
        if mask[y + dy - dx, x + dx + dy]:
            x, y, dx, dy = x + dx + dy, y + dy - dx, dy, -dx
        elif mask[y + dy, x + dx]:
            x, y, turned = x + dx, y + dy, False
        else:
            dx, dy = -dy, dx
        count += keep or turned
        sides += 1
    return count, sides
