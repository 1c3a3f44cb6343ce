"""Maps another device's clock onto ours."""

from collections import deque

# For a link that can stall: a backlog keeps its true age for this long, and two clocks drift by 6 ms in it.
LONG_WINDOW_S = 60.0
_RESTART_S = 2.0  # a clock that runs back further than this has restarted; less is reordering


class ClockMap:
    """Finds the offset from the messages that were delayed least.

    Delay only ever adds to `arrival - remote`, so the minimum over a short window is the offset plus the
    link's best transit time, whatever the jitter, and it follows drift. The window is measured on the
    remote clock: a backlog that arrives in one burst then keeps its true age.
    """

    def __init__(self, window_s: float = 3.0) -> None:
        self._window_s = window_s
        self._minima: deque[tuple[float, float]] = deque()  # (remote, offset), offsets rising
        self._round_trips: deque[float] = deque(maxlen=10)
        self._transit_s = 0.0

    @property
    def round_trip_s(self) -> float | None:
        """The shortest recent round trip."""
        return min(self._round_trips, default=None)

    def observe_round_trip(self, seconds: float) -> None:
        """Half the shortest round trip is taken for the transit time, which arrivals alone cannot show."""
        self._round_trips.append(seconds)
        self._transit_s = min(self._round_trips) / 2

    def has_restarted(self, remote: float) -> bool:
        """Whether `remote` can only come from a clock that has started again."""
        return bool(self._minima) and remote < self._minima[-1][0] - _RESTART_S

    def to_local(self, remote: float, arrival: float) -> float:
        """Our time for a message stamped `remote`. Every call also refines the map."""
        minima, offset = self._minima, arrival - remote
        if minima and remote < minima[-1][0] - _RESTART_S:  # `has_restarted`, without the call
            minima.clear()
        while minima and minima[-1][1] >= offset:
            minima.pop()
        if not minima or remote != minima[-1][0]:  # or a clock that stands still would fill the memory
            minima.append((remote, offset))
        while minima[0][0] < remote - self._window_s:
            minima.popleft()
        return remote + minima[0][1] - self._transit_s
