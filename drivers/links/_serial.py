import asyncio
import contextlib
import errno
import os
import termios

import serial

from drivers.links._base import Receive, Reconnecting, read_descriptor
from drivers.links._devices import DeviceFinder

_BACKLOG_S = 0.2
_PROOF_BYTES = 500  # more than a bootloader says, which is another USB device than its firmware
_ADVICE = {
    errno.ENOENT: "no such device; check the cable, and the names in /dev/serial/by-id",
    errno.EACCES: "permission denied; add this user to the dialout group",
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
}


class SerialLink(Reconnecting):
    def __init__(self, device: str, baud: int) -> None:
        super().__init__(f"{device} at {baud} baud")
        self.baud = baud
        self._finder = DeviceFinder(device)
        self._port: serial.Serial | None = None

    def send(self, data: bytes) -> None:
        with contextlib.suppress(OSError):  # the reader notices a port that has gone
            if self._port is not None and self._port.out_waiting < _BACKLOG_S * self.baud / 10:
                os.write(self._port.fileno(), data)

    async def _serve(self, receive: Receive) -> None:
        received = 0

        def count(data: bytes) -> None:
            nonlocal received
            if (received := received + len(data)) >= _PROOF_BYTES:
                self._finder.keep()
            receive(data)

        device = await asyncio.to_thread(self._finder.find)
        try:
            port = serial.Serial(device, self.baud, timeout=0, exclusive=True)
        except (ValueError, termios.error) as error:
            raise OSError(f"cannot be set up: {error}") from error
        with port:
            self._port, self.problem = port, None
            try:
                await read_descriptor(port.fileno(), count)
            finally:
                self._port = None

    def _explain(self, error: OSError) -> str:
        return _ADVICE.get(error.errno or 0) or super()._explain(error)
