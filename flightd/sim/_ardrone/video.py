"""Pictures to H.264 in PaVE packets."""

import math
import struct
from fractions import Fraction

import av

from flightd.sim._lens import Image

_HEADER_SIZE = 68
_IDR, _PREDICTED = 1, 3


class PaveEncoder:
    """Baseline profile with a key frame every 15, as in captures from the real drone."""

    def __init__(self, width: int, height: int, rate_hz: float) -> None:
        encoder = av.CodecContext.create("libx264", "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
        encoder.time_base, encoder.bit_rate, encoder.thread_count = (
            Fraction(1, math.ceil(rate_hz)),
            1_000_000,
            1,
        )
        encoder.options = {"preset": "ultrafast", "tune": "zerolatency", "profile": "baseline", "g": "15"}
        self._encoder = encoder

    def packet(self, bgr: Image, number: int, timestamp_ms: int) -> bytes:
        picture = av.VideoFrame.from_ndarray(bgr, "bgr24")
        picture.pts = number
        (coded,) = self._encoder.encode(picture)
        width, height = self._encoder.width, self._encoder.height
        sizes = width, -(-height // 16) * 16, width, height
        kind = _IDR if coded.is_keyframe else _PREDICTED
        fields = b"PaVE", 2, 4, _HEADER_SIZE, coded.size, *sizes, number, timestamp_ms % 2**32, 1, 0, kind
        return struct.pack("<4sBBHI4H2I3B", *fields).ljust(_HEADER_SIZE, b"\0") + bytes(coded)
