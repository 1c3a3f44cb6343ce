"""The video stream, without I/O: PaVE packets, and the pictures in them."""

import struct
from dataclasses import dataclass

import av
import numpy as np
from numpy.typing import NDArray

from drivers.cameras._video import padded_packet

_SIGNATURE = b"PaVE"
_HEADER = struct.Struct("<4xBBHI4x2H2I2xBB")
_HEADER_SIZES = range(_HEADER.size, 257)  # 64, 68 and 76 have been seen
_LARGEST_PAYLOAD = 1 << 21
_MOST_PIXELS = 1 << 22  # a damaged size must not take the memory; the drone has 1280 x 720
_CODECS = {3: "mpeg4", 4: "h264"}
_IDR, _INTRA, _PREDICTED, _HEADERS = 1, 2, 3, 4
_OPENINGS = _IDR, _INTRA, _HEADERS  # where decoding can begin


@dataclass(frozen=True, slots=True)
class Packet:
    codec: str
    frame_number: int
    timestamp_ms: int
    kind: int  # 1 IDR, 2 I, 3 P, 4 headers alone
    width: int
    height: int
    payload: bytes


@dataclass(frozen=True, slots=True, eq=False)
class Picture:
    frame_number: int
    timestamp_ms: int
    width: int
    height: int
    _decoded: av.VideoFrame

    def to_bgr(self) -> NDArray[np.uint8]:
        """Converted only when asked, since most of a backlog is never looked at."""
        bgr = self._decoded.to_ndarray(format="bgr24")
        return np.asarray(bgr[: self.height, : self.width], np.uint8)


class Splitter:
    """Finds packets in a TCP stream. Anything else is counted in `noise_bytes` and skipped."""

    def __init__(self) -> None:
        self.noise_bytes = 0
        self._buffer = bytearray()

    @property
    def pending_bytes(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> list[Packet]:
        """The packets that these bytes complete."""
        packets: list[Packet] = []
        buffer = self._buffer
        buffer += data
        while (start := buffer.find(_SIGNATURE)) >= 0:
            self._skip(start)
            if len(buffer) < _HEADER.size:
                return packets
            _, codec, header_size, size, width, height, number, stamp, kind, _ = _HEADER.unpack_from(buffer)
            if codec not in _CODECS or header_size not in _HEADER_SIZES or size > _LARGEST_PAYLOAD:
                self._skip(1)
                continue
            end = header_size + size
            # A connection that broke inside a packet leaves the next one's header inside its payload.
            if (cut := self._next_header(end)) is not None:
                self._skip(cut)
            elif len(buffer) < end:
                return packets
            else:
                packets.append(
                    Packet(_CODECS[codec], number, stamp, kind, width, height, bytes(buffer[header_size:end]))
                )
                del buffer[:end]
        self._skip(max(len(buffer) - len(_SIGNATURE) + 1, 0))
        return packets

    def _next_header(self, end: int) -> int | None:
        """The signature with this packet's version, codec and header size: eight bytes, so no accident."""
        found = self._buffer.find(self._buffer[:8], 8, end)
        return None if found < 0 else found

    def _skip(self, count: int) -> None:
        self.noise_bytes += count
        del self._buffer[:count]


class Decoder:
    """Packets to pictures. At the start, and after a gap or damage, it waits for a key frame."""

    def __init__(self) -> None:
        self.skipped = 0
        self._context: av.VideoCodecContext | None = None
        self._last_number = 0

    def decode(self, packet: Packet) -> Picture | None:
        if not packet.payload:  # an announcement
            return None
        follows, self._last_number = 0 <= packet.frame_number - self._last_number <= 1, packet.frame_number
        if not follows or (self._context is not None and self._context.name != packet.codec):
            self._context = None
        if self._context is None and packet.kind in _OPENINGS:
            self._context = _open(packet.codec)
        try:
            frames = self._context.decode(padded_packet(packet.payload)) if self._context else []
        except av.FFmpegError:
            frames = []
            self._context = self._context if packet.kind == _HEADERS else None
        if any(frame.is_corrupt for frame in frames):  # those that build on it would not be marked
            frames, self._context = [], None
        if not frames or not (packet.width and packet.height):
            self.skipped += 1
            return None
        size = min(packet.width, frames[-1].width), min(packet.height, frames[-1].height)
        return Picture(packet.frame_number, packet.timestamp_ms, *size, frames[-1])


def _open(codec: str) -> av.VideoCodecContext:
    context = av.CodecContext.create(codec, "r")
    assert isinstance(context, av.VideoCodecContext)
    context.thread_count = 1  # with low_delay, each picture comes out at once
    context.options = {"flags": "low_delay", "max_pixels": str(_MOST_PIXELS)}
    return context
