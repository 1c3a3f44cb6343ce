"""A control loop's beat.

An event loop's timers are good to a millisecond, and uvloop's can fire early. The kernel's are not rounded,
but an idle core takes a moment to wake. So the timer is set a little early, and the rest is waited out.
"""

import asyncio
import ctypes
import math
import os
import time
from typing import Self

import uvloop

# For `sys.setswitchinterval`: how long a worker may keep the interpreter from the loop. Python's own is 5 ms.
SWITCH_S = 0.0002

_TIMER_ABSOLUTE = 1
_EARLY_NS = 300_000


class _Timer(ctypes.Structure):
    """`struct itimerspec`. Python has `timerfd` only from 3.13."""

    _fields_ = tuple((name, ctypes.c_long) for name in ("period_s", "period_ns", "first_s", "first_ns"))


class Metronome:
    """Beats on multiples of its period. Beats that were missed are dropped. Use it in a `with` block.

    On a loop with a clock of its own, as in a simulation, it sleeps by that clock.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s, self._loop = period_s, asyncio.get_running_loop()
        self._period_ns = round(period_s * 1e9)
        self._descriptor: int | None = None
        self._beat = asyncio.Event()

    def __enter__(self) -> Self:
        if isinstance(self._loop, uvloop.Loop) or type(self._loop).time is asyncio.BaseEventLoop.time:
            self._descriptor = _start_timer(self._period_ns)
            self._loop.add_reader(self._descriptor, self._expired, self._descriptor)
        return self

    def __exit__(self, *_: object) -> None:
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
            os.close(self._descriptor)

    async def wait(self) -> None:
        if self._descriptor is None:
            now = self._loop.time()
            await asyncio.sleep(self._period_s * math.floor(now / self._period_s + 1.25) - now)
        else:
            await self._beat.wait()
            self._beat.clear()
            due_ns = (time.monotonic_ns() + _EARLY_NS) // self._period_ns * self._period_ns
            while time.monotonic_ns() < due_ns:
                pass

    def _expired(self, descriptor: int) -> None:
        os.read(descriptor, 8)
        self._beat.set()


def _start_timer(period_ns: int) -> int:
    libc = ctypes.CDLL(None, use_errno=True)
    first_ns = (time.monotonic_ns() // period_ns + 1) * period_ns - _EARLY_NS
    timer = _Timer(*divmod(period_ns, 10**9), *divmod(first_ns, 10**9))
    descriptor: int = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
    if descriptor < 0 or libc.timerfd_settime(descriptor, _TIMER_ABSOLUTE, ctypes.byref(timer), None) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return descriptor
