"""Finds a serial device by its name or pattern, and then finds that same one again under any name."""

import errno
import glob
import os
from dataclasses import dataclass, field

from serial.tools import list_ports

_UNIQUE_SERIAL = 8  # characters; cheap adapters have no serial number, or all share "0001"


@dataclass(frozen=True)
class _Usb:
    """Devices of one model, with one serial number, compare equal."""

    model: tuple[int, int | None, str | None]  # a bootloader differs from its firmware at least by name
    serial_number: str
    interface: str  # an autopilot may have two ports
    socket: str = field(compare=False)

    def is_the_same_as(self, other: "_Usb") -> bool:
        return self == other and (self.socket == other.socket or len(self.serial_number) >= _UNIQUE_SERIAL)


class DeviceFinder:
    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        self._found: _Usb | None = None
        self._kept: _Usb | None = None

    def keep(self) -> None:
        """If the device last found is a USB one, find only that from now on."""
        self._kept = self._found

    def find(self) -> str:
        """The path to open. Raises `OSError` rather than guess."""
        plugged_in = _usb_devices()
        if self._kept is None:
            literal = os.path.lexists(self._pattern)
            names = [self._pattern] if literal else glob.glob(self._pattern)  # noqa: PTH207 - it is absolute
            paths = sorted(set(map(os.path.realpath, names)))
            if not paths:
                raise OSError(errno.ENOENT, "no such device")
        else:
            same = [path for path, usb in plugged_in.items() if usb.is_the_same_as(self._kept)]
            paths = [path for path in same if plugged_in[path].socket == self._kept.socket] or same
            if not paths:
                raise OSError("the USB device has gone; plug it back in, or restart flightd to use another")
        if len(paths) > 1:
            raise OSError(f"it could be {' or '.join(paths)}; use one of the names in /dev/serial/by-path")
        self._found = plugged_in.get(paths[0])
        return paths[0]


def _usb_devices() -> dict[str, _Usb]:
    try:
        ports = list_ports.comports()
    except (TypeError, ValueError) as error:  # pyserial's, for a device that goes while it is being read
        raise OSError("a USB device is coming or going") from error
    devices = {}
    for port in ports:
        if port.vid is not None:
            socket, _, interface = (port.location or "").partition(":")
            devices[port.device] = _Usb(
                (port.vid, port.pid, port.product), port.serial_number or "", interface, socket
            )
    return devices
