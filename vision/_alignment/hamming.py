"""The kernel that compares binary descriptors."""

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.jit import kernel, kernel_loop

_UNLIKE = 80  # of 256 bits. It stands in for the rival of a feature that has none


@kernel
def nearest(
    ours: NDArray[np.uint64],
    theirs: NDArray[np.uint64],
    here: Array,
    there: Array,
    within: float,
    pixels: NDArray[np.float32],
    same_px: float,
) -> NDArray[np.int64]:
    """For each of ours: the most alike of theirs, the bits that differ, and the same for its best rival.

    Only those count whose places, `here` and `there`, lie `within` that distance. One corner is often found
    at several scales, so a rival's pixel must be over `same_px` away.
    """
    found = np.empty((len(ours), 3), np.int64)
    bits = np.empty(len(theirs), np.int64)
    for i in range(len(ours)):
        best, least, rival = 0, _UNLIKE, _UNLIKE
        for j in range(len(theirs)):
            bits[j] = _UNLIKE
            if (here[i, 0] - there[j, 0]) ** 2 + (here[i, 1] - there[j, 1]) ** 2 <= within**2:
                bits[j] = (
                    _ones(ours[i, 0] ^ theirs[j, 0])
                    + _ones(ours[i, 1] ^ theirs[j, 1])
                    + _ones(ours[i, 2] ^ theirs[j, 2])
                    + _ones(ours[i, 3] ^ theirs[j, 3])
                )
                if bits[j] < least:
                    best, least = j, bits[j]
        for j in range(len(theirs) if least < _UNLIKE else 0):
            if (
                bits[j] < rival
                and abs(pixels[j, 0] - pixels[best, 0]) + abs(pixels[j, 1] - pixels[best, 1]) > same_px
            ):
                rival = bits[j]
        found[i, 0], found[i, 1], found[i, 2] = best, least, rival
    return found


@kernel_loop
def _ones(word: np.uint64) -> np.int64:
    """The compiler knows this idiom, and uses the CPU's own instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))
