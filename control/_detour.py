"""Shortest paths inside a polygon with holes, on its reduced visibility graph.

A shortest path bends only at corners that jut into the region, and only along lines that graze them.
Testing for that first leaves few lines to test for sight.
"""

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from shapely.geometry.base import BaseGeometry

from estimation.frames import Array, Vec2
from estimation.shapes import polygons

ROUNDING_M = 1e-5  # a point computed to lie on an edge may be this far from it


def rings(region: BaseGeometry) -> list[Array]:
    """Every ring, not closed, with the region on its left."""
    oriented = shapely.orient_polygons(shapely.remove_repeated_points(region))
    return [
        shapely.get_coordinates(ring)[:-1] for part in polygons(oriented) for ring in shapely.get_rings(part)
    ]


class Edges:
    """The boundary of a region."""

    def __init__(self, region: BaseGeometry) -> None:
        loops = rings(region)
        self._starts = np.concatenate(loops)
        self._spans = np.concatenate([np.roll(loop, -1, axis=0) for loop in loops]) - self._starts
        self._squares = np.sum(self._spans**2, axis=1)

    def offsets_from(self, point: Array) -> Array:
        """From a point to the nearest point of each edge."""
        to_starts = self._starts - point
        shares = np.clip(-np.sum(to_starts * self._spans, axis=1) / self._squares, 0, 1)
        offsets: Array = to_starts + shares[:, None] * self._spans
        return offsets


class Detours:
    def __init__(self, region: BaseGeometry) -> None:
        self._region = region.buffer(ROUNDING_M, join_style="mitre")
        shapely.prepare(self._region)
        loops = rings(region)
        corners = np.concatenate(loops)
        back, on = (np.concatenate([np.roll(loop, by, axis=0) for loop in loops]) - corners for by in (1, -1))
        jutting = _cross(back, on) > 0
        self._corners = corners[jutting]
        self._back, self._on = (_unit(side[jutting]) for side in (back, on))

        pairs = [np.empty((0, 2), np.intp)]
        for index, corner in enumerate(self._corners):
            offsets = self._corners - corner
            candidates = _grazes(self._back, self._on, offsets) & _grazes(
                self._back[index], self._on[index], offsets
            )
            candidates[: index + 1] = False
            seen = self._in_sight(corner, candidates)
            pairs.append(np.column_stack([np.full_like(seen, index), seen]))
        self._pairs = np.concatenate(pairs)

    def between(self, start: Vec2, goal: Vec2) -> list[Vec2] | None:
        """The corners of the shortest way between two points of the region, or None if there is no way."""
        if self._region.covers(shapely.LineString([start, goal])):
            return []
        nodes = np.concatenate([self._corners, [start, goal]])
        first, last = len(nodes) - 2, len(nodes) - 1
        pairs = [self._pairs]
        for end in (first, last):
            seen = self._in_sight(nodes[end], _grazes(self._back, self._on, self._corners - nodes[end]))
            pairs.append(np.column_stack([np.full_like(seen, end), seen]))
        here, there = np.concatenate(pairs).T
        # The toll on each leg leaves out corners that the path only passes.
        lengths = np.linalg.norm(nodes[here] - nodes[there], axis=1) + ROUNDING_M
        graph = coo_array((lengths, (here, there)), shape=(len(nodes), len(nodes))).tocsr()
        _, (towards_goal,) = dijkstra(graph, directed=False, indices=[last], return_predecessors=True)

        corners = []
        node = towards_goal[first]
        while 0 <= node < first:
            corners.append((float(nodes[node, 0]), float(nodes[node, 1])))
            node = towards_goal[node]
        return corners if node == last else None

    def _in_sight(self, point: Array, candidates: NDArray[np.bool_]) -> NDArray[np.intp]:
        indices = np.flatnonzero(candidates)
        ends = self._corners[indices]
        lines = shapely.linestrings(np.stack([np.broadcast_to(point, ends.shape), ends], axis=1))
        return indices[shapely.covers(self._region, lines)]


def _grazes(back: Array, on: Array, offsets: Array) -> NDArray[np.bool_]:
    """Whether a line through a corner has both of the corner's edges on one side."""
    one, other = _cross(back, offsets), _cross(on, offsets)
    return (one * other >= 0) | (np.minimum(abs(one), abs(other)) < ROUNDING_M)


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _unit(vectors: Array) -> Array:
    return vectors / np.hypot(vectors[:, :1], vectors[:, 1:])
