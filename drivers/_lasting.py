"""Keeps a device open for one listener after another."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

_T = TypeVar("_T")


class Lasting(Generic[_T]):
    """`run` here only listens. What arrives between two listeners is dropped."""

    def __init__(self, run: Callable[[Callable[[_T], None]], Coroutine[Any, Any, None]]) -> None:
        self._run = run
        self._task: asyncio.Task[None] | None = None
        self._listener: Callable[[_T], None] | None = None

    async def run(self, listener: Callable[[_T], None]) -> None:
        """The device's failure is raised here, and the next listener opens it again."""
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._run(self._deliver))
        self._listener = listener
        try:
            await asyncio.shield(self._task)
        finally:
            if self._listener is listener:
                self._listener = None

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _deliver(self, item: _T) -> None:
        if self._listener is not None:
            self._listener(item)
