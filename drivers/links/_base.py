import asyncio
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

Receive = Callable[[bytes], None]

MOST_PEERS = 32  # of a listening link

_RETRY_S = 0.5
_READ_BYTES = 1 << 20


class Link(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def problem(self) -> str | None:
        """Why it is not open, if that is known."""

    async def run(self, receive: Receive) -> None:
        """Hand on every byte that arrives, for ever."""

    def send(self, data: bytes) -> None:
        """Send now, or drop: a command that waited for the link to return would be an old one."""


class Reconnecting(ABC):
    """A link made of one connection after another."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.problem: str | None = None

    async def run(self, receive: Receive) -> None:
        while True:
            try:
                await self._serve(receive)
                self.problem = "the other end closed it"
            except OSError as error:
                self.problem = self._explain(error)
            await asyncio.sleep(_RETRY_S)

    @abstractmethod
    async def _serve(self, receive: Receive) -> None:
        """Open, clear `problem`, and receive until the connection ends."""

    def _explain(self, error: OSError) -> str:
        if error.errno is not None and error.errno > 0:
            return os.strerror(error.errno).lower()
        return str(error) or "timed out"


async def read_descriptor(descriptor: int, receive: Receive) -> None:
    """Receive from a non-blocking terminal or pipe until it ends."""
    loop = asyncio.get_running_loop()
    ended = loop.create_future()

    def read() -> None:
        # Only here is it known to be readable. At any other time an idle serial port reads as if it had
        # ended.
        if ended.done():
            return
        try:
            if data := os.read(descriptor, _READ_BYTES):
                receive(data)
            else:
                ended.set_result(None)
        except BlockingIOError:
            pass
        except Exception as error:
            ended.set_exception(error)

    loop.add_reader(descriptor, read)
    try:
        await ended
    finally:
        loop.remove_reader(descriptor)
