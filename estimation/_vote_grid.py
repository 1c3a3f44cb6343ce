"""A sparse ground grid that counts, for each cell, the views that saw it and those that saw an object."""

import math
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
import shapely
import zstandard
from contourpy import FillType, contour_generator
from numpy.typing import NDArray
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from estimation.frames import Array
from estimation.jit import kernel, kernel_part
from estimation.shapes import polygons

_SIDE = 256  # cells; neighbouring tiles share a row, so that their outlines join exactly
_FULL = 60_000  # counts stop here rather than wrap
_UNPACKED = 64  # tiles; the others are compressed until the aircraft comes back
_VIEW_BIT, _OBJECT_BIT = np.int64(0), np.int64(1)

_Counts = NDArray[np.uint16]


class _Tile:
    def __init__(self) -> None:
        self.traced: tuple[list[Polygon], list[Polygon]] | None = None  # seen and occupied, until a vote
        self._counts: _Counts | bytes = np.zeros((2, _SIDE + 1, _SIDE + 1), np.uint16)

    def counts(self) -> _Counts:
        """For each cell, the views that saw it; then those that saw an object."""
        if not isinstance(self._counts, bytes):
            return self._counts
        steps = np.frombuffer(zstandard.decompress(self._counts), np.uint16)
        return np.cumsum(steps, dtype=np.uint16).reshape(2, _SIDE + 1, _SIDE + 1)

    def vote(self, view: Array, objects: Array) -> None:
        self._counts = seen, hits = self.counts()
        _vote(seen, hits, view, objects)
        self.traced = None

    def pack(self) -> None:
        """Counts change only at the edges of views, so nearly every difference is zero."""
        steps = np.diff(self.counts().ravel(), prepend=np.uint16(0))
        # The result is copied, since it keeps the room of its input.
        self._counts = bytes(memoryview(zstandard.compress(steps.tobytes())))


class VoteGrid:
    """Grows with the ground flown over, and retraces only the tiles that have changed."""

    def __init__(self, cell_m: float, min_views: int) -> None:
        self._cell_m, self._min_views = cell_m, min_views
        self._tiles: dict[tuple[int, int], _Tile] = {}
        self._unpacked: OrderedDict[_Tile, None] = OrderedDict()  # the one last voted on comes last
        _Tile().vote(np.zeros((0, 4)), np.zeros((0, 4)))  # compile now, not in flight

    def add(self, footprint: Polygon, outlines: Sequence[Polygon]) -> None:
        """Count one view."""
        view, objects = self._edges([footprint]), self._edges(outlines)
        under = list(self._tiles_under(footprint))
        for row, column in under:
            tile = self._tiles.get((row, column)) or self._tiles.setdefault((row, column), _Tile())
            corner = np.array([row, column, row, column]) * _SIDE
            tile.vote(view - corner, objects - corner)
            self._unpacked[tile] = None
            self._unpacked.move_to_end(tile)
        while len(self._unpacked) > _UNPACKED + len(under):
            self._unpacked.popitem(last=False)[0].pack()

    def views_at(self, point_ne: Array) -> int:
        """How many have shown it."""
        (row, north), (column, east) = (divmod(math.floor(m / self._cell_m), _SIDE) for m in point_ne)
        tile = self._tiles.get((row, column))
        return 0 if tile is None else int(tile.counts()[0, north, east])

    def regions(self) -> tuple[BaseGeometry, list[Polygon]]:
        """The ground seen in enough views, and the parts of it that most views found occupied."""
        traced = [self._trace(key, tile) for key, tile in self._tiles.items()]
        seen = shapely.union_all([polygon for tile_seen, _ in traced for polygon in tile_seen])
        occupied = shapely.union_all([polygon for _, tile_occupied in traced for polygon in tile_occupied])
        return self._to_metres(seen), polygons(self._to_metres(occupied))

    def _trace(self, key: tuple[int, int], tile: _Tile) -> tuple[list[Polygon], list[Polygon]]:
        if tile.traced is None:
            seen, hits = tile.counts()
            known = seen >= self._min_views
            share = hits * known / np.maximum(seen, 1) if hits.any() else hits
            corner = np.array(key) * _SIDE
            # The level is just over a half, so that a tie is open ground and no vertex lands on a sample.
            tile.traced = _outlines(known, 0.5, corner), _outlines(share, 0.500_1, corner)
        return tile.traced

    def _to_metres(self, cells: BaseGeometry) -> BaseGeometry:
        return shapely.transform(cells, lambda points: points * self._cell_m)

    def _edges(self, shapes: Sequence[Polygon]) -> Array:
        """Every edge of every ring, in cells, as rows of (north, east, north, east)."""
        rings = shapely.get_rings(np.array(shapes, dtype=object))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        return np.asarray(np.hstack([points[:-1], points[1:]])[ring[:-1] == ring[1:]] / self._cell_m)

    def _tiles_under(self, footprint: Polygon) -> Iterator[tuple[int, int]]:
        south, west, north, east = (math.floor(edge / self._cell_m / _SIDE) for edge in footprint.bounds)
        return ((row, column) for row in range(south, north + 1) for column in range(west, east + 1))


def _outlines(values: NDArray[Any], level: float, corner: NDArray[np.int64]) -> list[Polygon]:
    """Where a tile's values exceed `level`, by marching squares."""
    if not values.any():
        return []
    if values.min() > level:
        return [shapely.box(*corner, *(corner + _SIDE))]
    traced = contour_generator(z=values, fill_type=FillType.OuterOffset).filled(level, np.inf)
    regions = (
        np.split(points[:, ::-1] + corner, starts[1:-1])
        for points, starts in zip(*cast(tuple[list[Array], list[NDArray[np.uint32]]], traced), strict=True)
    )
    return [
        cast(Polygon, Polygon(shell, holes).simplify(0, preserve_topology=False)) for shell, *holes in regions
    ]


@kernel
def _vote(seen: _Counts, hits: _Counts, view: Array, objects: Array) -> None:
    """Count the cells whose centres are inside the rings, by the even-odd rule.

    OpenCV's fill also paints the cells that an edge touches, which would enlarge every object.
    """
    side = len(seen)
    flips = np.zeros((side, side), np.uint8)
    _mark_crossings(view, flips, _VIEW_BIT)
    _mark_crossings(objects, flips, _OBJECT_BIT)
    inside = np.zeros(side, np.uint8)
    for row in range(side):  # northwards, so that the loop along each row vectorises
        for column in range(side):
            inside[column] ^= flips[row, column]
            counts = inside[column] & (seen[row, column] < _FULL)
            seen[row, column] += counts
            hits[row, column] += counts & (inside[column] >> _OBJECT_BIT)


@kernel_part
def _mark_crossings(edges: Array, flips: NDArray[np.uint8], bit: np.int64) -> None:
    """Flip a bit in the first cell north of each place where an edge crosses a column."""
    side = len(flips)
    for index in range(len(edges)):
        n0, e0, n1, e1 = edges[index, 0], edges[index, 1], edges[index, 2], edges[index, 3]
        for column in range(max(math.ceil(min(e0, e1)), 0), min(math.ceil(max(e0, e1)), side)):
            row = max(math.ceil(n0 + (column - e0) * (n1 - n0) / (e1 - e0)), 0)
            if row < side:
                flips[row, column] ^= 1 << bit
