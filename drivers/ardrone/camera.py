"""The drone's own camera."""

import asyncio

from drivers.ardrone.pave import _HEADERS, _OPENINGS, Decoder, Packet, Splitter
from drivers.cameras import PublishFrame
from drivers.cameras._backlog import Backlog, DamagedError, Decoded
from drivers.links import Link
from drivers.tasks import together
from estimation.clock import LONG_WINDOW_S, ClockMap
from estimation.state import Frame


class ArdroneCamera:
    """A `Camera`. The drone's timestamps take the Wi-Fi's jitter out; `latency_s` is the least delay."""

    def __init__(self, link: Link, latency_s: float) -> None:
        self._link, self._latency_s = link, latency_s
        self._splitter, self._decoder, self._clock = Splitter(), Decoder(), ClockMap(LONG_WINDOW_S)
        self._backlog = Backlog(link.name, self._decode)
        self._after_headers = False

    @property
    def problem(self) -> str | None:
        if self._link.problem:
            return f"no video from {self._link.name}: {self._link.problem}"
        return self._backlog.problem

    async def run(self, publish: PublishFrame) -> None:
        await together(self._link.run(self._receive), self._backlog.run(publish))

    def _receive(self, data: bytes) -> None:
        now = asyncio.get_running_loop().time()
        for packet in self._splitter.feed(data):
            t = self._clock.to_local(packet.timestamp_ms / 1000, now) - self._latency_s
            if packet.payload:  # a key frame whose headers came apart from it is no use without them
                self._backlog.put((t, packet), key=packet.kind in _OPENINGS and not self._after_headers)
                self._after_headers = packet.kind == _HEADERS

    def _decode(self, stamped: tuple[float, Packet], afresh: bool) -> Decoded | None:
        """The decoder sees a gap for itself, in the frame numbers."""
        t, packet = stamped
        if (picture := self._decoder.decode(packet)) is not None:
            return lambda: Frame(t, picture.frame_number, picture.to_bgr())
        if packet.kind != _HEADERS:
            raise DamagedError
        return None
