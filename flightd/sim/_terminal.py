"""A stand-in's serial port, as a pseudo-terminal."""

import contextlib
import os
import tty

from drivers.links import Receive
from drivers.links._base import read_descriptor


class Terminal:
    """A `Link`.

    `name` is the device to open. Its own end is kept open too, so that clients may come and go.
    """

    problem = None

    def __init__(self) -> None:
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.name = os.ttyname(self._slave)
        self._open = True

    def send(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            if self._open:
                os.write(self._master, data)

    async def run(self, receive: Receive) -> None:
        try:
            await read_descriptor(self._master, receive)
        finally:
            self._open = False
            os.close(self._master)
            os.close(self._slave)
