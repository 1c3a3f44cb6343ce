"""What the navigation measured around each picture, so that a picture's time can be corrected later."""

import math
from dataclasses import dataclass

import numpy as np

from estimation._alignment.turns import matrices, vectors
from estimation.frames import Array, rotation_matrix
from estimation.history import PoseHistory

_REACH_S = 0.6  # how far from its stamp a picture's pose is still known
_STEP_S = 0.04


@dataclass(frozen=True, eq=False)
class Motion:
    """Poses, and how they were changing. Each array has one row for each instant."""

    position_ned: Array
    rotation: Array  # to NED
    velocity_ned: Array
    turning_ned: Array


class Track:
    """Poses at a steady rate. Only the stretches asked for are kept, so a long wait costs no memory."""

    def __init__(self) -> None:
        self._rows = np.empty((256, 13))  # time, position and rotation matrix
        self._kept = self._count = 0  # the rows between the two are the newest, which may yet be wanted
        self._wanted_until_s = -math.inf

    def follow(self, history: PoseHistory, t: float) -> bool:
        """Take in the history as far as `t`. Returns whether the motion at `t` is now known."""
        newest = self._rows[self._kept : self._count]
        self._kept += int((newest[:, 0] <= self._wanted_until_s).sum())
        newest = newest[(newest[:, 0] > self._wanted_until_s) & (newest[:, 0] >= t - _REACH_S)]
        self._count = self._kept + len(newest)
        self._rows[self._kept : self._count] = newest

        last = self._rows[self._count - 1, 0] if self._count else -math.inf
        for tick in range(
            math.ceil(max(last + _STEP_S / 2, t - _REACH_S) / _STEP_S), math.floor(t / _STEP_S) + 1
        ):
            pose = history.at(tick * _STEP_S)
            if pose is not None and math.isfinite(sum(pose.position_ned) + sum(pose.ned_from_body)):
                if self._count == len(self._rows):
                    self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
                self._rows[self._count] = (
                    pose.t,
                    *pose.position_ned,
                    *rotation_matrix(pose.ned_from_body).flat,
                )
                self._count += 1
        return self._count >= 2 and bool(t - self._rows[self._count - 2, 0] < 2.5 * _STEP_S)

    def keep_around(self, t: float) -> None:
        """`t` is the time last followed."""
        self._wanted_until_s = t + _REACH_S

    def at(self, times: Array) -> Motion:
        """Beyond either end, the motion there is carried on for a little."""
        rows = self._rows[: self._count]
        index = np.clip(np.searchsorted(rows[:, 0], times), 1, len(rows) - 1)
        before, after = rows[index - 1], rows[index]
        period = after[:, :1] - before[:, :1]
        since = np.clip(times[:, None] - before[:, :1], -_REACH_S, period + _REACH_S)
        start, end = before[:, 4:].reshape(-1, 3, 3), after[:, 4:].reshape(-1, 3, 3)
        velocity, turning = (after[:, 1:4] - before[:, 1:4]) / period, vectors(end @ start.mT) / period
        return Motion(before[:, 1:4] + velocity * since, matrices(turning * since) @ start, velocity, turning)
