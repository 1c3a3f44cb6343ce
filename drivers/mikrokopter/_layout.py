"""Messages that declare their place on the wire: packed, little-endian, and scaled to SI."""

import dataclasses
import math
import struct
from typing import Any, ClassVar, Self, dataclass_transform

from drivers.mikrokopter.frames import Address, Frame

DEGREES = 180 / math.pi  # counts to a radian
REST = "*"  # whatever bytes are left


def wire(code: str, per_unit: float | None = None, *, default: Any = dataclasses.MISSING) -> Any:
    """A field with its `struct` code, and how many counts make one unit.

    A count before the code makes a tuple, or with `s` a text. A lone `*` before it takes all that are left.
    """
    return dataclasses.field(default=default, metadata={"code": code, "per_unit": per_unit})


@dataclass_transform(frozen_default=True, field_specifiers=(wire,))
class Message:
    """A subclass is a frozen dataclass. It names the board that it goes to or comes from, and its letter."""

    address: ClassVar[Address] = Address.ANY
    command: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]
    least_bytes: ClassVar[int | None] = None  # where older firmware sends less; the rest then reads as zero

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)

    def frame(self, address: Address | None = None) -> Frame:
        """Raises `ValueError` for a value that its field cannot hold."""
        payload = b"".join(
            _pack(name, getattr(self, name), code, per_unit) for name, code, per_unit in _fields(type(self))
        )
        return Frame(self.address if address is None else address, self.command, payload)

    @classmethod
    def fits(cls, payload: bytes) -> bool:
        return len(payload) >= (_size(cls) if cls.least_bytes is None else cls.least_bytes)

    @classmethod
    def parse(cls, payload: bytes) -> Self:
        payload, values, at = payload.ljust(_size(cls), b"\0"), {}, 0
        for name, code, per_unit in _fields(cls):
            if code == REST:
                values[name] = payload[at:]
                break
            exact = code.replace("*", str((len(payload) - at) // struct.calcsize(f"<{code[-1]}")))
            raw = struct.unpack_from(f"<{exact}", payload, at)
            values[name], at = _unpacked(raw, code, per_unit), at + struct.calcsize(f"<{exact}")
        return cls(**values)


def _fields(kind: Any) -> list[tuple[str, str, float | None]]:
    return [(f.name, f.metadata["code"], f.metadata["per_unit"]) for f in dataclasses.fields(kind)]


def _size(kind: Any) -> int:
    return struct.calcsize("<" + "".join(code for _, code, _ in _fields(kind) if code[0] != "*"))


def _unpacked(raw: tuple[Any, ...], code: str, per_unit: float | None) -> Any:
    if code.endswith("s"):
        return raw[0].partition(b"\0")[0].decode("latin-1")
    scaled = raw if per_unit is None else tuple(count / per_unit + 0.0 for count in raw)
    return scaled if len(code) > 1 else scaled[0]


def _pack(name: str, value: Any, code: str, per_unit: float | None) -> bytes:
    if code == REST:
        return bytes(value)
    try:
        if code.endswith("s"):
            if len(value) > struct.calcsize(code):
                raise OverflowError
            return struct.pack(code, value.encode("latin-1"))
        numbers = list(value) if len(code) > 1 else [value]
        counts = numbers if per_unit is None else [round(number * per_unit) for number in numbers]
        return struct.pack("<" + code.replace("*", str(len(counts))), *counts)
    except (struct.error, OverflowError, ValueError) as error:
        raise ValueError(f"{name} cannot be {value!r} on a MikroKopter") from error
