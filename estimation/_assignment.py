"""Gated optimal assignment of sightings to tracks. Only pairs that are near each other are ever looked at."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from estimation.frames import Array

_Indices = NDArray[np.intp]

_MISS_COST = 1000.0  # above any pair's, so that as many as possible are paired


@dataclass(frozen=True)
class Match:
    paired: _Indices  # tracks
    sightings: _Indices  # theirs
    _expected: Array
    _tree: KDTree

    def near(self, tracks: _Indices, angles: Array) -> NDArray[np.bool_]:
        """Which sightings lie within its angle of any of these tracks."""
        found = np.zeros(self._tree.n, np.bool_)
        found[_neighbours(self._tree, self._expected[tracks], angles)[1]] = True
        return found


def assign(
    expected: Array, across: Array, spread: Array, directions: Array, gate: float, extra: Array
) -> Match:
    """The likeliest pairs, so a track that knows where its object is wins over one that could be anywhere.

    `spread` is the covariance of a sighting's two angles from the `expected` direction, along `across`.
    """
    count, tree = len(expected), KDTree(directions)
    a, b, d = spread[:, 0, 0], spread[:, 0, 1], spread[:, 1, 1]
    widest, determinant = (a + d) / 2 + np.hypot((a - d) / 2, b), a * d - b * b
    tracks, sightings = _neighbours(tree, expected, np.minimum(1.05 * np.sqrt(gate * widest), 1.0))
    x, y = (across[tracks] @ directions[sightings, :, None])[..., 0].T
    surprise = (d[tracks] * x * x - 2 * b[tracks] * x * y + a[tracks] * y * y) / determinant[tracks]
    inside = surprise < gate
    tracks, sightings = tracks[inside], sightings[inside]
    if not len(tracks):
        return Match(tracks, sightings, expected, tree)

    costs = surprise[inside] + (np.log(determinant) + extra)[tracks]
    own = np.arange(count)  # each track has a column of its own, for going unpaired
    weights = np.concatenate([costs - costs.min() + 1, np.full(count, _MISS_COST)])
    places = np.concatenate([tracks, own]), np.concatenate([sightings, tree.n + own])
    rows, columns = min_weight_full_bipartite_matching(csr_array((weights, places), (count, tree.n + count)))
    real = columns < tree.n
    return Match(rows[real].astype(np.intp), columns[real].astype(np.intp), expected, tree)


def _neighbours(tree: KDTree, centres: Array, radii: Array) -> tuple[_Indices, _Indices]:
    """Every pair of a centre and a point within its radius."""
    lists: Any = tree.query_ball_point(centres, radii) if len(centres) and tree.n else []
    owners = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.intp))
    return owners, np.fromiter(itertools.chain.from_iterable(lists), np.intp)
