"""Finds and checks MAVLink packets in a kernel, so that Python sees only those that it has a use for.

pymavlink's parser cannot serve: after a false start it discards the good packets behind it.
"""

import math
import struct
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from pymavlink.dialects.v20 import ardupilotmega as dialect

from estimation.jit import kernel, kernel_part

V1, V2 = 0xFE, 0xFD
LIMIT_PER_S = 4000, 500_000  # datagrams and bytes from an aircraft on a network
EVENT = 410  # pymavlink's definitions lack it

_EVENT_CRC_EXTRA, _EVENT_BYTES = 160, 53
_SIGNED, _SIGNATURE_BYTES = 0x01, 13
_SHORTEST = 8
_PAUSE_S = 0.4  # less than any link takes to reconnect
_OVERTAKEN = 250  # a sequence number this far ahead is really behind

_CRC_EXTRA, _SIZE, _WANTED = range(3)  # the columns of the table of messages
_SEQUENCE, _ARRIVED, _LOST = range(3)  # and those of the table of senders

# A packet's message id; its sender, as 256 * system + component; where it starts and ends; and its payload,
# with the zeros put back that version 2 leaves off.
Found = tuple[int, int, int, int, bytes]
_FOUND = struct.Struct("4q256s")
_ROW_BYTES, _PAYLOAD_AT = _FOUND.size, 32


def contents(raw: bytes) -> tuple[int, bytes]:
    """The message id and the payload of a whole packet, as in `Found`."""
    start, message_id = (6, raw[5]) if raw[0] == V1 else (10, int.from_bytes(raw[7:10], "little"))
    return message_id, raw[start : start + raw[1]].ljust(_ROW_BYTES - _PAYLOAD_AT, b"\0")


def _definitions() -> NDArray[np.uint8]:
    """A row for each id, and a last one for all higher ids. An unknown message has no size."""
    table = np.zeros((max(dialect.mavlink_map) + 2, 3), np.uint8)
    for message_id, definition in dialect.mavlink_map.items():
        table[message_id] = definition.crc_extra, definition.unpacker.size, False
    table[EVENT] = _EVENT_CRC_EXTRA, _EVENT_BYTES, False
    return table


def _crc_step(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ 0x8408 * (byte & 1)
    return byte


_DEFINITIONS = _definitions()
_CRC_STEPS = np.array([_crc_step(byte) for byte in range(256)])


class Framer:
    """Counts every packet, and gives the places of those that are `wanted`: by default all."""

    def __init__(self, wanted: Iterable[int] | None = None, *, prefix_bytes: int = 0) -> None:
        self.packets = self.noise_bytes = 0
        self.prefix_bytes = prefix_bytes
        self._messages = _DEFINITIONS.copy()
        self._messages[slice(None) if wanted is None else list(wanted), _WANTED] = True
        self._senders = np.zeros((1 << 16, 3), np.int64)
        self._make_room(0)
        self._pending, self._fed_at = b"", math.inf
        self.feed(b"", math.inf)  # loads the kernel, before any link is open

    def want(self, message_id: int) -> None:
        self._messages[message_id, _WANTED] = True

    def tally(self, sender: int) -> tuple[int, int]:
        """How many of a sender's packets have arrived, and how many its sequence numbers show to be lost."""
        return int(self._senders[sender, _ARRIVED]), int(self._senders[sender, _LOST])

    def feed(self, data: bytes, now: float, last: bool = False) -> tuple[bytes, Iterator[Found]]:
        """The stream from where it was left, and the packets in it, which must be taken before more is fed.

        A packet that was broken off, as when a port closes, is not waited for after a pause: its length
        would hold back those behind it, for many seconds if they are only heartbeats.
        """
        broken_off = len(self._pending) if now - self._fed_at > _PAUSE_S else 0
        data = self._pending + data
        if last:
            broken_off = len(data)
        if len(data) > self._room:
            self._make_room(2 * len(data))
        filled, used, packets, noise_bytes = _frame(
            data, self.prefix_bytes, broken_off, self._messages, self._senders, self._found
        )
        self._pending, self._fed_at = data[used:], now
        self.packets += packets
        self.noise_bytes += noise_bytes
        return data, _FOUND.iter_unpack(self._rows[:filled])

    def _make_room(self, stream_bytes: int) -> None:
        self._room, self._found = stream_bytes, np.empty(stream_bytes // _SHORTEST * _ROW_BYTES, np.uint8)
        self._rows = self._found.data


@kernel
def _frame(
    data: bytes,
    prefix_bytes: int,
    broken_off: int,
    messages: NDArray[np.uint8],
    senders: NDArray[np.int64],
    found: NDArray[np.uint8],
) -> tuple[int, int, int, int]:
    """Returns how much of `found` it filled and of `data` it used, and the packets and noise in that."""
    filled = used = packets = noise_bytes = 0
    while used < len(data):
        start = used + prefix_bytes
        message_id, sender, sequence, payload, checksum, end = _header(data, start)
        known = min(message_id, len(messages) - 1)
        size, extra = messages[known, _SIZE], messages[known, _CRC_EXTRA]
        if end == 0:
            plausible = False
        elif payload > len(data):
            plausible = True
        elif size:
            plausible = data[start] == V2 or checksum - payload <= size
        else:  # its checksum cannot be checked, so only a sender already heard can vouch for it
            plausible = senders[sender, _ARRIVED] > 0

        if plausible and end > len(data) and used >= broken_off:
            break
        if not plausible or end > len(data) or (size and not _checksum_holds(data, start, checksum, extra)):
            used, noise_bytes = used + 1, noise_bytes + 1
            continue

        _count(senders, sender, data[sequence])
        if messages[known, _WANTED]:
            row, filled = found[filled : filled + _ROW_BYTES], filled + _ROW_BYTES
            row[:] = 0
            numbers = row.view(np.int64)
            numbers[0], numbers[1], numbers[2], numbers[3] = message_id, sender, start, end
            for at in range(checksum - payload):
                row[_PAYLOAD_AT + at] = data[payload + at]
        used, packets = end, packets + 1
    return filled, used, packets, noise_bytes


@kernel_part
def _header(data: bytes, start: int) -> tuple[int, int, int, int, int, int]:
    """The id and sender, and the places of the sequence number, payload, checksum and next packet.

    All are zero if no packet starts here. If the header is unfinished, the places lie beyond the data.
    """
    left = len(data) - start
    if left >= 6 and data[start] == V1:
        sequence, payload, signature_bytes = start + 2, start + 6, 0
    elif left >= 1 and data[start] != V1 and (data[start] != V2 or (left >= 3 and data[start + 2] > _SIGNED)):
        return 0, 0, 0, 0, 0, 0
    elif left >= 10:
        sequence, payload, signature_bytes = start + 4, start + 10, _SIGNATURE_BYTES * data[start + 2]
    else:
        return 0, 0, 0, len(data) + 1, len(data) + 1, len(data) + 1
    message_id = 0
    for at in range(payload - 1, sequence + 2, -1):
        message_id = 256 * message_id + data[at]
    sender, checksum = 256 * data[sequence + 1] + data[sequence + 2], payload + data[start + 1]
    return message_id, sender, sequence, payload, checksum, checksum + 2 + signature_bytes


@kernel_part
def _checksum_holds(data: bytes, start: int, checksum: int, extra: int) -> bool:
    """CRC-16/MCRF4XX, of all but the first byte, and then of one that stands for the message's layout."""
    crc = 0xFFFF
    for at in range(start + 1, checksum):
        crc = crc >> 8 ^ _CRC_STEPS[(crc ^ data[at]) & 0xFF]
    crc = crc >> 8 ^ _CRC_STEPS[(crc ^ extra) & 0xFF]
    return bool(crc == data[checksum] + 256 * data[checksum + 1])


@kernel_part
def _count(senders: NDArray[np.int64], sender: int, sequence: int) -> None:
    skipped = (sequence - senders[sender, _SEQUENCE] - 1) % 256 if senders[sender, _ARRIVED] else 0
    if skipped < _OVERTAKEN:
        senders[sender, _SEQUENCE] = sequence
        senders[sender, _ARRIVED] += 1
        senders[sender, _LOST] += skipped
