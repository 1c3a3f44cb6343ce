"""Measures a link: its round trip, its losses, and why it is down."""

from collections import deque
from collections.abc import Hashable

from drivers.links import Link

_WINDOW_S = 10.0
_SMOOTHING = 1 / 8  # as TCP's
_DIAGNOSE_AFTER_S = 3.0


class Losses:
    """The share that was lost in the last ten seconds."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, int, int]] = deque()
        self._lost = self._total = 0

    def add(self, now: float, *, lost: int = 0, arrived: int = 0) -> None:
        self._recent.append((now, lost, lost + arrived))
        self._lost, self._total = self._lost + lost, self._total + lost + arrived
        self._forget(now)

    def share(self, now: float) -> float | None:
        """None when nothing was counted."""
        self._forget(now)
        return self._lost / self._total if self._total else None

    def _forget(self, now: float) -> None:
        while self._recent and now - self._recent[0][0] > _WINDOW_S:
            _, lost, total = self._recent.popleft()
            self._lost, self._total = self._lost - lost, self._total - total


class Echoes:
    """Pairs what was sent with its answer.

    One that stays unanswered is lost, with no reply needed to say so.
    """

    def __init__(self) -> None:
        self.smoothed_s: float | None = None
        self._round_trips: deque[float] = deque(maxlen=50)
        self._waiting: dict[Hashable, float] = {}
        self._losses = Losses()

    @property
    def shortest_s(self) -> float | None:
        return min(self._round_trips, default=None)

    def sent(self, key: Hashable, now: float) -> None:
        if self._waiting.pop(key, None) is not None:
            self._losses.add(now, lost=1)
        self._waiting[key] = now
        self._expire(now)

    def answered(self, key: Hashable, now: float) -> float | None:
        """The round trip, or None if this answers nothing that we still wait for."""
        if (sent_at := self._waiting.pop(key, None)) is None:
            return None
        trip_s = now - sent_at
        before_s = trip_s if self.smoothed_s is None else self.smoothed_s
        self.smoothed_s = before_s + _SMOOTHING * (trip_s - before_s)
        self._round_trips.append(trip_s)
        self._losses.add(now, arrived=1)
        return trip_s

    def loss(self, now: float) -> float | None:
        """Either way: a lost answer cannot be told from a lost request."""
        self._expire(now)
        return self._losses.share(now)

    def _expire(self, now: float) -> None:
        patience_s = max(2.0 if self.smoothed_s is None else 1.0, 4 * (self.smoothed_s or 0.0))
        while self._waiting and now - self._waiting[oldest := next(iter(self._waiting))] > patience_s:
            del self._waiting[oldest]
            self._losses.add(now, lost=1)


def diagnose(link: Link, running_s: float, *symptoms: tuple[bool, str]) -> str | None:
    """Why a link is down: that it will not open or, once it has had time, the first symptom that holds."""
    if link.problem is not None:
        return f"cannot open {link.name}: {link.problem}"
    if running_s < _DIAGNOSE_AFTER_S:
        return None
    return next((f"{link.name} {text}" for holds, text in symptoms if holds), None)
