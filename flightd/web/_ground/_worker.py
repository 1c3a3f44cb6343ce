"""A thread that draws tiles, and that no number of requests can make take much from the flight."""

import time
from collections.abc import Callable
from typing import TypeVar

from flightd.recorder._files import DiskThread
from flightd.web._answers import on_thread

_T = TypeVar("_T")

_MOST_WAITING = 8


class BusyError(Exception):
    pass


class Worker:
    """It rests for as long as it has worked, so it takes at most half a core."""

    def __init__(self, name: str) -> None:
        self._thread = DiskThread(name)
        self._places = 0
        self._rested_at = 0.0

    async def do(self, job: Callable[[], _T]) -> _T:
        """Raises `BusyError` at once if too many wait."""
        if self._places >= _MOST_WAITING:
            raise BusyError
        self._places += 1
        try:
            return await on_thread(self._thread, self._after_rest, job)
        finally:
            self._places -= 1

    def _after_rest(self, job: Callable[[], _T]) -> _T:
        time.sleep(max(self._rested_at - time.monotonic(), 0))
        began = time.thread_time()
        try:
            return job()
        finally:
            self._rested_at = time.monotonic() + time.thread_time() - began
