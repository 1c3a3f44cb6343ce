"""JPEGs back to back, as `rpicam-vid --codec mjpeg` writes them."""

import asyncio
import itertools
import re
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.cameras._base import PublishFrame, without_secrets
from drivers.links import Link
from drivers.tasks import together
from estimation.state import Frame

_START = b"\xff\xd8\xff"
_START_OF_IMAGE, _END_OF_IMAGE = 0xD8, 0xD9
_MARKER = re.compile(rb"\xff[^\x00\xff\xd0-\xd7]")  # not a stuffed byte, padding or a restart
_START_OF_FRAME = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_LARGEST = 32 << 20
_MOST_PIXELS = 1 << 25


class JpegSplitter:
    """Finds whole JPEGs in a stream, without I/O.

    It steps over each segment by its length, so a thumbnail inside the EXIF data does not end the picture.
    """

    def __init__(self) -> None:
        self.noise_bytes = 0
        self._buffer = bytearray()
        self._scanned = 0  # zero between pictures

    def feed(self, data: bytes) -> list[bytes]:
        """The pictures that these bytes complete."""
        self._buffer += data
        pictures = []
        while self._scanned or self._find_start():
            marker = _MARKER.search(self._buffer, self._scanned)
            if marker is None:
                self._scanned = max(self._scanned, len(self._buffer) - 1)
                if len(self._buffer) > _LARGEST:
                    self._discard(len(self._buffer))
                break
            kind, end = self._buffer[marker.start() + 1], marker.end()
            if kind == _END_OF_IMAGE:
                pictures.append(bytes(self._buffer[:end]))
                del self._buffer[:end]
                self._scanned = 0
            elif kind == _START_OF_IMAGE:  # the last one was cut short
                self._discard(marker.start())
            elif end + 2 <= len(self._buffer):
                self._scanned = end + int.from_bytes(self._buffer[end : end + 2])
            else:
                break
        return pictures

    def _find_start(self) -> bool:
        start = self._buffer.find(_START)
        self._discard(start if start >= 0 else max(len(self._buffer) - len(_START) + 1, 0))
        self._scanned = 2 if start >= 0 else 0
        return start >= 0

    def _discard(self, count: int) -> None:
        self.noise_bytes += count
        del self._buffer[:count]
        self._scanned = 0


class MjpegCamera:
    """A `Camera` on any link. With no timestamps in the stream, a frame is stamped as its last byte comes."""

    def __init__(self, link: Link, latency_s: float) -> None:
        self._link, self._latency_s = link, latency_s
        self._splitter = JpegSplitter()
        self._newest = (0.0, b"")
        self._arrived = asyncio.Event()
        self._noise_at_last_frame, self._undecodable = 0, False

    @property
    def problem(self) -> str | None:
        name = without_secrets(self._link.name)
        if self._link.problem is not None:
            return f"{name}: {without_secrets(self._link.problem)}"
        if self._undecodable:
            return (
                f"{name} delivers JPEGs that are damaged, or larger than {_MOST_PIXELS // 10**6} megapixels"
            )
        if self._splitter.noise_bytes > self._noise_at_last_frame:
            return f"{name} delivers data but no JPEG; rpicam-vid needs --codec mjpeg"
        return None

    async def run(self, publish: PublishFrame) -> None:
        await together(self._link.run(self._receive), self._decode_newest(publish))

    def _receive(self, data: bytes) -> None:
        if pictures := self._splitter.feed(data):
            self._newest = asyncio.get_running_loop().time() - self._latency_s, pictures[-1]
            self._arrived.set()

    async def _decode_newest(self, publish: PublishFrame) -> None:
        for sequence in itertools.count():
            await self._arrived.wait()
            self._arrived.clear()
            t, jpeg = self._newest
            bgr = await asyncio.to_thread(self._picture, jpeg)
            self._undecodable = bgr is None
            if bgr is not None:
                self._noise_at_last_frame = self._splitter.noise_bytes
                publish(Frame(t, sequence, bgr))

    def _picture(self, jpeg: bytes) -> NDArray[np.uint8] | None:
        return _decode(jpeg)


class LossyMjpegCamera(MjpegCamera):
    """For datagrams. OpenCV makes a picture of a JPEG that has lost one, so FFmpeg checks each."""

    def __init__(self, link: Link, latency_s: float) -> None:
        from drivers.cameras._video import is_whole_jpeg  # it loads FFmpeg

        super().__init__(link, latency_s)
        self._is_whole = is_whole_jpeg

    def _picture(self, jpeg: bytes) -> NDArray[np.uint8] | None:
        bgr = super()._picture(jpeg)
        return bgr if bgr is not None and self._is_whole(jpeg) else None


def _decode(jpeg: bytes) -> NDArray[np.uint8] | None:
    """One damaged byte in the size would have OpenCV fill gigabytes, or raise."""
    at = 2
    while (marker := _MARKER.search(jpeg, at)) and marker[0][1] not in _START_OF_FRAME:
        at = marker.end() + int.from_bytes(jpeg[marker.end() : marker.end() + 2])
    size = jpeg[marker.end() + 3 : marker.end() + 7] if marker else b""
    if not 0 < int.from_bytes(size[:2]) * int.from_bytes(size[2:]) <= _MOST_PIXELS:
        return None
    # The calibration is for the sensor's own orientation, whatever the EXIF data says.
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        return cast(NDArray[np.uint8] | None, cv2.imdecode(np.frombuffer(jpeg, np.uint8), flags))
    except cv2.error:
        return None
