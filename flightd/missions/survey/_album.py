"""The frames that a flight's mosaic is made of. They stay in memory, since nothing may wait for the disk."""

from collections import deque

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.state import Frame
from flightd._perception import compress, decompress

_BUDGET_BYTES = 100_000_000
_OFFERS = 8  # that wait for their poses


class Album:
    """One thread may offer while another keeps."""

    def __init__(self) -> None:
        self._offered: deque[tuple[int, bytes]] = deque(maxlen=_OFFERS)
        self._kept: dict[int, bytes] = {}
        self._bytes = 0

    def __contains__(self, sequence: int) -> bool:
        return sequence in self._kept

    def offer(self, frame: Frame) -> None:
        self._offered.append((frame.sequence, compress(frame.bgr)))

    def keep(self, sequence: int) -> None:
        """If it is still on offer. A full album makes room by shrinking its largest pictures."""
        if (jpeg := dict(self._offered.copy()).get(sequence)) is None:
            return
        self._store(sequence, jpeg)
        for _ in range(2):
            if self._bytes > _BUDGET_BYTES:
                largest = max(self._kept, key=lambda kept: len(self._kept[kept]))
                self._store(
                    largest, compress(np.asarray(cv2.pyrDown(decompress(self._kept[largest])), np.uint8))
                )

    def read(self, sequence: int, size_px: tuple[int, int], shrink: int = 1) -> NDArray[np.uint8]:
        """At `size_px` divided by `shrink`, whatever size it is kept at."""
        size = [-(-side // shrink) for side in size_px]
        return np.asarray(
            cv2.resize(decompress(self._kept[sequence]), size, interpolation=cv2.INTER_AREA), np.uint8
        )

    def _store(self, sequence: int, jpeg: bytes) -> None:
        self._bytes += len(jpeg) - len(self._kept.get(sequence, b""))
        self._kept[sequence] = jpeg
