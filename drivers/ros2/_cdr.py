"""The messages' encoding: little-endian CDR, as every ROS 2 release writes it."""

import struct
from typing import Any, NamedTuple

from drivers.ros2._types import fields

_HEADER = b"\x00\x01\x00\x00"  # alignment counts from its end
_NUMBERS = {
    "bool": "?",
    "int8": "b",
    "uint8": "B",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}
_TWIST_BYTES, _FRAME_AT = 48, 12


class Twist(NamedTuple):
    """One with no header reads as one whose header was left empty."""

    unix_s: float
    frame: str
    linear: tuple[float, ...]
    angular: tuple[float, ...]


def encode(kind: str, values: tuple[Any, ...]) -> bytes:
    """`values` are the fields in order, and so is each nested message."""
    body = bytearray()
    _write(body, kind, values)
    return _HEADER + body


def decode_twist(data: bytes) -> Twist | None:
    """A Twist or a TwistStamped, in either byte order. Padding may hold anything."""
    if data[:2] not in (b"\x00\x00", b"\x00\x01"):
        return None
    order, body = "><"[data[1]], data[len(_HEADER) :]
    unix_s, frame, start = 0.0, "", 0
    if len(body) > _TWIST_BYTES:
        seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", body)
        unix_s, end = seconds + nanoseconds / 1e9, _FRAME_AT + length
        frame, start = body[_FRAME_AT:end].removesuffix(b"\0").decode(errors="replace"), end + -end % 8
    if len(body) != start + _TWIST_BYTES:
        return None
    numbers = struct.unpack_from(f"{order}6d", body, start)
    return Twist(unix_s, frame, numbers[:3], numbers[3:])


def _write(body: bytearray, kind: str, values: tuple[Any, ...]) -> None:
    for (field, length, _), value in zip(fields(kind), values, strict=True):
        if field == "string":
            field, length, value = "uint8", "", value.encode() + b"\0"
        items = (value,) if length is None else value
        if length == "":
            _write_numbers(body, "I", (len(items),))
        if field in _NUMBERS:
            _write_numbers(body, _NUMBERS[field], items)
        else:
            for item in items:
                _write(body, field, item)


def _write_numbers(body: bytearray, code: str, numbers: Any) -> None:
    if isinstance(numbers, bytes):
        body += numbers
    elif len(numbers):
        body += bytes(-len(body) % struct.calcsize(code)) + struct.pack(f"<{len(numbers)}{code}", *numbers)
