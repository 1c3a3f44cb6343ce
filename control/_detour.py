"""Shortest paths inside a polygon with holes, on its reduced visibility graph.

A shortest path bends only at corners that jut into the region, and only along lines that graze them.
Testing for that first leaves few lines to test for sight. The graph is built whole, on the ground, so that no
question takes long in flight.
"""

import math

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra
from shapely.geometry.base import BaseGeometry

from control._screen import Screen
from estimation.frames import Array, Vec2
from estimation.shapes import polygons

ROUNDING_M = 1e-5  # a point computed to lie on an edge may be this far from it
_SCREEN_FROM = 400  # corners; fewer do not repay the loading of a kernel
_MAX_LINES = 500_000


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
    """Raises `ValueError` for a region whose graph would be too large."""

    def __init__(self, region: BaseGeometry) -> None:
        self._region = region.buffer(ROUNDING_M, join_style="mitre")
        shapely.prepare(self._region)
        loops = rings(region)
        corners = np.concatenate(loops)
        back, on = (np.concatenate([np.roll(loop, by, axis=0) for loop in loops]) - corners for by in (1, -1))
        jutting = _cross(back, on) > 0
        self._corners = corners[jutting]
        self._back, self._on = (_unit(side[jutting]) for side in (back, on))
        walls = np.hstack([corners, corners + on])
        self._screen = Screen(walls, self._corners) if len(self._corners) >= _SCREEN_FROM else None

        pairs, lines = [np.empty((0, 2), np.intp)], 0
        for index, corner in enumerate(self._corners):
            later = (
                index
                + 1
                + np.flatnonzero(
                    _grazes(self._back[index], self._on[index], self._corners[index + 1 :] - corner)
                )
            )
            seen = self._in_sight(corner, later)
            pairs.append(np.column_stack([np.full_like(seen, index), seen]))
            if (lines := lines + len(seen)) > _MAX_LINES:
                raise ValueError(
                    f"the zones' corners have more than {_MAX_LINES} lines of sight between them"
                )
        here, there = np.concatenate([*pairs, *(pair[:, ::-1] for pair in pairs)]).T
        lengths = _lengths(self._corners[here] - self._corners[there])
        self._graph = coo_array((lengths, (here, there)), shape=(len(self._corners),) * 2).tocsr()

    def between(self, start: Vec2, goal: Vec2) -> list[Vec2] | None:
        """The corners of the shortest way between two points of the region, or None if there is no way."""
        if self._region.covers(shapely.LineString([start, goal])):
            return []
        # Most detours are short, and need only the corners near by.
        reaches_m = _lengths(self._corners - start) + _lengths(self._corners - goal)
        for longest_m in (1.5 * math.dist(start, goal), math.inf):
            near = np.flatnonzero(reaches_m <= longest_m)
            if corners := self._shortest(np.array(start), np.array(goal), near, longest_m):
                return corners
        return None

    def _shortest(self, start: Array, goal: Array, near: NDArray[np.intp], longest_m: float) -> list[Vec2]:
        """Empty if no way is that short."""
        firsts, lasts = self._in_sight(start, near), self._in_sight(goal, near)
        if not (len(firsts) and len(lasts)):
            return []
        graph, end = self._graph, len(self._corners)
        with_goal = csr_array(
            (
                np.append(graph.data, _lengths(self._corners[lasts] - goal)),
                np.append(graph.indices, lasts.astype(graph.indices.dtype)),
                np.append(graph.indptr, graph.indptr[-1:] + len(lasts)),
            ),
            shape=(end + 1, end + 1),
        )
        (to_goal_m,), (towards_goal,) = dijkstra(
            with_goal, indices=[end], return_predecessors=True, limit=longest_m
        )
        ways_m = _lengths(self._corners[firsts] - start) + to_goal_m[firsts]
        corners, node = [], firsts[ways_m.argmin()] if ways_m.min() < longest_m else end
        while node != end:
            corners.append((float(self._corners[node, 0]), float(self._corners[node, 1])))
            node = towards_goal[node]
        return corners

    def _in_sight(self, point: Array, indices: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those of the corners that a line from the point grazes, and reaches."""
        indices = indices[_grazes(self._back[indices], self._on[indices], self._corners[indices] - point)]
        if self._screen is not None:
            indices = indices[self._screen.may_see(point, self._corners[indices])]
        ends = self._corners[indices]
        lines = shapely.linestrings(np.stack([np.broadcast_to(point, ends.shape), ends], axis=1))
        return indices[shapely.covers(self._region, lines)]


def _lengths(legs: Array) -> Array:
    """With a toll on each, which leaves out corners that a path only passes."""
    return np.hypot(legs[:, 0], legs[:, 1]) + ROUNDING_M


def _grazes(back: Array, on: Array, offsets: Array) -> NDArray[np.bool_]:
    """Whether a line through a corner has both of the corner's edges on one side."""
    one, other = _cross(back, offsets), _cross(on, offsets)
    return (one * other >= 0) | (np.minimum(abs(one), abs(other)) < ROUNDING_M)


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _unit(vectors: Array) -> Array:
    return vectors / np.hypot(vectors[:, :1], vectors[:, 1:])
