"""Coded video, between its arrival and its decoding.

Each frame builds on those before it, back to a key frame. So once one is lost, damaged or skipped, nothing
is decoded until the next key frame: a decoder would paint over the hole, and call what follows good.
"""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, TypeVar

from drivers.cameras._base import PublishFrame
from estimation.state import Frame

_log = logging.getLogger(__name__)

_LATE_S = 0.2  # frames that have waited this long give way to a key frame
_TOO_LATE_S, _MOST_WAITING = 1.0, 300  # and these go even if none has come
_SHOW_S = 0.1  # while it catches up, a picture is converted only this often
_REMEMBER_S, _REPEAT_S = 3.0, 30.0  # for which a trouble stays the problem, and is not logged again

_SLOW = "decoding cannot keep up, so frames are skipped; lower the video's size, rate or bit rate"
_LOST = "video was lost or damaged on its way, so frames are skipped until a key frame"

_Packet = TypeVar("_Packet")

Decoded = Callable[[], Frame]  # converts the picture's colours, which can cost as much as decoding it


class DamagedError(Exception):
    """The decoder could not make a whole picture of a packet."""


@dataclass(frozen=True, slots=True)
class _Waiting(Generic[_Packet]):
    packet: _Packet
    since: float
    key: bool
    after_gap: bool


class Backlog(Generic[_Packet]):
    """`decode` runs on a worker thread. Its second argument says that the packet begins afresh."""

    def __init__(self, name: str, decode: Callable[[_Packet, bool], Decoded | None]) -> None:
        self.problem: str | None = None
        self._name, self._decode = name, decode
        self._waiting: deque[_Waiting[_Packet]] = deque()
        self._arrived = asyncio.Event()
        self._gap = False  # before the next packet to arrive
        self._in_step = False  # whether the decoder has had every packet since a key frame
        self._troubled_at = -math.inf
        self._logged_at: dict[str, float] = {}

    def put(self, packet: _Packet, key: bool) -> None:
        waiting, now = self._waiting, asyncio.get_running_loop().time()
        if waiting:
            waited_s = now - waiting[0].since
            superseded = key and (waited_s > _LATE_S or all(earlier.key for earlier in waiting))
            if superseded or waited_s > _TOO_LATE_S or len(waiting) >= _MOST_WAITING:
                waiting.clear()
                self._gap = True
                if waited_s > _LATE_S or not superseded:
                    self.complain(_SLOW)
        waiting.append(_Waiting(packet, now, key, self._gap))
        self._gap = False
        self._arrived.set()

    def lose(self) -> None:
        """In place of `put`, for a packet that is missing or not whole."""
        self.restart()
        self.complain(_LOST)

    def restart(self) -> None:
        """The next packet does not follow from the last."""
        self._gap = True

    def complain(self, trouble: str) -> None:
        now = asyncio.get_running_loop().time()
        self.problem, self._troubled_at = f"{self._name}: {trouble}", now
        if now - self._logged_at.get(trouble, -math.inf) > _REPEAT_S:
            self._logged_at[trouble] = now
            _log.warning("%s.", self.problem)

    async def run(self, publish: PublishFrame) -> None:
        with ThreadPoolExecutor(1, "video") as worker:
            while True:
                await self._arrived.wait()
                await self._catch_up(worker, publish)
                self._arrived.clear()

    async def _catch_up(self, worker: ThreadPoolExecutor, publish: PublishFrame) -> None:
        loop = asyncio.get_running_loop()
        shown_at = loop.time()
        while self._waiting:
            oldest = self._waiting.popleft()
            afresh = oldest.after_gap or not self._in_step
            self._in_step = oldest.key or not afresh
            if not self._in_step:
                self.problem = self.problem or f"{self._name}: waiting for a key frame"
                continue
            show = not self._waiting or loop.time() - shown_at > _SHOW_S
            try:
                frame = await loop.run_in_executor(worker, self._work, oldest.packet, afresh, show)
            except DamagedError:
                self._in_step = False
                self.complain(_LOST)
                continue
            if frame is not None:
                shown_at = loop.time()
                if shown_at - self._troubled_at > _REMEMBER_S:
                    self.problem = None
                publish(frame)

    def _work(self, packet: _Packet, afresh: bool, show: bool) -> Frame | None:
        decoded = self._decode(packet, afresh)
        return decoded() if decoded and show else None
