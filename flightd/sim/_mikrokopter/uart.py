"""A board's end of the serial line."""

from collections.abc import Iterator


def framed(address: str, letter: str, payload: bytes = b"") -> bytes:
    text = bytearray(f"#{address}{letter}".encode())
    for at in range(0, len(payload), 3):
        bits = int.from_bytes(payload[at : at + 3].ljust(3, b"\0"))
        text += bytes(61 + (bits >> shift & 63) for shift in (18, 12, 6, 0))
    total = sum(text) % 4096
    return bytes(text) + bytes([61 + total // 64, 61 + total % 64, 13])


class Receiver:
    def __init__(self, size: int) -> None:
        self._size, self._line = size, bytearray()

    def feed(self, data: bytes) -> Iterator[tuple[str, str, bytes, bytes]]:
        """The address, letter, payload and raw bytes of each good frame."""
        for byte in data:
            if byte == ord("#") or len(self._line) >= self._size:
                self._line.clear()
            self._line.append(byte)
            if byte != 13:
                continue
            line, payload = bytes(self._line), b""
            self._line.clear()
            for at in range(3, len(line) - 6, 4):
                bits = sum(
                    (char - 61 & 63) << shift for char, shift in zip(line[at:], (18, 12, 6, 0), strict=False)
                )
                payload += bits.to_bytes(3)
            if len(line) >= 6 and max(line) < 128 and framed(chr(line[1]), chr(line[2]), payload) == line:
                yield chr(line[1]), chr(line[2]), payload, line
