"""The recent past of the aircraft, so that a frame meets the pose at its capture time."""

from bisect import bisect_left, insort
from typing import Generic, TypeVar

import numpy as np

from estimation.frames import Quaternion, slerp, vec3
from estimation.state import Attitude, Pose, Position, Stamped

STEERING_AHEAD_S = 0.12  # a little over the gap between positions at 10 Hz: under 2 cm at 2.5 m/s²

_S = TypeVar("_S", bound=Stamped)


class PoseHistory:
    """Interpolates attitude and position, which arrive apart and at different rates.

    It does not bridge a hole longer than the gap limits: no pose is better than a wrong one. Attitude changes
    faster than position, so its limit is tighter. The newest position is carried on by its velocity for up to
    `ahead_s`, for a loop that cannot wait for the next; nothing else is extrapolated.
    """

    def __init__(
        self,
        span_s: float = 10.0,
        attitude_gap_s: float = 0.35,
        position_gap_s: float = 1.1,
        ahead_s: float = 0.0,
    ) -> None:
        self._ahead_s = ahead_s
        self._attitudes = _Series[Attitude](span_s, attitude_gap_s)
        self._positions = _Series[Position](span_s, position_gap_s)

    def add(self, sample: Attitude | Position) -> None:
        """Samples may come in any order."""
        if isinstance(sample, Attitude):
            self._attitudes.add(sample)
        else:
            self._positions.add(sample)

    def reaches(self, t: float) -> bool:
        """Whether both attitude and position have been heard of at `t` or later."""
        return self._attitudes.reaches(t) and self._positions.reaches(t - self._ahead_s)

    def attitude_at(self, t: float, within_s: float = 0.0) -> Quaternion | None:
        """The attitude alone. The newest stands in for a time up to `within_s` after it."""
        newest = self._attitudes.newest
        if newest is not None and 0 <= t - newest.t <= within_s:
            return newest.ned_from_body
        if (attitudes := self._attitudes.around(t)) is None:
            return None
        return slerp(attitudes[0].ned_from_body, attitudes[1].ned_from_body, attitudes[2])

    def at(self, t: float) -> Pose | None:
        """The pose at `t`, or None where the samples do not vouch for one."""
        attitudes, positions = self._attitudes.around(t), self._positions.around(t)
        if attitudes is None:
            return None
        attitude, newest = (
            slerp(attitudes[0].ned_from_body, attitudes[1].ned_from_body, attitudes[2]),
            self._positions.newest,
        )
        if newest is not None and 0 < t - newest.t <= self._ahead_s:
            return Pose(
                t, vec3(newest.position_ned + np.multiply(newest.velocity_ned, t - newest.t)), attitude
            )
        if positions is None:
            return None
        p, q, s = positions
        # The cubic that meets both positions and both velocities, so turns are not cut.
        dt = q.t - p.t
        weights = [(1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2 * dt, s**2 * (3 - 2 * s), s**2 * (s - 1) * dt]
        position = np.array(weights) @ [p.position_ned, p.velocity_ned, q.position_ned, q.velocity_ned]
        return Pose(t, vec3(position), attitude)


class _Series(Generic[_S]):
    def __init__(self, span_s: float, gap_s: float) -> None:
        self._span_s, self._gap_s = span_s, gap_s
        self._samples: list[_S] = []

    @property
    def newest(self) -> _S | None:
        return self._samples[-1] if self._samples else None

    def add(self, sample: _S) -> None:
        insort(self._samples, sample, key=lambda s: s.t)
        del self._samples[: self._index(self._samples[-1].t - self._span_s)]

    def reaches(self, t: float) -> bool:
        return bool(self._samples) and self._samples[-1].t >= t

    def around(self, t: float) -> tuple[_S, _S, float] | None:
        """The samples on either side of `t`, and how far it lies from the first to the second."""
        if not self.reaches(t):
            return None
        index = self._index(t)
        after = self._samples[index]
        if after.t == t:
            return after, after, 0.0
        before = self._samples[index - 1]
        if index == 0 or after.t - before.t > self._gap_s:
            return None
        return before, after, (t - before.t) / (after.t - before.t)

    def _index(self, t: float) -> int:
        return bisect_left(self._samples, t, key=lambda s: s.t)
