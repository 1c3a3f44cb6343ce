"""From a live picture's own timestamp, and the time it arrived, to the time it was taken."""

from collections.abc import Callable

from estimation.clock import ClockMap

_PLAUSIBLE_AGE_S = 5.0
_LAG_S = 30.0  # what lags on its way keeps its true age for this long; two clocks drift by 3 ms in it
_BEHIND_S, _CATCH_UP_S = 1.0, 3.0

Stamper = Callable[[float, float], float]


class FallenBehindError(Exception):
    """Frames queue at the sender, where only a new connection can skip them."""


def driver_stamper() -> Stamper:
    """V4L2 stamps buffers with the monotonic clock. The few drivers that use another one are mapped."""
    other_clock = stream_stamper()
    return lambda own, arrival: own if 0 <= arrival - own < _PLAUSIBLE_AGE_S else other_clock(own, arrival)


def stream_stamper() -> Stamper:
    """A stream's timestamps take the network's jitter out of the arrival times.

    The map would in the end take a lasting lag for the clocks' offset, so such a lag raises instead.
    """
    clock = ClockMap(_LAG_S)
    behind_since: float | None = None

    def stamp(own: float, arrival: float) -> float:
        nonlocal behind_since
        t = clock.to_local(own, arrival)
        if arrival - t < _BEHIND_S:
            behind_since = None
        elif behind_since is None:
            behind_since = arrival
        elif arrival - behind_since > _CATCH_UP_S:
            raise FallenBehindError(
                "the video falls behind on its way, so it is reopened; lower its bit rate"
            )
        return t

    return stamp
