"""Shares the line between control frames and requests, so that nothing ever waits in a buffer."""

import asyncio
import math
from collections.abc import Callable

_HANDLING_S = 0.003  # the FlightCtrl holds one frame, and drops any that starts before it has dealt with it
_STEERING_S = 0.2  # control frames closer together than this are a stream, whose next one is foreseen


class Wire:
    """A control frame leaves at once, or replaces the one that waits. A request leaves in a gap."""

    def __init__(self, write: Callable[[bytes], None], baud: int) -> None:
        self._write, self._byte_s = write, 10 / baud
        self._free_at = self._control_at = -math.inf
        self._control_period_s = math.inf
        self._waiting: Callable[[], bytes] | None = None
        self._turn = asyncio.Lock()

    def control(self, encode: Callable[[], bytes]) -> None:
        """`encode` is called only if this frame is really sent."""
        loop = asyncio.get_running_loop()
        self._control_period_s, self._control_at = loop.time() - self._control_at, loop.time()
        scheduled, self._waiting = self._waiting is not None, encode
        if loop.time() >= self._free_at:
            self._flush()
        elif not scheduled:
            loop.call_at(self._free_at, self._flush)

    async def request(self, data: bytes) -> None:
        """Returns when it is on its way. One too long for any gap follows right behind a control frame."""
        loop = asyncio.get_running_loop()
        async with self._turn:
            while not self._is_gap(loop.time(), data):  # noqa: ASYNC110 - it waits on the clock
                await asyncio.sleep(max(self._free_at - loop.time(), _HANDLING_S / 2))
            self._send(data)

    def _is_gap(self, now: float, data: bytes) -> bool:
        if self._waiting is not None or now < self._free_at:
            return False
        since_s, period_s = now - self._control_at, self._control_period_s
        if period_s > _STEERING_S or since_s > 2 * period_s:
            return True
        # In the middle of the gap, the link's jitter is least likely to push two frames together.
        spare_s = period_s - self._duration_s(data)
        return spare_s / 2 <= since_s <= max(spare_s, period_s / 2)

    def _flush(self) -> None:
        if (encode := self._waiting) is not None:
            self._waiting = None
            self._send(encode())

    def _send(self, data: bytes) -> None:
        self._free_at = asyncio.get_running_loop().time() + self._duration_s(data)
        self._write(data)

    def _duration_s(self, data: bytes) -> float:
        return len(data) * self._byte_s + _HANDLING_S
