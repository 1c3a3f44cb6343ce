"""Cuts a mask into basins, one for each peak of its distance from water, and measures them.

The arrays are those of `_floe_kernel`, each in one line, with rows `width` apart.
"""

import numpy as np

from estimation.jit import kernel, kernel_loop
from vision._floe_kernel import Field, Labels, Table

# The columns of a table of regions. The last is the greatest distance from water; the rest are sums.
REGION_COLUMNS = 6
AREA, GREY, HEIGHT, X, Y, RADIUS = range(REGION_COLUMNS)
# Of a table of contacts: the two regions, the pixel sides they share, the sum of the heights along those,
# and the greatest distance from water there.
CONTACT_COLUMNS = 6
FIRST, SECOND, LENGTH, SEAM, NECK, _NEXT = range(CONTACT_COLUMNS)


@kernel
def climb(distance: Field, width: int, basins: Labels) -> int:
    """Give each pixel of ice the number of the peak that steepest ascent leads to, counting from 1.

    `basins` starts as zeros. Returns how many numbers there are, with the water's 0.
    """
    count = 1
    for i in range(width + 1, len(distance) - width - 1):
        if distance[i] > 0:
            step = _uphill(distance, i, width)
            # A negative entry is the pixel to go to next.
            basins[i] = -(i + step) if step else count
            count += step == 0
    for i in range(len(basins)):
        if basins[i] < 0:
            peak = basins[i]
            while peak < 0:
                peak = basins[np.uint32(-peak)]
            at = i
            while basins[at] < 0:
                onward = -basins[at]
                basins[at], at = peak, onward
    return count


@kernel
def measure_basins(
    basins: Labels,
    width: int,
    distance: Field,
    grey: Field,
    height: Field,
    regions: Table,
    heads: Labels,
    contacts: Table,
) -> int:
    """Add up `regions`, and list their `contacts`. Returns the rows used; see `_add_contact` for `heads`."""
    count = np.int64(1)  # a literal would make Numba compile the callee twice
    for y in range(len(basins) // width - 1):
        for x in range(width):
            i = y * width + x
            own = np.int64(basins[i])
            if not own:
                continue
            region = np.uint64(own)  # an unsigned index is not tested for being negative
            regions[region, AREA] += 1
            regions[region, GREY] += grey[i]
            regions[region, HEIGHT] += height[i]
            regions[region, X] += x
            regions[region, Y] += y
            regions[region, RADIUS] = max(regions[region, RADIUS], distance[i])
            for j in (i + 1, i + width):
                other = np.int64(basins[j])
                if other and other != own:
                    seam = np.float64(min(height[i], height[j]))
                    neck = np.float64(min(distance[i], distance[j]))
                    count = _add_contact(heads, contacts, count, own, other, 1.0, seam, neck)
    return int(count)


@kernel
def regroup(
    numbers: Labels, old_regions: Table, old_contacts: Table, regions: Table, heads: Labels, contacts: Table
) -> int:
    """As `measure_basins`, from the tables of regions that now have the new `numbers`."""
    for old in range(len(numbers)):
        for column in range(RADIUS):
            regions[numbers[old], column] += old_regions[old, column]
        regions[numbers[old], RADIUS] = max(regions[numbers[old], RADIUS], old_regions[old, RADIUS])
    count = np.int64(1)
    for row in old_contacts:
        own, other = np.int64(numbers[int(row[FIRST])]), np.int64(numbers[int(row[SECOND])])
        if own != other:
            count = _add_contact(heads, contacts, count, own, other, row[LENGTH], row[SEAM], row[NECK])
    return int(count)


@kernel_loop
def _uphill(distance: Field, i: int, width: int) -> int:
    """The step to the highest neighbour, or 0 at a peak. Of equals the earliest wins, so no path loops."""
    best, highest = 0, np.float32(0)
    for down in range(-1, 2):
        for across in range(-1, 2):
            step = down * width + across
            value = distance[np.uint64(i + step)]
            best, highest = (step if value > highest else best), max(value, highest)
    return best


@kernel_loop
def _add_contact(
    heads: Labels,
    contacts: Table,
    count: np.int64,
    own: np.int64,
    other: np.int64,
    length: float,
    seam: float,
    neck: float,
) -> np.int64:
    """`heads` starts a chain of rows for each region, of its contacts with earlier ones. Row 0 ends it."""
    first, second = min(own, other), max(own, other)
    row = np.int64(heads[second])
    while row and contacts[row, FIRST] != first:
        row = np.int64(contacts[row, _NEXT])
    if not row:
        if count == len(contacts):
            return count
        row, count = count, count + 1
        contacts[row, FIRST], contacts[row, SECOND], contacts[row, _NEXT] = first, second, heads[second]
        heads[second] = row
    contacts[row, LENGTH] += length
    contacts[row, SEAM] += seam
    contacts[row, NECK] = max(contacts[row, NECK], neck)
    return count
