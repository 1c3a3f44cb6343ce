"""One-way links: a named pipe or standard input, and the output of a command."""

import asyncio
import os
import shlex
import stat
from collections import deque

from drivers.links import Receive
from drivers.links._base import Reconnecting, read_descriptor


class _OneWay(Reconnecting):
    def send(self, data: bytes) -> None:
        raise OSError(f"{self.name} can only be read")


class PipeLink(_OneWay):
    async def _serve(self, receive: Receive) -> None:
        descriptor = os.dup(0) if self.name == "-" else os.open(self.name, os.O_RDONLY | os.O_NONBLOCK)
        try:
            mode = os.fstat(descriptor).st_mode
            if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
                raise OSError("not a pipe; make one with mkfifo, or name a video file without mjpeg:")
            os.set_blocking(descriptor, False)
            self.problem = None
            await read_descriptor(descriptor, receive)
        finally:
            os.close(descriptor)


class CommandLink(_OneWay):
    """Runs a command, without a shell, and starts it again whenever it ends."""

    async def _serve(self, receive: Receive) -> None:
        pipe = asyncio.subprocess.PIPE
        # In a session of its own, Ctrl-C does not reach it before the daemon has dealt with the aircraft.
        process = await asyncio.create_subprocess_exec(
            *shlex.split(self.name),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,
        )
        assert process.stdout is not None and process.stderr is not None
        complaints = asyncio.create_task(_last_line(process.stderr))
        try:
            # A camera that hangs is restarted too.
            while data := await asyncio.wait_for(process.stdout.read(1 << 20), timeout=10):
                self.problem = None
                receive(data)
            async with asyncio.timeout(2):
                raise OSError(f"ended with status {await process.wait()}: {await complaints}")
        finally:
            complaints.cancel()
            if process.returncode is None:
                process.kill()
                await process.wait()


async def _last_line(stream: asyncio.StreamReader) -> str:
    tail: deque[int] = deque(maxlen=400)
    while data := await stream.read(4096):
        tail.extend(data)
    return bytes(tail).decode(errors="replace").strip().rpartition("\n")[2]
