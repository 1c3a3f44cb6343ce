"""Lets a filter take late measurements at their own time."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Generic, TypeVar

from estimation.state import Stamped

_M = TypeVar("_M", bound=Stamped)
_B = TypeVar("_B")


class Timeline(Generic[_M, _B]):
    """Each measurement of the last `span_s`, with the belief that followed it.

    `take` must not change its input.
    """

    def __init__(self, first: _M, belief: _B, take: Callable[[_B, _M], _B], span_s: float) -> None:
        self._past, self._take, self._span_s = [(first, belief)], take, span_s

    @property
    def newest(self) -> _B:
        return self._past[-1][1]

    def add(self, measurement: _M) -> _B | None:
        """The belief right after it, or None if it is too old. Later measurements are taken in again."""
        index = self._after(measurement.t)
        if index == 0:
            return None
        again = [later for later, _ in self._past[index:]]
        del self._past[index:]
        for each in (measurement, *again):
            self._past.append((each, self._take(self.newest, each)))
        belief = self._past[index][1]
        del self._past[: max(self._after(self._past[-1][0].t - self._span_s) - 1, 0)]
        return belief

    def _after(self, t: float) -> int:
        return bisect_right(self._past, t, key=lambda entry: entry[0].t)
