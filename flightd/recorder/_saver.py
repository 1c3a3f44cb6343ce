"""Keeps result files current in flight, whatever the disk does."""

import asyncio
import logging
from collections.abc import Mapping
from pathlib import Path

from flightd.recorder._files import DiskThread, write_atomically

_log = logging.getLogger(__name__)

_PATIENCE_S, _LAST_PATIENCE_S = 1.0, 10.0


class Saver:
    """`what` names the files in messages. Behind a stalled disk only the newest version waits."""

    def __init__(self, folder: Path, what: str) -> None:
        self.problem: str | None = None
        self._folder, self._what, self._thread = folder, what, DiskThread(what)
        self._waiting: Mapping[str, bytes] | None = None
        self._writing: asyncio.Task[None] | None = None

    async def save(self, files: Mapping[str, bytes]) -> None:
        """Returns when they are on the disk, or in a moment all the same."""
        await asyncio.wait([self._start(files)], timeout=_PATIENCE_S)

    async def keeps_up(self) -> bool:
        """Whether all that it was given is on the disk, or soon is."""
        if self._writing is not None:
            await asyncio.wait([self._writing], timeout=_LAST_PATIENCE_S)
        return self.problem is None and (self._writing is None or self._writing.done())

    async def close(self, files: Mapping[str, bytes]) -> None:
        """The last version."""
        _, stalled = await asyncio.wait([self._start(files)], timeout=_LAST_PATIENCE_S)
        self._thread.shutdown()
        for task in stalled:
            task.cancel()
            self._complain("the disk has stalled")

    def _start(self, files: Mapping[str, bytes]) -> asyncio.Task[None]:
        self._waiting = files
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_all())
        return self._writing

    async def _write_all(self) -> None:
        while self._waiting is not None:
            files, self._waiting = self._waiting, None
            try:
                await asyncio.get_running_loop().run_in_executor(
                    self._thread, write_files, self._folder, files
                )
                self.problem = None
            except OSError as error:
                self._complain(error.strerror)

    def _complain(self, cause: str | None) -> None:
        if self.problem is None:
            _log.error("Cannot save %s in %s: %s", self._what, self._folder, cause)
        self.problem = f"{self._what} could not be saved: {cause}"


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        write_atomically(folder / name, data)
