"""Video files, and what all of FFmpeg's sources share."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.container import InputContainer
from av.stream import Stream
from numpy.typing import NDArray

from drivers.cameras._base import PublishFrame
from estimation.inputs import InputError, unreadable
from estimation.state import Frame

_log = logging.getLogger(__name__)

JPEG_OPTIONS = {"err_detect": "explode"}  # or a JPEG with a part missing is filled in, and not marked
_TEXT_CODECS = {"ansi", "bintext", "idf", "xbin"}  # FFmpeg draws a text file as a terminal would

_Convert = Callable[[av.VideoFrame], NDArray[np.uint8]]


class VideoFile:
    """Every frame of a recording, as fast as it decodes. `t` is seconds from its first frame."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._open() as container:
            stream = container.streams.video[0]
            self.width, self.height = stream.width, stream.height
            self._period_s, self.duration_s = _period_s(container), _duration_s(container)

    def __iter__(self) -> Iterator[Frame]:
        return self._frames(damaged_too=True)

    def upright(self) -> Iterator[Frame]:
        """Turned as the file's rotation tag says, as a player shows them. A calibration no longer fits."""
        return self._frames(damaged_too=True, convert=_to_upright_bgr)

    def _frames(self, damaged_too: bool, convert: _Convert | None = None) -> Generator[Frame, None, None]:
        first = None
        with self._open() as container:
            try:
                for sequence, picture in enumerate(_recorded(container)):
                    t = sequence * self._period_s if picture.time is None else picture.time
                    first = t if first is None else first
                    if damaged_too or not picture.is_corrupt:
                        yield Frame(t - first, sequence, (convert or to_bgr)(picture))
            except av.FFmpegError as error:
                raise InputError(f"{self._path}: the video is damaged ({error.strerror}).") from error

    def _open(self) -> InputContainer:
        try:
            file = self._path.open("rb")
        except OSError as error:
            raise unreadable(self._path, error) from error
        file.close()
        try:
            container = av.open(str(self._path.absolute()))
        except av.FFmpegError as error:
            raise InputError(
                f"{self._path}: not a video, or one that was cut short ({error.strerror})."
            ) from error
        videos = container.streams.video
        if not videos or not videos[0].width or videos[0].name in _TEXT_CODECS:
            container.close()
            raise InputError(f"{self._path}: the file holds no video.")
        return container


class FileCamera:
    """A `Camera` that plays a file once, at its own speed."""

    def __init__(self, path: Path, latency_s: float) -> None:
        self.problem: str | None = None
        self._path, self._video, self._latency_s = path, VideoFile(path), latency_s

    async def run(self, publish: PublishFrame) -> None:
        try:
            await self._play(publish)
            self.problem = f"{self._path}: the video has ended"
        except InputError as error:
            self.problem = str(error)
        await asyncio.Event().wait()

    async def _play(self, publish: PublishFrame) -> None:
        loop, began = asyncio.get_running_loop(), None
        frames = self._video._frames(damaged_too=False)
        with contextlib.closing(frames), ThreadPoolExecutor(1, "video") as worker:
            while frame := await loop.run_in_executor(worker, next, frames, None):
                began = loop.time() - frame.t if began is None else began
                await asyncio.sleep(began + frame.t - loop.time())
                publish(replace(frame, t=began + frame.t - self._latency_s))


def padded_packet(data: bytes) -> "av.Packet[Stream]":
    """Decoders read a little past the end. PyAV leaves room for that only in a packet made by size."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


def is_whole_jpeg(jpeg: bytes) -> bool:
    decoder = av.CodecContext.create("mjpeg", "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.options = JPEG_OPTIONS | {"lowres": "3"}  # every code is read, but only a thumbnail is drawn
    try:
        return bool(decoder.decode(padded_packet(jpeg)))
    except av.FFmpegError:
        return False


def _pictures(container: InputContainer, damaged: Callable[[], None]) -> Iterator[av.VideoFrame]:
    for packet in container.demux(container.streams.video[0]):
        try:
            pictures = packet.decode()
        except av.InvalidDataError:  # the next key frame mends it
            damaged()
            continue
        if packet.is_corrupt or any(picture.is_corrupt for picture in pictures):
            damaged()
        yield from pictures


def _recorded(container: InputContainer) -> Iterator[av.VideoFrame]:
    """All that a file holds, with a warning if that is not all that it should hold."""
    count, reached_s, damaged = 0, None, False

    def note_damage() -> None:
        nonlocal damaged
        damaged = True

    try:
        for picture in _pictures(container, note_damage):
            count, reached_s = count + 1, picture.time
            yield picture
    except av.FFmpegError:
        if not count:
            raise
        note_damage()
    slack_s = 3 * _period_s(container) + (len(container.streams) > 1)  # the sound may go on a little longer
    short = reached_s is not None and reached_s + slack_s < (_duration_s(container) or 0.0)
    if short or damaged:
        _log.warning("%s is cut short or damaged. Using the %d frames that it holds.", container.name, count)


def _period_s(container: InputContainer) -> float:
    return 1 / float(container.streams.video[0].guessed_rate or 25)


def _duration_s(container: InputContainer) -> float | None:
    stream = container.streams.video[0]
    if stream.duration is not None and stream.time_base is not None:
        return float(stream.duration * stream.time_base)
    return container.duration / av.time_base if container.duration else None


def to_bgr(picture: av.VideoFrame) -> NDArray[np.uint8]:
    return cast(NDArray[np.uint8], picture.to_ndarray(format="bgr24"))


def _to_upright_bgr(picture: av.VideoFrame) -> NDArray[np.uint8]:
    return np.ascontiguousarray(np.rot90(to_bgr(picture), round(picture.rotation / 90)))
