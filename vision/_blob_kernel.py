"""The 8-connected components of a mask from `_colour_kernel`, found from its horizontal runs."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_loop
from vision._colour_kernel import ONE, TOP, WORD, Mask

Runs = NDArray[np.int32]  # row, first column, end column, and blob


@kernel
def count_runs(mask: Mask) -> int:
    flat, count = mask.reshape(-1), 0
    for i in range(len(flat) - 1):
        starts = flat[i + 1] & ~(flat[i + 1] << ONE | flat[i] >> TOP)
        while starts:
            starts &= starts - ONE
            count += 1
    return count


@kernel
def label(mask: Mask, width: int, min_area: int) -> tuple[Runs, NDArray[np.int64]]:
    """The runs in row order, and the blobs from the top down. A run of too small a blob has blob -1.

    A blob is its area, twice the sum of its columns, the sum of its rows, and whether it touches the edge.
    """
    runs = np.empty((count_runs(mask), 4), np.int32)
    _link_runs(mask, runs)
    blobs = np.zeros((number_blobs(runs), 4), np.int64)
    for y, start, end, blob in runs:
        blobs[blob, 0] += end - start
        blobs[blob, 1] += (end - start) * (start + end - 1)
        blobs[blob, 2] += (end - start) * y
        blobs[blob, 3] |= start == 0 or end == width or y == 0 or y == len(mask) - 3

    numbers, kept = np.empty(len(blobs), np.int32), 0
    for blob in range(len(blobs)):
        numbers[blob] = -1
        if blobs[blob, 0] >= min_area:
            for k in range(4):
                blobs[kept, k] = blobs[blob, k]
            numbers[blob], kept = kept, kept + 1
    for index in range(len(runs)):
        runs[index, 3] = numbers[runs[index, 3]]
    return runs, blobs[:kept]


@kernel_loop
def lowest_bit(word: np.uint64) -> int:
    return int(np.int64(trailing_zeros(word)))  # type: ignore[call-arg]  # Numba supplies an argument itself


@kernel_loop
def join(runs: Runs, new: np.int64, above: np.int64) -> np.int64:
    """Unite a run with those it touches in the row above. Returns the first that a later run could touch.

    Until the blobs are numbered, a run's last entry is an earlier run of the same blob, or itself.
    """
    y = runs[new, 0]
    while runs[above, 0] < y - 1 or (runs[above, 0] < y and runs[above, 2] < runs[new, 1]):
        above += 1
    other = above
    while runs[other, 0] < y and runs[other, 1] <= runs[new, 2]:
        a, b = _root(runs, other), _root(runs, new)
        runs[max(a, b), 3] = min(a, b)
        other += 1
    return above


@kernel_loop
def number_blobs(runs: Runs) -> int:
    """Replace each run's link by the number of its blob. Returns how many there are."""
    count = 0
    for index in range(len(runs)):
        if runs[index, 3] == index:
            runs[index, 3], count = count, count + 1
        else:
            runs[index, 3] = runs[runs[index, 3], 3]
    return count


@kernel_loop
def _link_runs(mask: Mask, runs: Runs) -> None:
    count = above = np.int64(0)  # a literal would make Numba compile the callee twice
    start = -1
    for y in range(len(mask) - 2):
        row = mask[y + 1]
        for word in range(len(row) - 1):
            changes = row[word + 1] ^ (row[word + 1] << ONE | row[word] >> TOP)
            while changes:
                x = word * WORD + lowest_bit(changes)
                changes &= changes - ONE
                if start < 0:
                    start = x
                    continue
                runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = y, start, x, count
                above = join(runs, count, above)
                count, start = count + 1, -1


@kernel_loop
def _root(runs: Runs, index: np.int64) -> np.int64:
    while runs[index, 3] != index:
        runs[index, 3] = runs[runs[index, 3], 3]
        index = runs[index, 3]
    return index
