"""The tracker of moving objects."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks._harness import Row, benchmark, cpu_times
from estimation.tracks import Tracker, TrackerSettings


class _Field:
    """Objects on a 5 m grid, all moving and all seen in every frame."""

    def __init__(self, count: int) -> None:
        side = math.isqrt(count - 1) + 1
        self.places = 5.0 * np.array([(*divmod(i, side), 0) for i in range(count)]) - (
            2.5 * side,
            2.5 * side,
            -59,
        )
        self.tracker = Tracker(TrackerSettings())
        self._velocities = np.random.default_rng(0).normal(0, 0.1, (count, 3)) * (1, 1, 0)
        self._frames = itertools.count()

    def update(self) -> None:
        t = next(self._frames) / 30
        self.tracker.update(t, (0.0, 0.0, -60.0), self.places + t * self._velocities)


@benchmark
def tracker() -> Iterator[Row]:
    """One frame's update. The peer of the larger is its assignment alone."""
    small, large = _Field(100), _Field(1000)
    seen = np.random.default_rng(0).permutation(large.places)
    small_s, large_s, peer_s = cpu_times(
        small.update, large.update, lambda: linear_sum_assignment(cdist(large.places, seen, "sqeuclidean"))
    )
    assert (len(small.tracker.tracks()), len(large.tracker.tracks())) == (100, 1000)
    yield Row("tracker_100", "a tenth of a frame", small_s, 1 / 300)
    yield Row("tracker_1000", "SciPy's assignment", large_s, peer_s)
