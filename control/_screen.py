"""Throws out the lines of sight that plainly cross a wall, for far less than the exact test costs."""

import math

import numpy as np
import shapely
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.jit import kernel, kernel_part

_PLAIN_M = 1e-3  # a closer call is left to the exact test


class Screen:
    """Walls, as rows of (north, east, north, east), filed by the cells of a grid over the points `among`."""

    def __init__(self, walls: Array, among: Array) -> None:
        self._origin, self._side = among.min(axis=0), math.isqrt(len(among)) + 1
        self._cell_m = max(float(np.ptp(among, axis=0).max()) / self._side, _PLAIN_M)
        lows = self._origin + self._cell_m * np.indices((self._side, self._side)).reshape(2, -1).T
        tree = shapely.STRtree(np.asarray(shapely.linestrings(walls.reshape(-1, 2, 2))))
        cells, found = tree.query(shapely.box(*lows.T, *(lows + self._cell_m).T), "intersects")
        self._walls = walls[found] - np.tile(self._origin, 2)
        self._firsts = np.searchsorted(cells, np.arange(len(lows) + 1))

    def may_see(self, point: Array, ends: Array) -> NDArray[np.bool_]:
        seen = np.ones(len(ends), np.bool_)
        north, east = point - self._origin
        _screen(north, east, ends - self._origin, self._walls, self._firsts, self._side, self._cell_m, seen)
        return seen


@kernel
def _screen(
    north: float,
    east: float,
    ends: Array,
    walls: Array,
    firsts: NDArray[np.intp],
    side: int,
    cell_m: float,
    seen: NDArray[np.bool_],
) -> None:
    """Steps back from each end. A cell that a step skips costs only the exact test."""
    for line in range(len(ends)):
        n0, e0 = ends[line, 0], ends[line, 1]
        length = max(math.hypot(north - n0, east - e0), _PLAIN_M)
        dn, de, last = (north - n0) / length, (east - e0) / length, -1
        for step in range(int(2 * length / cell_m) + 1):
            row, column = n0 / cell_m + dn * step / 2, e0 / cell_m + de * step / 2
            if not (seen[line] and -1 < row < side + 1 and -1 < column < side + 1):
                break
            cell = min(int(row), side - 1) * side + min(int(column), side - 1)
            if cell != last:
                last = cell
                for wall in range(firsts[cell], firsts[cell + 1]):
                    if _crosses(n0, e0, dn, de, length, walls[wall]):
                        seen[line] = False
                        break


@kernel_part
def _crosses(north: float, east: float, dn: float, de: float, length: float, wall: Array) -> bool:
    n0, e0, n1, e1 = wall[0] - north, wall[1] - east, wall[2] - north, wall[3] - east
    left0, left1 = dn * e0 - de * n0, dn * e1 - de * n1
    if min(left0, left1) > -_PLAIN_M or max(left0, left1) < _PLAIN_M:
        return False
    along = ((dn * n0 + de * e0) * left1 - (dn * n1 + de * e1) * left0) / (left1 - left0)
    sine = abs(left1 - left0) / math.hypot(n1 - n0, e1 - e0)
    return bool(min(along, length - along) * sine > _PLAIN_M)
