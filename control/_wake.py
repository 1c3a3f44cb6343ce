"""The line that the leader has drawn through the air. Level vectors are complex: north + east * j."""

import cmath
from bisect import bisect_left
from typing import NamedTuple

from estimation.wings import LeaderState

_KEPT_S = 12.0
_GAP_S = 1.0


class Mark(NamedTuple):
    """The leader at one moment. `level` and `height` count from an arbitrary place."""

    t: float
    level: complex
    height: float
    velocity: complex
    climb: float
    roll: float
    updraft: float


class Place(NamedTuple):
    """Where the follower is, measured from the nearest point of the wake."""

    behind_m: float
    right_m: float
    below_m: float
    mark: Mark  # the leader as it passed that point


class Wake:
    """Drawn from the leader's velocity, so that a correction to its position moves the whole line."""

    def __init__(self) -> None:
        self._marks: list[Mark] = []

    def extend(self, t: float, leader: LeaderState, updraft: float) -> None:
        velocity, climb = complex(*leader.velocity_ned[:2]), -leader.velocity_ned[2]
        level, height = 0j, 0.0
        if self._marks and 0 < (dt := t - (last := self._marks[-1]).t) < _GAP_S:
            level = last.level + (last.velocity + velocity) * dt / 2
            height = last.height + (last.climb + climb) * dt / 2
        else:
            self._marks.clear()
        self._marks.append(Mark(t, level, height, velocity, climb, leader.roll_pitch_yaw[0], updraft))
        del self._marks[: self._index(t - _KEPT_S)]

    def at(self, t: float) -> Mark:
        """Beyond either end, the line runs straight on."""
        index = self._index(t)
        if index in (0, len(self._marks)):
            end = self._marks[min(index, len(self._marks) - 1)]
            return end._replace(t=t, level=end.level + end.velocity * (t - end.t))
        a, b = self._marks[index - 1 : index + 1]
        share = (t - a.t) / (b.t - a.t)
        return Mark(*(x + share * (y - x) for x, y in zip(a, b, strict=True)))  # type: ignore[arg-type]

    def locate(self, offset: complex, above_m: float, wind: complex) -> Place:
        """The place of a follower that is `offset` from the leader and `above_m` higher. The wake drifts."""
        now = mark = self._marks[-1]
        for _ in range(4):
            speed, heading = cmath.polar(mark.velocity - wind)
            point = mark.level - now.level + wind * (now.t - mark.t)
            miss = (offset - point) * cmath.rect(1, -heading)
            mark = self.at(mark.t + miss.real / max(speed, 1.0))
        behind_m = abs(point) if mark.t < now.t else -abs(point)
        return Place(behind_m, miss.imag, mark.height - now.height - above_m, mark)

    def _index(self, t: float) -> int:
        return bisect_left(self._marks, t, key=lambda mark: mark.t)
