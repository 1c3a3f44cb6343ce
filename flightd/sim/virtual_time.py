"""An event loop whose clock jumps to the next timer, so that a flight is fast and repeats exactly."""

import asyncio
import itertools
import math
import selectors
import time
import weakref
from collections.abc import Callable, Coroutine
from contextvars import Context
from typing import Any, Self, TypeVar, TypeVarTuple, cast

__all__ = ["block", "run"]

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")


class _JumpingSelector(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("every task is waiting and no timer is set: this would hang for ever")
        self.now += timeout
        return super().select(0) if timeout else []  # signals still arrive through a socket


class _InOrder(float):
    __slots__ = ("number",)
    number: int

    def __new__(cls, when: float, number: int) -> Self:
        self = super().__new__(cls, when)
        self.number = number
        return self

    def __lt__(self, other: float) -> bool:
        tied = self == other and isinstance(other, _InOrder)
        return self.number < cast(_InOrder, other).number if tied else float.__lt__(self, other)


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, start_s: float, job_s: float) -> None:
        self._jumping, self._job_s = _JumpingSelector(), job_s
        self._jumping.now, self._count = start_s, itertools.count()
        self._job_blocked_s: float | None = None  # while a job runs
        self._blocked_until = weakref.WeakKeyDictionary[object, float]()
        super().__init__(self._jumping)
        self._clock_resolution = max(1e-9, 8 * math.ulp(start_s))  # or a timer might never quite come due

    def call_at(
        self, when: float, callback: Callable[[*_Args], object], *args: *_Args, context: Context | None = None
    ) -> asyncio.TimerHandle:
        """Timers that fall due together run in the order of their setting, and not in that of a heap."""
        return super().call_at(_InOrder(when, next(self._count)), callback, *args, context=context)

    def time(self) -> float:
        return self._jumping.now

    def run_in_executor(
        self, executor: Any, func: Callable[[*_Args], _T], *args: *_Args
    ) -> asyncio.Future[_T]:
        """Runs the job at once, and reports it after a fixed delay: threads would not repeat."""
        future: asyncio.Future[_T] = self.create_future()

        def settle(how: Callable[[Any], None], result: Any) -> None:
            if not future.done():
                how(result)

        self._job_blocked_s, outcome = 0.0, tuple[Any, ...]()
        try:
            outcome = future.set_result, func(*args)
        except Exception as error:
            outcome = future.set_exception, error
        free_at, self._job_blocked_s = self.time() + self._job_blocked_s, None
        if (
            executor is not None
        ):  # one of its own has a single thread, so later jobs wait behind a blocked one
            free_at = self._blocked_until[executor] = max(self._blocked_until.get(executor, 0.0), free_at)
        self.call_at(free_at + self._job_s, settle, *outcome)
        return future

    def block(self, seconds: float) -> None:
        if self._job_blocked_s is None:
            self._jumping.now += seconds
        else:
            self._job_blocked_s = max(self._job_blocked_s, seconds)


def block(loop: asyncio.AbstractEventLoop, seconds: float) -> None:
    """Hold up the calling thread, by this loop's clock."""
    if isinstance(loop, _VirtualLoop):
        loop.block(seconds)
    else:
        time.sleep(seconds)


def run(main: Coroutine[Any, Any, _T], *, start_s: float = 0.0, job_s: float = 0.015) -> _T:
    """As `asyncio.run`, in virtual time. `job_s` is what work on another thread is taken to cost."""
    with asyncio.Runner(loop_factory=lambda: _VirtualLoop(start_s, job_s)) as runner:
        return runner.run(main)
