"""Evens out the pictures' brightness and colour, from what they show of the same ground.

In logarithms, picture p shows at node n

    colour[p, n] = ground[n] + gain[p] + shading[p, n] . k

where the coefficients k are shared: vignetting, and the brighter side that faces away from the sun. What
this leaves unexplained is smoothed and taken out as well. That is the low band of a two-band blend, and since
it only scales a picture, and slowly, it can neither ghost nor blur.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from estimation.frames import Array
from flightd.missions.survey._mosaic._lattice import Field, Pixels
from flightd.missions.survey._mosaic._view import View, sample

_DARK, _BRIGHT = 16.0, 250.0  # Beyond these, levels say little of the exposure.
_LEAST_WEIGHT = 1e-3
_ROUNDS = 3
_OUTLIER = 0.08  # A greater difference is more likely parallax, a glint or something that moved.
# Overlaps give only ratios. This pull of each gain towards one keeps their errors from adding up across a
# survey, and so keeps the mosaic's colours near the photographs' own.
_GAIN_PRIOR = 0.01
_VIGNETTING_PRIOR = 1e-4
_SUN_TERMS = slice(2, 4)
_SMOOTH_NODES = 1.0
_MAX_LOCAL = 0.3


@dataclass(frozen=True, eq=False)
class Swatch:
    """A picture's blurred colours at those nodes of its lattice that it shows."""

    view: View
    shown: NDArray[np.bool_]
    colours: Pixels

    @classmethod
    def of(cls, view: View) -> Self:
        """Decodes the picture, small."""
        step = view.lattice.step
        image, factor = view.read(step / 2)
        blurred: Pixels = np.asarray(cv2.GaussianBlur(image, (0, 0), 0.4 * step * view.density / factor))
        shown = view.shows(view.sources) > 0
        return cls(view, shown, sample(blurred, factor, view.sources, cv2.INTER_LINEAR)[shown])


def even_out(swatches: Sequence[Swatch]) -> list[Field]:
    """For each picture, what to multiply blue, green and red by at each node of its lattice."""
    counts = [len(swatch.colours) for swatch in swatches]
    pictures = np.repeat(np.arange(len(swatches)), counts)
    nodes = np.unique(np.concatenate([_node_keys(swatch) for swatch in swatches]), return_inverse=True)[1]
    levels = np.concatenate([swatch.colours for swatch in swatches]).astype(np.float32)
    shading = np.concatenate([_shading(swatch.view)[swatch.shown] for swatch in swatches])
    centrality = np.concatenate([_centrality(swatch.view)[swatch.shown] for swatch in swatches])
    if not len(levels):
        return [np.ones((*swatch.shown.shape, 3), np.float32) for swatch in swatches]

    colours = np.log(np.maximum(levels, 1.0))
    lit = np.clip(levels.mean(axis=1) / _DARK, 0.1, 1.0) ** 2
    unclipped = levels.max(axis=1) < _BRIGHT
    weights = trust = np.maximum(lit * unclipped * np.minimum(4 * centrality, 1.0), _LEAST_WEIGHT)
    for _ in range(_ROUNDS):
        gains, k = _fit(pictures, nodes, shading, colours, weights, len(swatches))
        evened = colours - gains[pictures] - shading @ k
        misfit = np.abs(_mean_by(nodes, evened, weights)[nodes] - evened).mean(axis=1)
        weights = trust / (1 + (misfit / _OUTLIER) ** 2)

    # Grass changes hue with the sun's side and the objects on it do not. The fit must allow for that, or the
    # gains would drift, but only the change in brightness is undone.
    k[_SUN_TERMS] = k[_SUN_TERMS].mean(axis=1, keepdims=True)
    evened = colours - gains[pictures] - shading @ k
    # Glare and clipping would mislead the fit, but they make steps too, so the low band is more tolerant.
    weights = lit / (1 + (misfit / _MAX_LOCAL) ** 4)
    # Each picture's say fades to nothing at its edge, so the consensus has no step there.
    shortfall = _mean_by(nodes, evened, weights * centrality**2)[nodes] - evened
    ends = np.cumsum(counts)[:-1]
    return [
        np.exp(_smoothed(swatch.shown, own, weight) - gain - _shading(swatch.view) @ k).astype(np.float32)
        for swatch, gain, own, weight in zip(
            swatches, gains, np.split(shortfall, ends), np.split(weights, ends), strict=True
        )
    ]


def _fit(
    pictures: NDArray[np.intp],
    nodes: NDArray[np.intp],
    shading: Array,
    colours: Array,
    weights: Array,
    count: int,
) -> tuple[Array, Array]:
    """The gains and k, a column for each colour, by weighted least squares.

    The ground is eliminated first. That leaves one sparse equation for each picture, joined only to those
    that it overlaps.
    """
    roots = np.sqrt(np.bincount(nodes, weights))
    seen = sparse.csr_array((weights / roots[nodes], (pictures, nodes)), shape=(count, len(roots)))
    totals = np.bincount(pictures, weights, count)
    gain_block = sparse.diags_array(totals * (1 + _GAIN_PRIOR) + _LEAST_WEIGHT) - seen @ seen.T

    terms = shading.shape[1]
    both = np.hstack([shading, colours])
    deviations = (both - _mean_by(nodes, both, weights)[nodes]) * weights[:, None]
    by_picture, by_term = _sum_by(pictures, deviations, count), shading.T @ deviations

    # The few dense rows for k would fill in the factors, so they are solved apart.
    solved = splu(sparse.csc_array(gain_block)).solve(by_picture)
    reduced = by_term - by_picture[:, :terms].T @ solved
    priors = np.full(terms, _VIGNETTING_PRIOR * totals.sum())
    # A sunny side looks just like exposure that changes along the survey. Weighing it as one more gain
    # means that only a trend through many pictures is put down to the sun.
    priors[_SUN_TERMS] = _GAIN_PRIOR * totals.mean()
    k = np.linalg.solve(reduced[:, :terms] + np.diag(priors), reduced[:, terms:]).astype(np.float64)
    return solved[:, terms:] - solved[:, :terms] @ k, k


def _node_keys(swatch: Swatch) -> NDArray[np.intp]:
    """A number for each node shown, which is the same from every picture."""
    rows, columns = np.nonzero(swatch.shown)
    return ((rows + swatch.view.lattice.top) << 32) + columns + swatch.view.lattice.left


def _shading(view: View) -> Array:
    """The terms at each node: two powers of the radius in the picture, and the two offsets on the ground.

    All are zero in the middle of a picture, which therefore keeps its brightness.
    """
    size = np.array(view.picture.size_px)
    half_diagonal = np.hypot(*size) / 2
    across, down = np.moveaxis((view.sources - (size - 1) / 2) / half_diagonal, -1, 0)
    radius_2 = np.minimum(across**2 + down**2, 1.1)
    columns, rows = view.lattice.axes()
    scale = view.density / half_diagonal
    terms = np.empty((*radius_2.shape, 4))
    terms[..., 0], terms[..., 1] = radius_2, radius_2**2
    terms[..., 2] = np.clip((columns - columns.mean()) * scale, -1.5, 1.5)
    terms[..., 3] = np.clip((rows - rows.mean()) * scale, -1.5, 1.5)[:, None]
    return terms


def _centrality(view: View) -> Array:
    """One in the middle of the picture, falling to almost nothing at its edge."""
    nearness = 1 - np.abs(2 * (view.sources + 0.5) / view.picture.size_px - 1)
    return np.asarray(np.maximum(nearness[..., 0] * nearness[..., 1], _LEAST_WEIGHT))


def _smoothed(shown: NDArray[np.bool_], values: Array, weights: Array) -> Array:
    """A weighted local mean at every node, of values at those shown."""
    sums = np.zeros((*shown.shape, 4), np.float32)
    sums[shown] = np.column_stack([values * weights[:, None], weights])
    blurred = cv2.GaussianBlur(sums, (0, 0), _SMOOTH_NODES, borderType=cv2.BORDER_CONSTANT)
    return np.asarray(np.clip(blurred[..., :3] / (blurred[..., 3:] + _LEAST_WEIGHT), -_MAX_LOCAL, _MAX_LOCAL))


def _sum_by(groups: NDArray[np.intp], values: Array, count: int = 0) -> Array:
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def _mean_by(groups: NDArray[np.intp], values: Array, weights: Array) -> Array:
    return _sum_by(groups, values * weights[:, None]) / np.bincount(groups, weights)[:, None]
