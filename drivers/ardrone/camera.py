"""The drone's own camera."""

import asyncio
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from drivers.ardrone._session import LAG_S
from drivers.ardrone.pave import Decoder, Packet, Splitter
from drivers.cameras import PublishFrame
from drivers.links import Link
from drivers.tasks import together
from estimation.clock import ClockMap
from estimation.state import Frame

_BACKLOG = 60  # packets; beyond it the oldest go, and decoding resumes at a key frame


class ArdroneCamera:
    """A `Camera`. The drone's timestamps take the Wi-Fi's jitter out; `latency_s` is the least delay."""

    def __init__(self, link: Link, latency_s: float) -> None:
        self._link, self._latency_s = link, latency_s
        self._splitter, self._decoder, self._clock = Splitter(), Decoder(), ClockMap(LAG_S)
        self._waiting: deque[tuple[float, Packet]] = deque(maxlen=_BACKLOG)
        self._arrived = asyncio.Event()

    @property
    def problem(self) -> str | None:
        return self._link.problem and f"no video from {self._link.name}: {self._link.problem}"

    async def run(self, publish: PublishFrame) -> None:
        await together(self._link.run(self._receive), self._keep_decoding(publish))

    def _receive(self, data: bytes) -> None:
        now = asyncio.get_running_loop().time()
        for packet in self._splitter.feed(data):
            self._waiting.append(
                (self._clock.to_local(packet.timestamp_ms / 1000, now) - self._latency_s, packet)
            )
            self._arrived.set()

    async def _keep_decoding(self, publish: PublishFrame) -> None:
        with ThreadPoolExecutor(1, "video") as worker:
            while True:
                await self._arrived.wait()
                self._arrived.clear()
                batch = list(self._waiting)
                self._waiting.clear()
                if frame := await asyncio.get_running_loop().run_in_executor(worker, self._newest, batch):
                    publish(frame)

    def _newest(self, batch: list[tuple[float, Packet]]) -> Frame | None:
        """Each picture builds on the last, so all are decoded."""
        pictures = [(t, picture) for t, packet in batch if (picture := self._decoder.decode(packet))]
        if not pictures:
            return None
        t, picture = pictures[-1]
        return Frame(t, picture.frame_number, picture.to_bgr())
