"""The live sources that FFmpeg reads: V4L2 devices and network streams."""

import asyncio
import contextlib
import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import av
import av.logging
from av.container import InputContainer
from av.format import Flags
from av.stream import Stream

from drivers.cameras._backlog import Backlog, DamagedError, Decoded
from drivers.cameras._base import PublishFrame, without_secrets
from drivers.cameras._stamps import FallenBehindError, Stamper
from drivers.cameras._video import JPEG_OPTIONS, padded_packet, to_bgr
from estimation.state import Frame

_RETRY_S = 1.0
_TIMEOUT_S = 5.0
_TICKS_PER_S = 1_000_000
# FFmpeg tells of a gap in RTP's sequence only in its log, and the decoder often notices nothing.
_LOSS_REPORTS = "RTP: missed", "Packet corrupt"
_SUSPECTS = 2  # its parser holds one frame back, so the damage is in either of the next two

_Post = Callable[[Callable[[], None]], None]  # has the event loop make a call


@dataclass(frozen=True)
class Source:
    url: str
    stamper: Callable[[], Stamper]
    format: str | None
    options: dict[str, str]


@dataclass(frozen=True, slots=True)
class _Coded:
    decoder: av.VideoCodecContext
    packet: "av.Packet[Stream]"  # its `pts` is on our clock, and the decoder hands that to its picture
    arrival: float


class LiveCamera:
    """A `Camera` with a thread that only reads, so that no frame ages unseen in the source's buffers."""

    def __init__(self, source: Source, latency_s: float) -> None:
        self._source, self._latency_s = source, latency_s
        self._backlog = Backlog(without_secrets(source.url), self._decode)
        self._sequence, self._newest_t = itertools.count(), -math.inf
        self._closed: str | None = None  # why

    @property
    def problem(self) -> str | None:
        return self._closed or self._backlog.problem

    async def run(self, publish: PublishFrame) -> None:
        loop, stop = asyncio.get_running_loop(), threading.Event()

        def post(call: Callable[[], None]) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(call)

        # A daemon thread, because a read from a hung device cannot be interrupted.
        reader = threading.Thread(target=self._keep_reading, args=(post, stop), name="camera", daemon=True)
        reader.start()
        try:
            await self._backlog.run(publish)
        finally:
            stop.set()
            await asyncio.to_thread(reader.join, 0.5)

    def _keep_reading(self, post: _Post, stop: threading.Event) -> None:
        source = self._source
        while not stop.is_set():
            try:
                with (
                    _ffmpeg_log() as log,
                    av.open(
                        source.url, format=source.format, options=source.options, timeout=_TIMEOUT_S
                    ) as opened,
                ):
                    post(self._backlog.restart)
                    self._read(opened, log, post, stop)
                reason = "the video has ended"
            except FallenBehindError as error:
                reason = str(error)
                post(partial(self._backlog.complain, reason))
            except av.ExitError:  # how PyAV's time-out ends a call
                reason = f"no video came for {_TIMEOUT_S:g} s; check the sender, and any firewall on the way"
            except (av.FFmpegError, OSError) as error:
                reason = str(error.strerror or error)
            self._closed = without_secrets(f"{source.url}: {reason}")
            stop.wait(_RETRY_S)

    def _read(
        self, container: InputContainer, log: list[tuple[int, str, str]], post: _Post, stop: threading.Event
    ) -> None:
        decoder, stamp, suspects = _decoder_of(container), self._source.stamper(), 0
        # FFmpeg invents times for a bare stream, at a guessed rate. Arrivals are more truthful.
        timed = Flags.no_timestamps not in Flags(container.format.flags)
        for packet in container.demux(container.streams.video[0]):
            arrival = time.monotonic()
            if stop.is_set() or (not packet.size and packet.pts is None):  # PyAV marks the end so
                return
            self._closed = None
            # A V4L2 buffer that its driver marked as faulty comes empty.
            if (
                packet.is_corrupt
                or not packet.size
                or any(text.startswith(_LOSS_REPORTS) for *_, text in log)
            ):
                suspects = _SUSPECTS
            log.clear()
            if suspects:
                suspects -= 1
                post(self._backlog.lose)
                continue
            copy = padded_packet(bytes(packet))  # the original may be a device's own buffer
            if timed and packet.pts is not None:
                copy.pts = round(_TICKS_PER_S * stamp(float(packet.pts * packet.time_base), arrival))
            post(partial(self._backlog.put, _Coded(decoder, copy, arrival), packet.is_keyframe))

    def _decode(self, coded: _Coded, afresh: bool) -> Decoded | None:
        if afresh:
            coded.decoder.flush_buffers()
        try:
            pictures = coded.decoder.decode(coded.packet)
        except av.FFmpegError as error:
            raise DamagedError from error
        if any(picture.is_corrupt for picture in pictures):
            raise DamagedError
        if not pictures:
            return None
        newest = pictures[-1]
        t = coded.arrival if newest.pts is None else newest.pts / _TICKS_PER_S
        if t < self._newest_t:  # the clock's map has moved between frames that were sent out of order
            return None
        self._newest_t = t
        return lambda: Frame(t - self._latency_s, next(self._sequence), to_bgr(newest))


def _decoder_of(container: InputContainer) -> av.VideoCodecContext:
    if not container.streams.video or (decoder := container.streams.video[0].codec_context) is None:
        raise OSError("it carries no video that can be decoded")
    if decoder.name == "mjpeg":
        decoder.options = dict(JPEG_OPTIONS)
    return decoder


@contextlib.contextmanager
def _ffmpeg_log() -> Iterator[list[tuple[int, str, str]]]:
    """This thread's warnings. PyAV can only turn on those of all threads, so the others' are thrown away."""
    if av.logging.get_level() is None:
        logging.getLogger("libav").setLevel(logging.CRITICAL + 1)
    av.logging.set_level(max(av.logging.get_level() or 0, av.logging.WARNING))
    av.logging.set_skip_repeated(False)  # a second loss reads the same as the first
    with av.logging.Capture() as log:
        yield log
