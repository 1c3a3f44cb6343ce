"""Everything that FFmpeg reads: V4L2 devices, network streams and files."""

import asyncio
import contextlib
import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.container import InputContainer
from av.format import Flags
from numpy.typing import NDArray

from drivers.cameras._base import PublishFrame, without_secrets
from estimation.clock import ClockMap
from estimation.inputs import InputError, unreadable
from estimation.state import Frame

_log = logging.getLogger(__name__)

_RETRY_S = 1.0
_TIMEOUT_S = 5.0
_PLAUSIBLE_AGE_S = 5.0

# From a picture's own timestamp, if it has one, and the time it was read, to the time it was taken.
Stamper = Callable[[float | None, float], float]


def driver_stamper() -> Stamper:
    """V4L2 stamps buffers with the monotonic clock. The few drivers that use another one are mapped."""
    other_clock = stream_stamper()

    def stamp(own: float | None, arrival: float) -> float:
        return own if own is not None and 0 <= arrival - own < _PLAUSIBLE_AGE_S else other_clock(own, arrival)

    return stamp


def stream_stamper() -> Stamper:
    """A stream's timestamps take the network's jitter out of the arrival times."""
    clock = ClockMap()
    return lambda own, arrival: arrival if own is None else clock.to_local(own, arrival)


def playback_stamper() -> Stamper:
    """A file is played at its own speed, from when its first picture was read."""
    offset: float | None = None

    def stamp(own: float | None, arrival: float) -> float:
        nonlocal offset
        if own is None:
            return arrival
        offset = arrival - own if offset is None else offset
        return own + offset

    return stamp


@dataclass(frozen=True)
class Source:
    url: str
    stamper: Callable[[], Stamper]
    format: str | None = None
    options: dict[str, str] = field(default_factory=dict)
    ends: bool = False  # a file is not played twice


class FfmpegCamera:
    """A `Camera` that decodes on a thread of its own, so that nothing waits in the source's buffers."""

    def __init__(self, source: Source, latency_s: float) -> None:
        self.problem: str | None = None
        self._source, self._latency_s = source, latency_s
        self._sequence = itertools.count()
        self._newest: Frame | None = None

    async def run(self, publish: PublishFrame) -> None:
        loop, arrived, stop = asyncio.get_running_loop(), asyncio.Event(), threading.Event()

        def deliver(frame: Frame) -> None:
            self._newest = frame
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(arrived.set)

        # A daemon thread, because a read from a hung device cannot be interrupted.
        reader = threading.Thread(target=self._read, args=(deliver, stop), name="camera", daemon=True)
        reader.start()
        published = None
        try:
            while True:
                await arrived.wait()
                arrived.clear()
                if (frame := self._newest) is not None and frame is not published:
                    publish(published := frame)
        finally:
            stop.set()
            await asyncio.to_thread(reader.join, 0.5)

    def _read(self, deliver: PublishFrame, stop: threading.Event) -> None:
        source = self._source
        while not stop.is_set():
            try:
                with av.open(
                    source.url, format=source.format, options=source.options, timeout=_TIMEOUT_S
                ) as opened:
                    self._play(opened, deliver, stop)
                reason = "the video has ended"
            except (av.FFmpegError, OSError) as error:
                reason = str(error.strerror or error)
            self.problem = without_secrets(f"{source.url}: {reason}")
            stop.wait(None if source.ends else _RETRY_S)

    def _play(self, container: InputContainer, deliver: PublishFrame, stop: threading.Event) -> None:
        stamp = self._source.stamper()
        # FFmpeg invents times for a bare stream, at a guessed rate. Live, arrivals are more truthful.
        timed = self._source.ends or Flags.no_timestamps not in Flags(container.format.flags)
        for picture in (_recorded if self._source.ends else _pictures)(container):
            now = time.monotonic()
            t = stamp(picture.time if timed else None, now)
            if stop.wait(max(t - now, 0.0)):
                return
            self.problem = None
            if not picture.is_corrupt:
                deliver(Frame(t - self._latency_s, next(self._sequence), _bgr(picture)))


class VideoFile:
    """Every frame of a recording, as fast as it decodes. `t` is seconds from its first frame."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._open() as container:
            stream = container.streams.video[0]
            self.width, self.height = stream.width, stream.height
            self._period_s, self.duration_s = _period_s(container), _duration_s(container)

    def __iter__(self) -> Iterator[Frame]:
        first = None
        with self._open() as container:
            try:
                for sequence, picture in enumerate(_recorded(container)):
                    t = sequence * self._period_s if picture.time is None else picture.time
                    first = t if first is None else first
                    yield Frame(t - first, sequence, _bgr(picture))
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
        if not container.streams.video or not container.streams.video[0].width:
            container.close()
            raise InputError(f"{self._path}: the file holds no video.")
        return container


def _pictures(
    container: InputContainer, damaged: Callable[[], None] = lambda: None
) -> Iterator[av.VideoFrame]:
    if not container.streams.video:
        raise OSError("it carries no video")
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


def _bgr(picture: av.VideoFrame) -> NDArray[np.uint8]:
    return cast(NDArray[np.uint8], picture.to_ndarray(format="bgr24"))
