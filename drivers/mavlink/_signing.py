"""MAVLink 2 signing. It proves who sent a packet, and hides nothing."""

import hashlib
import hmac
import re
import time
from pathlib import Path

from drivers.mavlink.codec import Packet
from estimation.inputs import InputError, read_text

_EPOCH_UNIX_S, _TICKS_PER_S = 1_420_070_400, 100_000  # stamps count from 2015
_NEW_STREAM_TICKS = 60 * _TICKS_PER_S
_SHORTEST_PHRASE = 8
_HEADER_BYTES, _TRAILER_BYTES = 10, 13
_SETUP_SIGNING = re.compile(rb"\xfd[\x28-\x2a][\x00\x01]\x00...\x00\x01\x00", re.DOTALL)


def load_key(path: Path) -> bytes:
    """64 hexadecimal digits, or a passphrase, which is hashed as ground stations hash it."""
    text = read_text(path, max_mb=4).strip()
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    if len(text) < _SHORTEST_PHRASE or "\n" in text:
        raise InputError(
            f"{path}: it must hold one line: a passphrase of 8 characters or more, or 64 hex digits."
        )
    return hashlib.sha256(text.encode()).digest()


class Signer:
    """Its stamp also follows those it hears, since a Raspberry Pi may boot with the wrong date."""

    def __init__(self, key: bytes) -> None:
        self.key = key
        self.refused = 0
        self._stamp = 0
        self._streams: dict[tuple[int, int, int], int] = {}

    def next_stamp(self) -> int:
        self._stamp = max(self._stamp + 1, int((time.time() - _EPOCH_UNIX_S) * _TICKS_PER_S))
        return self._stamp

    def accepts(self, packet: Packet) -> bool:
        """Whether it was signed with the key, and is no repeat of an old one."""
        raw = packet.raw
        signed = packet.version == 2 and raw[2] & 1
        if signed and hmac.compare_digest(hashlib.sha256(self.key + raw[:-6]).digest()[:6], raw[-6:]):
            stream = raw[-_TRAILER_BYTES], packet.system, packet.component
            stamp = int.from_bytes(raw[-12:-6], "little")
            if stamp > self._streams.get(stream, self._stamp - _NEW_STREAM_TICKS):
                self._streams[stream], self._stamp = stamp, max(self._stamp, stamp)
                return True
        self.refused += packet.type != "RADIO_STATUS"  # a radio has no key
        return False


class KeyBlanker:
    """Blanks SETUP_SIGNING in a stream that is to be recorded: a ground station sends the key in it."""

    def __init__(self) -> None:
        self._tail, self._left = b"", 0

    def blanked(self, data: bytes) -> bytes:
        seen = self._tail + data
        if not (self._left or _SETUP_SIGNING.search(seen)):
            self._tail = seen[1 - _HEADER_BYTES :]
            return data
        clean, spans = bytearray(data), [(0, self._left)]
        for header in _SETUP_SIGNING.finditer(seen):
            start = header.end() - len(self._tail)
            spans.append((start, start + header[0][1] + 2))
        for start, end in spans:
            clean[start:end] = bytes(len(clean[start:end]))
        self._tail, self._left = seen[1 - _HEADER_BYTES :], max(max(end for _, end in spans) - len(data), 0)
        return bytes(clean)
