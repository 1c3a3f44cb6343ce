"""The faults of the computer that the daemon runs on."""

import asyncio
import contextlib
import errno
import os
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from unittest import mock

from flightd.sim import virtual_time
from flightd.sim.settings import Fault


class Computer:
    def __init__(self, faults: Sequence[Fault]) -> None:
        self._faults, self._loop = faults, asyncio.get_running_loop()
        self._started = self._loop.time()

    async def run_job(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """As `Hardware.run_job`. A job that hangs does nothing more, but can be cancelled."""
        ahead = (
            f for f in self._of("task_raises", "task_hangs") if f.task == name and f.at_s > self._run_time_s
        )
        if (fault := min(ahead, key=lambda fault: fault.at_s, default=None)) is None:
            return await job()
        try:
            async with asyncio.timeout_at(self._started + fault.at_s) as health:
                return await job()
        except TimeoutError:
            if not health.expired():
                raise
        if fault.kind == "task_raises":
            raise RuntimeError("a simulated fault")
        return await asyncio.Future[None]()

    @contextlib.contextmanager
    def afflicting(self) -> Iterator[None]:
        """The disk and the wall clock are the whole process's. Every file that must last passes `fsync`."""
        real_fsync, real_time = os.fsync, time.time

        def fsync(descriptor: int) -> None:
            for fault in self._of("disk_stalled", "disk_full"):
                if fault.in_force(self._run_time_s) and fault.kind == "disk_full":
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                if fault.in_force(self._run_time_s):
                    virtual_time.block(self._loop, fault.at_s + fault.for_s - self._run_time_s)
            real_fsync(descriptor)

        def wall_clock() -> float:
            return real_time() + sum(f.jump_s for f in self._of("clock_jump") if f.in_force(self._run_time_s))

        with contextlib.ExitStack() as patches:
            if self._of("disk_stalled", "disk_full"):
                patches.enter_context(mock.patch.object(os, "fsync", fsync))
            if self._of("clock_jump"):
                patches.enter_context(mock.patch.object(time, "time", wall_clock))
            yield

    @property
    def dies_at(self) -> float | None:
        return min((self._started + fault.at_s for fault in self._of("computer_dies")), default=None)

    @property
    def _run_time_s(self) -> float:
        return self._loop.time() - self._started

    def _of(self, *kinds: str) -> list[Fault]:
        return [fault for fault in self._faults if fault.kind in kinds]
