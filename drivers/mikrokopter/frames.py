"""The serial framing, without I/O: `#`, address, letter, payload in six-bit characters, checksum, CR."""

import base64
import re
from dataclasses import dataclass
from enum import IntEnum

LEAVE_REDIRECT = bytes.fromhex("1b1b55aa00")  # raw bytes, not a frame

_OFFSET = 0x3D
_BASE64 = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_OURS = bytes(range(_OFFSET, _OFFSET + 64))
_TO_WIRE, _FROM_WIRE = bytes.maketrans(_BASE64, _OURS), bytes.maketrans(_OURS, _BASE64)
_LONGEST = 512  # over twice the largest firmware's buffer
_FRAME = re.compile(rb"#([a-f])([!-\"$-~])((?:[=-|]{4}){0,126})([=-|]{2})\r")


class Address(IntEnum):
    ANY = 0
    FLIGHT_CTRL = 1
    NAVI_CTRL = 2
    COMPASS = 3
    GPS = 4
    MOTOR_CTRL = 5


@dataclass(frozen=True, slots=True)
class Frame:
    """No length is sent, so a decoded payload ends in up to two bytes of padding."""

    address: Address
    command: str
    payload: bytes = b""

    def encode(self) -> bytes:
        padded = self.payload + bytes(-len(self.payload) % 3)
        body = b"#%c%s%s" % (
            0x61 + self.address,
            self.command.encode(),
            base64.b64encode(padded).translate(_TO_WIRE),
        )
        return body + _checksum(body) + b"\r"


class Decoder:
    """Takes bytes in any pieces. Boot text and damaged frames count as noise."""

    def __init__(self) -> None:
        self.frames = self.noise_bytes = 0
        self._pending = b""

    def feed(self, data: bytes) -> list[Frame]:
        data, frames, used = self._pending + data, [], 0
        for match in _FRAME.finditer(data):
            if _checksum(match[0][:-3]) == match[4]:
                payload = base64.b64decode(match[3].translate(_FROM_WIRE))
                frames.append(Frame(Address(match[1][0] - 0x61), match[2].decode(), payload))
                used += len(match[0])
        start = data.rfind(b"#")
        unfinished = start >= 0 and b"\r" not in data[start:] and len(data) - start < _LONGEST
        self._pending = data[start:] if unfinished else b""
        self.frames += len(frames)
        self.noise_bytes += len(data) - used - len(self._pending)
        return frames


def _checksum(body: bytes) -> bytes:
    return bytes(_OFFSET + part for part in divmod(sum(body) % 4096, 64))
