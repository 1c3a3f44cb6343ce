"""MAVLink bytes to packets and back, without I/O. The message definitions are pymavlink's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as dialect

__all__ = ["Decoder", "Encoder", "Message", "Packet", "TlogReader", "dialect"]

Message = Any  # an instance of one of pymavlink's generated classes

_V1, _V2 = 0xFE, 0xFD
_SIGNED = 0x01
_SIGNATURE_BYTES = 13
_STAMP_BYTES = 8


@dataclass(frozen=True, slots=True)
class Packet:
    type: str  # "UNKNOWN_<id>" for a message that the definitions lack
    system: int
    component: int
    version: int
    message: Message
    raw: bytes


class _Framer:
    """Frames packets itself: after a false start pymavlink's parser discards the good packets behind it."""

    def __init__(self) -> None:
        self.packets = 0
        self.noise_bytes = 0
        self._parser = dialect.MAVLink(None)
        self._sources: set[tuple[int, int]] = set()

    def _packet_at(self, data: bytes, start: int) -> Packet | None:
        """The packet at `start`, or None for noise. Raises `IndexError` if more bytes would decide it."""
        magic = data[start]
        if magic == _V1:
            size = 8 + data[start + 1]
            message_id, source = data[start + 5], (data[start + 3], data[start + 4])
        elif magic == _V2 and data[start + 2] in (0, _SIGNED):
            size = 12 + data[start + 1] + _SIGNATURE_BYTES * data[start + 2]
            message_id = data[start + 7] | data[start + 8] << 8 | data[start + 9] << 16
            source = data[start + 5], data[start + 6]
        else:
            return None

        definition = dialect.mavlink_map.get(message_id)
        if definition is None:
            # Its checksum cannot be checked, so only a sender already heard can vouch for it.
            if source not in self._sources:
                return None
        elif magic == _V1 and data[start + 1] > definition.unpacker.size:
            return None
        if start + size > len(data):
            raise IndexError(start + size)

        raw = data[start : start + size]
        try:
            message = self._parser.decode(bytearray(raw))
        except dialect.MAVError:
            return None
        self._sources.add(source)
        self.packets += 1
        return Packet(message.get_type(), *source, 1 if magic == _V1 else 2, message, raw)


class Decoder(_Framer):
    """Splits a stream into packets. Anything else is counted in `noise_bytes` and skipped."""

    def __init__(self) -> None:
        super().__init__()
        self._pending = b""

    def feed(self, data: bytes) -> list[Packet]:
        """The packets that these bytes complete."""
        data, start, packets = self._pending + data, 0, []
        while start < len(data):
            try:
                packet = self._packet_at(data, start)
            except IndexError:
                break
            if packet is None:
                self.noise_bytes += 1
                start += 1
            else:
                packets.append(packet)
                start += len(packet.raw)
        self._pending = data[start:]
        return packets


class TlogReader(_Framer):
    """Reads a telemetry log: each packet follows its Unix time, in big-endian microseconds."""

    def read(self, data: bytes) -> Iterator[tuple[float, Packet]]:
        """(Unix seconds, packet) for every whole record. Damage costs only the records it touches."""
        start = 0
        while start < len(data):
            try:
                packet = self._packet_at(data, start + _STAMP_BYTES)
            except IndexError:
                packet = None
            if packet is None:
                self.noise_bytes += 1
                start += 1
            else:
                yield int.from_bytes(data[start : start + _STAMP_BYTES]) / 1e6, packet
                start += _STAMP_BYTES + len(packet.raw)


class Encoder:
    """Numbers and packs messages from one sender. `system` and `version` may be changed at any time."""

    def __init__(self, system: int, component: int, version: int = 2) -> None:
        self.system, self.component, self.version = system, component, version
        self._packer = dialect.MAVLink(None)

    def encode(self, message: Message, signing: tuple[bytes, int] | None = None) -> bytes:
        """`signing` is a key and a time stamp. It needs version 2."""
        signer = self._packer.signing
        signer.sign_outgoing, (signer.secret_key, signer.timestamp) = bool(signing), signing or (None, 0)
        self._packer.srcSystem, self._packer.srcComponent = self.system, self.component
        raw = bytes(message.pack(self._packer, force_mavlink1=self.version == 1))
        self._packer.seq = (self._packer.seq + 1) % 256
        return raw
