"""Requests are answered on the flight's own event loop, so their rate is limited."""

import asyncio
import math

_PER_S, _BURST = 50, 50
_LONGEST_S = 3.0  # or clients that ask and leave could book the turns of the next hour


class Pace:
    def __init__(self) -> None:
        self._next_at = -math.inf

    async def turn(self) -> bool:
        """Waits for one. False, after a wait all the same, if too many are waiting already."""
        now = asyncio.get_running_loop().time()
        if self._next_at - now > _LONGEST_S:
            await asyncio.sleep(_LONGEST_S)
            return False
        self._next_at = max(self._next_at, now - _BURST / _PER_S) + 1 / _PER_S
        if self._next_at > now:
            await asyncio.sleep(self._next_at - now)
        return True
