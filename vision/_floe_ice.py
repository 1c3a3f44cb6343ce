"""Tells ice from water under uneven light.

No grey level means ice everywhere, and a local mean depends on how much ice there is. But the grey halfway
up a floe's edge lies between the two whatever their shares, so the threshold is the mean grey of the edges
nearby. Grey is the logarithm of brightness, so that exposure and shade change no difference between greys.

Far from any ice, the only edges are ripples, and some water passes for ice. `_floe_judge` rejects it.
"""

from typing import NamedTuple, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from vision._floe_kernel import (
    CELL,
    MARGIN,
    Bytes,
    Field,
    Labels,
    Table,
    mark_frozen,
    pool_edges,
    rate_pixels,
    sound_pools,
)

_GREYS = np.log(np.arange(256, dtype=np.float32) + 4)  # the offset keeps the noise in deep shade small

GLARE_GREY = float(_GREYS[252])
EDGE_WIDTH_PX = 4.0  # turns a slope into a contrast

_BLACK = 2  # compression leaves black a little above zero
_RINGING_PX, _RINGING_LEVEL = 8, 20  # and leaves ripples in it, across one of JPEG's blocks
_SMOOTHING_PX = 0.5
_SURROUND_CELLS = 1.9
_NEARBY_HALVINGS = 3  # edges within about 30 px are nearby
_FARTHER = 0.7  # the weight of the edges within twice the distance, and so on outwards
_OWN_CELL = 5.0  # and of those in a pixel's own cell, so that a grey floe beside a white one keeps its edge
_LEAST_CONTRAST = 0.01

# In units of the contrast nearby; see `rate_pixels`.
_BENEFIT, _CRACK, _RIDGE = 0.11, 3.0, 0.12
# A pool that is both small and shallow is a mark on the ice.
_SHALLOW, _LEAST_VOLUME, _LARGEST_MARK_PX = 1.3, 4.0, 800
# So is a round one, a melt pond. The water between floes has points, where it runs in between them.
_POND_PX, _POND_ROUND = (60, 5000), 0.6


class Ice(NamedTuple):
    """Arrays of one size, with the picture `MARGIN` pixels from their top and left."""

    grey: Field
    inside: Bytes  # 0 in the margin, and where the picture is black
    slope: Field  # of the grey, for each pixel
    height: Field  # above the threshold, in units of the contrast nearby
    mask: Bytes
    pools: Labels  # each connected piece of water has a number, even if it turned out to be a mark
    pool_is_small: NDArray[np.bool_]  # enough to be a pond, if one floe turns out to surround it


def find_ice(picture: Bytes) -> Ice:
    """`picture` has one channel."""
    grey, inside = _with_margin(picture)
    rows, columns = grey.shape
    slope, cells = np.zeros_like(grey), np.zeros((5, rows // CELL, columns // CELL), np.float32)
    pool_edges(grey, inside, slope, np.zeros((5, columns), np.float32), cells)

    level, surround, contrast = (
        cast(Field, cv2.resize(field, (columns, rows))).ravel() for field in _light(cells)
    )
    height, depth, water = np.empty_like(grey), np.empty(grey.size, np.float32), np.empty_like(inside)
    weights = _BENEFIT, _CRACK, _RIDGE
    rate_pixels(
        grey.ravel(), inside.ravel(), level, surround, contrast, weights, height.ravel(), depth, water.ravel()
    )

    count, labels = cv2.connectedComponents(water, connectivity=4)
    pools = cast(Labels, labels)
    sums, mask = np.zeros((count, 4)), np.empty_like(water)
    sound_pools(pools.ravel(), columns, depth, _SHALLOW, sums)
    marks = _are_marks(sums)
    marks[0] = True  # the ice itself
    marks[pools[0, 0]] = False  # the outside, and all water that reaches it
    mark_frozen(pools.ravel(), marks.view(np.uint8), mask.ravel())
    return Ice(grey, inside, slope, height, mask & inside, pools, sums[:, 0] <= _POND_PX[1])


def _with_margin(picture: Bytes) -> tuple[Field, Bytes]:
    """The smoothed grey, padded to whole cells, and which of its pixels count."""
    below, right = (MARGIN + -(side + 2 * MARGIN) % CELL for side in picture.shape)
    border = MARGIN, below, MARGIN, right
    inside = cv2.copyMakeBorder(1 - _outside(picture), *border, cv2.BORDER_CONSTANT)
    grey = cv2.LUT(cv2.copyMakeBorder(picture, *border, cv2.BORDER_REPLICATE), _GREYS)
    return cast(Field, cv2.GaussianBlur(grey, (3, 3), _SMOOTHING_PX)), cast(Bytes, inside)


def _outside(picture: Bytes) -> Bytes:
    """The black regions, with the false edges round them. A black speck is only dark water."""
    black = cv2.erode((picture <= _BLACK).view(np.uint8), _square(1))
    ringing = cast(Bytes, cv2.dilate(black, _square(_RINGING_PX))) & (picture <= _RINGING_LEVEL)
    return cast(Bytes, cv2.dilate(ringing, _square(2)))


def _square(radius: int) -> Bytes:
    return np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)


def _light(cells: Field) -> tuple[Field, Field, Field]:
    """For each cell: the grey of the edges nearby, the mean grey of its surround, and the edges' contrast."""
    tiny = 1e-12  # where there is nothing to average
    pixels, greys = (cast(Field, cv2.GaussianBlur(sums, (0, 0), _SURROUND_CELLS)) for sums in cells[:2])
    surround = greys / (pixels + tiny)
    # A bright edge is more likely a ridge on a floe than its shore, so it counts for less.
    edges = cast(Field, cv2.merge(list(cells[2:] * np.exp(GLARE_GREY - surround))))
    nearby = _spread(edges, _NEARBY_HALVINGS)
    weight, grey = (nearby[..., kind] + _OWN_CELL * edges[..., kind] for kind in (0, 1))
    contrast = EDGE_WIDTH_PX * nearby[..., 2] / (nearby[..., 0] + tiny) + _LEAST_CONTRAST
    return cast(Field, grey / (weight + tiny)), surround, cast(Field, contrast)


def _spread(sums: Field, halvings: int) -> Field:
    """A blur over `2 ** halvings` cells, with a tail so long that it reaches the middle of any sheet."""
    if max(sums.shape[:2]) <= 2:
        return sums
    coarse = _spread(cast(Field, cv2.pyrDown(sums)), halvings - 1)
    wide = cast(Field, cv2.pyrUp(coarse, dstsize=sums.shape[1::-1]))
    return wide if halvings > 0 else sums + np.float32(_FARTHER) * wide


def _are_marks(sums: Table) -> NDArray[np.bool_]:
    """Which pools are marks on the ice, from the sums of `sound_pools`."""
    area, pairs, squares, volume = sums.T
    islands, rim = 1 - (area - pairs + squares), 4 * area - 2 * pairs  # the first by Euler's formula
    faint = (area <= _LARGEST_MARK_PX) & (volume < _LEAST_VOLUME)
    pond = (area >= _POND_PX[0]) & (area <= _POND_PX[1]) & (islands == 0) & (16 * area > _POND_ROUND * rim**2)
    return np.asarray(faint | pond, np.bool_)
