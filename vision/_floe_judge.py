"""Decides which bright regions are floes, and not brash or the crests of waves.

Brightness cannot tell, since the exposure is unknown. But ice is a step: its edge is much steeper than its
top. A wave is about as steep everywhere, and so is noise. A region's `step` is the ratio of the two slopes.
One textured floe may have no more of a step than one wave in a thousand has, but a field of them does.
"""

import cv2
import numpy as np
from numpy.typing import NDArray

from vision._floe_basin_kernel import AREA, GREY, HEIGHT, RADIUS, X, Y
from vision._floe_kernel import Table
from vision._floe_shore_kernel import (
    CUT,
    GLARE,
    INLAND,
    INLAND_SLOPE,
    OFFSHORE_SLOPE,
    PIXELS,
    SHARED,
    SHORE,
    SHORE_SLOPE,
)

_ROUNDING_SLOPE = 0.2  # a top that rounds to one 8-bit level may still slope by this many a pixel
_LEAST_RADIUS_PX = 4.5  # all that is inland on a narrower region may be the level crest of a ripple
_SURE_STEP = 6.0  # a region with so clear a step needs no field
_FIELD_STEP, _FIELD_SHAPELY = 2.7, 0.5  # a field's mean step, and the share of it that looks like floes
_LOUDEST_STEP = 4.5  # a higher one counts as this in the mean
_LEAST_STEP, _LEAST_STRENGTH = 1.8, 0.35  # of a floe in a field; strength is its slope over the field's
_LEAST_SOLID = 0.25  # the share of a region that its largest circle covers; a wave's crest is long and thin
_DOUBT_PX = 10.0  # so much of the faintest shore votes against every field, so that one patch is not one
_GRID_PX, _FIELD_CELLS = 32, 4.0

# The weights of `_likeness` and of the comparison with the field, fitted to drawn floes of real pack ice.
_HEIGHT, _CROWDED, _SOLID, _ROUND, _STEP, _BAR = 3.8, 5.9, 0.6, 1.4, 0.6, 4.85
_STRONG, _FINE, _USUAL_AREA_PX = 0.6, 0.8, 700


def are_floes(regions: Table, shores: Table, least_slope: float) -> NDArray[np.bool_]:
    """For each row of the two tables. `least_slope` is that of the faintest edge that counts."""
    verdicts = np.zeros(len(regions), np.bool_)
    measured = np.flatnonzero((shores[:, INLAND] > 0) & (shores[:, SHORE_SLOPE] > 0))
    if not len(measured):
        return verdicts
    regions, shores = regions[measured], shores[measured]
    slope = shores[:, SHORE_SLOPE] / shores[:, SHORE]
    step = slope / _texture(regions, shores)
    likeness = _likeness(regions, shores, step)

    radius, size = regions[:, RADIUS], np.log(shores[:, PIXELS] / _USUAL_AREA_PX)
    wide = radius > _LEAST_RADIUS_PX
    shapely = wide & (np.pi * radius**2 > _LEAST_SOLID * shores[:, PIXELS]) & (likeness > 0)
    # The strongest edges speak for a field, so that the ripples round a lone floe do not outvote it.
    weight, vote = shores[:, SHORE] * slope**2, np.log(np.minimum(step, _LOUDEST_STEP))
    total, *sums = _sum_nearby(regions, weight, vote, shapely, slope, size)
    field_vote, field_shapely = (each / (total + _DOUBT_PX * least_slope**2) for each in sums[:2])
    strength, field_size = slope / (sums[2] / total), sums[3] / total

    in_field = (field_vote > np.log(_FIELD_STEP)) & (field_shapely > _FIELD_SHAPELY)
    in_field &= (step > _LEAST_STEP) & (strength > _LEAST_STRENGTH) & (slope > least_slope)
    sure = wide & (step > _SURE_STEP) & (slope > 2 * least_slope)
    # What is brash among large floes is a floe among small ones.
    likeness += _STRONG * np.log(strength) - _FINE * field_size.clip(-1.5, 1.0)
    verdicts[measured] = (sure | in_field) & (likeness > 0)
    return verdicts


def _texture(regions: Table, shores: Table) -> Table:
    """The mean slope of each region's top. Overexposure flattens any top, so then the water speaks for it."""
    hidden = shores[:, GLARE] / shores[:, PIXELS] * shores[:, OFFSHORE_SLOPE] / shores[:, SHORE]
    rounding = _ROUNDING_SLOPE / np.exp(regions[:, GREY] / regions[:, AREA])
    texture: Table = shores[:, INLAND_SLOPE] / shores[:, INLAND] + hidden + rounding
    return texture


def _likeness(regions: Table, shores: Table, step: Table) -> Table:
    """Positive for a region that looks like a floe: bright, free of its neighbours, solid, round and sharp.

    The smaller it is, the better it must look.
    """
    area, rim = shores[:, PIXELS], shores[:, SHORE] + shores[:, SHARED] + shores[:, CUT]
    score: Table = (
        np.log(area)
        + _HEIGHT * np.minimum(regions[:, HEIGHT] / regions[:, AREA], 1)
        - _CROWDED * shores[:, SHARED] / rim
        + _SOLID * np.log(np.pi * regions[:, RADIUS] ** 2 / area)
        + _ROUND * np.log(4 * np.pi * area / rim**2)
        + _STEP * np.log(step)
    )
    return score - _BAR


def _sum_nearby(regions: Table, weight: Table, *values: Table | NDArray[np.bool_]) -> Table:
    """Round each region: the sum of the weights, then the weighted sum of each value."""
    row, column = ((regions[:, axis] / regions[:, AREA] / _GRID_PX).astype(np.intp) for axis in (Y, X))
    grid = np.zeros((row.max() + 1, column.max() + 1, len(values) + 1))
    np.add.at(grid, (row, column), weight[:, None] * np.column_stack([np.ones_like(weight), *values]))
    sums = cv2.GaussianBlur(grid, (0, 0), _FIELD_CELLS, borderType=cv2.BORDER_CONSTANT)[row, column].T
    return np.asarray(sums, np.float64)
