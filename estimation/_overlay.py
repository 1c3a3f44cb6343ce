"""Lays one map over another that it only borders on, to find how far apart their GPS errors put them.

A seam may hold a single object, or only parts of one, so it is the outlines that are matched, not centres.
"""

import itertools
import math

import numpy as np
import shapely

from estimation.frames import Array
from estimation.object_map import MapSnapshot

_CELLS_PER_TOLERANCE, _MOST_STEPS = 8, 100
_TILE, _MOST_TILES = 200, 24  # cells along a side; a long seam is sampled
_RIVAL = 0.7  # of the best fit: another shift that fits so well leaves it undecided


def overlay(ours: MapSnapshot, theirs: MapSnapshot, tolerance_m: float, reach_m: float) -> Array | None:
    """The shift that takes ours onto theirs, if one within `reach_m` on each axis is clearly the best.

    Where both saw the ground, a shift gains by the rims of objects that it brings together, and loses by
    the objects that it puts on the other's open ground.
    """
    cell_m = max(tolerance_m / _CELLS_PER_TOLERANCE, reach_m / _MOST_STEPS)
    steps = math.ceil(reach_m / cell_m)
    here, there = _Layers(ours, tolerance_m), _Layers(theirs, tolerance_m)
    span, side = 2 * steps + 1, _TILE + 2 * steps
    spectrum = np.zeros((side, side // 2 + 1), complex)  # of the fit, which is a cross-correlation
    for corner in _tiles(ours, theirs, _TILE * cell_m, reach_m):
        rim, solid, clear = np.fft.rfft2(here.sample(corner, _TILE, cell_m), (side, side)).conj()
        its_rim, its_solid, its_clear = np.fft.rfft2(there.sample(corner - steps * cell_m, side, cell_m))
        spectrum += rim * its_rim - (solid * its_clear + clear * its_solid) / 2
    fit = np.fft.irfft2(spectrum, (side, side))[:span, :span].round(1).ravel()

    shifts: Array = (np.indices((span, span), float).reshape(2, -1).T - steps) * cell_m
    best, shift = fit.max(), shifts[fit.argmax()]
    rivals = fit[np.linalg.norm(shifts - shift, axis=1) > tolerance_m]
    inside = np.abs(shift).max() < steps * cell_m
    if not (best > 0 and inside and rivals.max(initial=0) < _RIVAL * best):
        return None
    return np.average(shifts, axis=0, weights=np.maximum(fit - _RIVAL * best, 0))  # finer than a cell


class _Layers:
    def __init__(self, snapshot: MapSnapshot, tolerance_m: float) -> None:
        solid = shapely.union_all([found.outline for found in snapshot.objects])
        self._shapes = solid, solid.buffer(-tolerance_m / 2, quad_segs=2), snapshot.seen
        shapely.prepare(self._shapes)

    def sample(self, corner: Array, cells: int, cell_m: float) -> Array:
        """On a square grid: the rims of objects, the objects, and the open ground."""
        north, east = corner[:, None, None] + np.indices((cells, cells)) * cell_m
        solid, core, seen = (shapely.contains_xy(shape, north, east) for shape in self._shapes)
        return np.array([solid & ~core, solid, seen & ~solid], float)


def _tiles(ours: MapSnapshot, theirs: MapSnapshot, side_m: float, reach_m: float) -> list[Array]:
    """The corners of squares in which objects of both maps come within reach of each other."""
    outlines = [found.outline for found in ours.objects]
    tree = shapely.STRtree([found.outline for found in theirs.objects])
    near = np.unique(tree.query(np.array(outlines, dtype=object), "dwithin", reach_m)[0])
    squares: set[tuple[int, int]] = set()
    for index in near:
        south, west, north, east = (math.floor(edge / side_m) for edge in outlines[index].bounds)
        squares.update(itertools.product(range(south, north + 1), range(west, east + 1)))
    return [np.array(square) * side_m for square in sorted(squares)[:: len(squares) // _MOST_TILES + 1]]
