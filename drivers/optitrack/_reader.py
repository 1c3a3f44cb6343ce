"""Reads a NatNet payload, refusing to run past its end."""

import struct
from typing import Any


class MisfitError(ValueError):
    """The bytes do not have the layout being tried."""


class Reader:
    def __init__(self, payload: bytes) -> None:
        self.at = 0
        self._payload = payload

    @property
    def left(self) -> int:
        return len(self._payload) - self.at

    def take(self, layout: str) -> tuple[Any, ...]:
        start = self.at
        self.skip(struct.calcsize(f"<{layout}"))
        return struct.unpack_from(f"<{layout}", self._payload, start)

    def integer(self) -> int:
        return int(self.take("i")[0])

    def count(self) -> int:
        """A number of items. Each takes at least a byte, which exposes junk before it is looped over."""
        count = self.integer()
        if not 0 <= count <= self.left:
            raise MisfitError
        return count

    def text(self) -> str:
        end = self._payload.find(b"\0", self.at)
        if end < 0:
            raise MisfitError
        start, self.at = self.at, end + 1
        return self._payload[start:end].decode(errors="replace")

    def skip(self, size: int) -> None:
        if not 0 <= size <= self.left:
            raise MisfitError
        self.at += size
