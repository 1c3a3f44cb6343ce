"""Which of two sets of objects on the ground are the same, by their places and sizes."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from estimation.frames import Array

AREA_RATIO = 1.6  # two sightings of one object differ by less
_FORBIDDEN = 1e9


def pair_up(gated_distances: Array, area_ratios: Array, most_ratio: float = AREA_RATIO) -> dict[int, int]:
    """The column of each row that has one, one to one. Distances are in gates, so 1 is the furthest."""
    mismatch = np.abs(np.log(area_ratios)) / math.log(most_ratio)
    cost = np.where((gated_distances <= 1) & (mismatch <= 1), gated_distances**2 + mismatch**2, _FORBIDDEN)
    return {
        int(i): int(j) for i, j in zip(*linear_sum_assignment(cost), strict=True) if cost[i, j] < _FORBIDDEN
    }
