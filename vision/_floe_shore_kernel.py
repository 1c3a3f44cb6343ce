"""The passes over a picture of numbered regions, in which 0 is water.

The arrays are those of `_floe_kernel`, each in one line, with rows `width` apart.
"""

import numpy as np

from estimation.jit import kernel, kernel_loop
from vision._floe_kernel import MARGIN, Bytes, Field, Labels, Table

# The columns of a table of shores. First a region's pixels: all, and those that are overexposed. Then those
# beside another region, beside the outside, beside water, and inland. Then sums of slopes: at the pixels
# beside water, a little way out from those, and inland.
SHORE_COLUMNS = 9
PIXELS, GLARE, SHARED, CUT, SHORE, INLAND, SHORE_SLOPE, OFFSHORE_SLOPE, INLAND_SLOPE = range(SHORE_COLUMNS)

_INLAND_PX = 2.5  # the slope of an edge reaches this far
_EDGE_PX = MARGIN - 1  # a blurred edge is over within this many pixels


@kernel
def relabel(labels: Labels, numbers: Labels, pools: Labels, owners: Labels) -> None:
    """Give each region its new number, and each pool its owner's."""
    for i in range(len(labels)):
        labels[i] = numbers[np.uint32(labels[i])] if labels[i] else owners[np.uint32(pools[i])]


@kernel
def find_owners(labels: Labels, width: int, pools: Labels, owners: Labels) -> None:
    """For each pool, the one region that surrounds it, or else -1."""
    owners[pools[0]] = -1
    for i in range(width, len(labels) - width):
        pool = np.uint32(pools[i])
        if labels[i] == 0 and owners[pool] >= 0:
            for j in (i - width, i - 1, i + 1, i + width):
                if labels[j] and labels[j] != owners[pool]:
                    owners[pool] = -1 if owners[pool] else labels[j]


@kernel
def measure_shores(
    labels: Labels,
    width: int,
    inside: Bytes,
    grey: Field,
    glare: float,
    slope: Field,
    distance: Field,
    shores: Table,
) -> None:
    """Add up `shores`. A pixel is overexposed if its grey is above `glare`."""
    for i in range(width, len(labels) - width):
        if not labels[i]:
            continue
        own = np.uint32(labels[i])
        shores[own, PIXELS] += 1
        if grey[i] > glare:
            shores[own, GLARE] += 1
        if distance[i] > _INLAND_PX:
            shores[own, INLAND] += 1
            shores[own, INLAND_SLOPE] += slope[i]
        up, left, right, down = labels[i - width], labels[i - 1], labels[i + 1], labels[i + width]
        if up == own and left == own and right == own and down == own:
            continue
        if min(up, left, right, down):
            shores[own, SHARED] += 1
        elif inside[i - width] & inside[i - 1] & inside[i + 1] & inside[i + width]:
            outwards = -width if not up else -1 if not left else 1 if not right else width
            shores[own, SHORE] += 1
            shores[own, SHORE_SLOPE] += slope[i]
            shores[own, OFFSHORE_SLOPE] += slope[i + MARGIN * outwards]
        else:
            shores[own, CUT] += 1


@kernel
def draw_floes(labels: Labels, width: int, inside: Bytes, grey: Field, mask: Bytes) -> None:
    """Mark the regions, so that no two touch even at a corner, and with their shores halfway up the edges."""
    _part(labels, width, mask)
    for i in range(MARGIN * width, len(labels) - MARGIN * width):
        if mask[i] and _near_water(labels, inside, i, width) and _below_halfway(grey, i, width):
            mask[i] = 0


@kernel_loop
def _part(labels: Labels, width: int, mask: Bytes) -> None:
    """With no branch, so that it vectorises."""
    right, lower_left = labels[1:], labels[width - 1 :]
    lower, lower_right = labels[width:], labels[width + 1 :]
    for i in range(len(lower_right)):
        own = labels[i]
        mask[i] = (
            (own != 0)
            & ((right[i] == own) | (right[i] == 0))
            & ((lower_left[i] == own) | (lower_left[i] == 0))
            & ((lower[i] == own) | (lower[i] == 0))
            & ((lower_right[i] == own) | (lower_right[i] == 0))
        )


@kernel_loop
def _near_water(labels: Labels, inside: Bytes, i: int, width: int) -> bool:
    # An unsigned index is not tested for being negative.
    up, down = np.uint64(i - 2 * width), np.uint64(i + 2 * width)
    left, right = np.uint64(i - 2), np.uint64(i + 2)
    if min(labels[up], labels[down], labels[left], labels[right]):
        return False
    return bool(inside[up] & inside[down] & inside[left] & inside[right])


@kernel_loop
def _below_halfway(grey: Field, i: int, width: int) -> bool:
    """Grey is a logarithm, but it is light that a lens blurs, so halfway is measured in light."""
    up, down = grey[i - _EDGE_PX * width], grey[i + _EDGE_PX * width]
    left, right = grey[i - _EDGE_PX], grey[i + _EDGE_PX]
    water, ice = min(up, down, left, right), max(up, down, left, right)
    return bool(np.exp(water - grey[i]) + np.exp(ice - grey[i]) > 2)
