"""MAVLink bytes to packets and back, without I/O. The message definitions are pymavlink's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from pymavlink.dialects.v20 import ardupilotmega as dialect

from drivers.mavlink._framing import V1, Found, Framer

__all__ = ["Decoder", "Encoder", "Message", "Packet", "TlogReader", "dialect"]

Message = Any  # an instance of one of pymavlink's generated classes

_STAMP_BYTES = 8
_BLOCK_BYTES = 1 << 14
_PARSER = dialect.MAVLink(None)


@dataclass(frozen=True, slots=True)
class Packet:
    type: str  # "UNKNOWN_<id>" for a message that the definitions lack
    system: int
    component: int
    version: int
    message: Message
    raw: bytes

    def __getattr__(self, name: str) -> Message:
        """A decoder leaves `message` unset until it is used, since it costs more than all the rest."""
        if name != "message":
            raise AttributeError(f"'Packet' object has no attribute {name!r}")
        object.__setattr__(self, name, message := _PARSER.decode(bytearray(self.raw)))
        return message

    @classmethod
    def _found_in(cls, data: bytes, found: Found) -> Self:
        message_id, sender, start, end, _ = found
        definition, packet, put = dialect.mavlink_map.get(message_id), object.__new__(cls), object.__setattr__
        put(packet, "type", definition.msgname if definition else f"UNKNOWN_{message_id}")
        put(packet, "system", sender >> 8)
        put(packet, "component", sender & 0xFF)
        put(packet, "version", 1 if data[start] == V1 else 2)
        put(packet, "raw", data[start:end])
        return packet


class _Reader:
    def __init__(self, prefix_bytes: int) -> None:
        self.packets = self.noise_bytes = 0
        self._framer = Framer(prefix_bytes=prefix_bytes)

    def _packets(self, data: bytes, arrival: float, *, last: bool = False) -> Iterator[tuple[bytes, Packet]]:
        """Each with the bytes of its prefix."""
        framer, last_block = self._framer, max(len(data) - 1, 0) // _BLOCK_BYTES
        for block in range(last_block + 1):
            noise_bytes, piece = framer.noise_bytes, data[block * _BLOCK_BYTES : (block + 1) * _BLOCK_BYTES]
            seen, packets = framer.feed(piece, arrival, last and block == last_block)
            self.noise_bytes += framer.noise_bytes - noise_bytes
            for found in list(packets):
                self.packets += 1
                yield seen[found[2] - framer.prefix_bytes : found[2]], Packet._found_in(seen, found)


class Decoder(_Reader):
    """Splits a stream into packets. Anything else is counted in `noise_bytes` and skipped."""

    def __init__(self) -> None:
        super().__init__(prefix_bytes=0)

    def feed(self, data: bytes, arrival: float = 0.0) -> list[Packet]:
        """The packets that these bytes complete. Given the time, it gives up one that a pause broke off."""
        return [packet for _, packet in self._packets(data, arrival)]


class TlogReader(_Reader):
    """Reads a telemetry log: each packet follows its Unix time, in big-endian microseconds."""

    def __init__(self) -> None:
        super().__init__(_STAMP_BYTES)

    def read(self, data: bytes) -> Iterator[tuple[float, Packet]]:
        """(Unix seconds, packet) for every whole record. Damage costs only the records it touches."""
        self._framer.feed(b"", 0.0, last=True)  # whatever an abandoned read has left
        for stamp, packet in self._packets(data, 0.0, last=True):
            yield int.from_bytes(stamp) / 1e6, packet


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
