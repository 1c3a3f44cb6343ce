"""Checks a camera's timestamps against the aircraft's attitude.

A delay that nobody declared makes a loop on the camera swing outward. A pad shows which way is down, so the
aircraft's rocking is seen twice, and the shift that makes the two agree is the error of the timestamps.
"""

import math
from collections import deque

import numpy as np

from estimation.frames import Array, Quaternion, rotation_matrix
from estimation.sightings import PadSighting

_CANDIDATES_S = np.arange(-30, 81) / 100
_USABLE_RAD = 0.012  # a tilt known worse than this has mostly been taken from the attitude
_FLOOR_RAD = 0.002
_MEMORY_S, _APART_S = 20.0, 0.5
_SURE, _BETTER, _MATTERS_S = 40.0, 2.0, 0.03


class DelayCheck:
    def __init__(self) -> None:
        self.extra_s = 0.0  # how much older the pictures are than their stamps say
        self._own: deque[tuple[float, ...]] = deque()
        self._costs = np.zeros(len(_CANDIDATES_S))
        self._recent: deque[tuple[float, Array]] = deque()

    def add_attitude(self, t: float, ned_from_body: Quaternion) -> None:
        if not self._own or t > self._own[-1][0]:
            self._own.append((t, *rotation_matrix(ned_from_body)[2, :2]))
        while t - self._own[0][0] > 4.0:
            self._own.popleft()

    def add_sighting(self, stamped: float, seen: PadSighting) -> None:
        """`stamped` is the picture's own time, uncorrected."""
        variance = seen.covariance[3][3] + seen.covariance[4][4]
        if variance > 2 * _USABLE_RAD**2 or not self._own:
            return
        times, *own = np.array(self._own).T
        down = rotation_matrix(seen.body_from_pad)[:2, 2]
        misses = np.array([np.interp(stamped - _CANDIDATES_S, times, axis) for axis in own]) - down[:, None]
        since_s = stamped - self._recent[-1][0] if self._recent else 0.0
        self._recent.append((stamped, misses))
        while stamped - self._recent[0][0] > _APART_S:
            self._recent.popleft()
        # Only the changes count: the pad's slope and the attitude's own error stay the same.
        self._costs *= math.exp(-since_s / _MEMORY_S)
        self._costs += ((misses - self._recent[0][1]) ** 2).sum(axis=0) / (variance + _FLOOR_RAD**2)
        best, current = int(self._costs.argmin()), int(np.abs(_CANDIDATES_S - self.extra_s).argmin())
        clearly = self._costs[current] > _BETTER * self._costs[best] + _SURE
        if clearly and abs(_CANDIDATES_S[best] - self.extra_s) > _MATTERS_S:
            self.extra_s = float(_CANDIDATES_S[best])
