"""Decides which frames of a flight are kept for the last map, and which of those are aligned."""

import math
from collections import Counter

import numpy as np

from estimation.frames import Array
from vision._placement import Placement
from vision.camera import Calibration

_KEPT_PER_VIEW, _ALIGNED_PER_VIEW = 40, 10  # at most, while the picture moves on by its own length
_PASSES = 4  # over one place are kept, so that memory grows with the ground and not with time
_THUMBNAIL_WAIT_S = 1.5  # a recording may have none


def view_side_m(lens: Calibration, height_m: float) -> float:
    """The shorter side of the ground that it sees, looking straight down."""
    return height_m * min(lens.width, lens.height) / float(lens.matrix[0, 0])


class Chooser:
    def __init__(self, min_views: int) -> None:
        self._kept_per_view = max(_KEPT_PER_VIEW, 4 * min_views)
        self._places = Counter[tuple[int, int, int]]()  # squares of half a view, in bands of height
        self._kept_at = self._aligned_at = np.full((2, 2), math.inf)  # two corners of the view
        self._kept_s = self._thumbnail_s = -math.inf

    def choose(self, t: float, placed: Placement, has_thumbnail: bool) -> tuple[bool, bool]:
        """Whether to keep the frame, and whether to align it too."""
        lens, band = placed.lens, round(2 * math.log2(placed.height_m))
        view_m = view_side_m(lens, 2 ** (band / 2))
        corners = placed.to_ground(np.array([(0.0, 0.0), (lens.width, lens.height)]))
        north, east = np.floor(2 * corners.mean(axis=0) / view_m).astype(int).tolist()
        self._thumbnail_s = t if has_thumbnail else self._thumbnail_s

        def views_from(before: Array) -> float:
            return float(np.hypot(*(corners - before).T).max() / view_m)

        waits = not has_thumbnail and t - self._thumbnail_s < _THUMBNAIL_WAIT_S
        align = views_from(self._aligned_at) >= 1 / _ALIGNED_PER_VIEW and not waits
        keep = align or has_thumbnail or views_from(self._kept_at) >= 1 / self._kept_per_view
        full = self._places[north, east, band] >= _PASSES * self._kept_per_view / 2
        if not keep or full or t <= self._kept_s:
            return False, False
        self._places[north, east, band] += 1
        self._kept_s, self._kept_at, self._aligned_at = t, corners, corners if align else self._aligned_at
        return True, align
