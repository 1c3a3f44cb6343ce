"""Keeps a flood on a network link from taking the event loop, the memory or the disk."""

import asyncio
import logging
import math
from collections.abc import Callable

from drivers.links._base import Link, Receive
from drivers.links._multicast import MulticastLink
from drivers.links._pool import bare
from drivers.links._tcp import TcpClient, TcpServer
from drivers.links._udp import UdpLink

_log = logging.getLogger(__name__)


class Allowance:
    """Admits so many packets and bytes a second, reckoned over each period."""

    def __init__(self, per_s: tuple[int, int], period_s: float, drop: Callable[[int, int], None]) -> None:
        self._per_s, self._period_s, self._drop = per_s, period_s, drop
        self._renewed_at, self._packets, self._bytes = -math.inf, 0.0, 0.0

    def admits(self, data: bytes, now: float) -> bool:
        if now - self._renewed_at >= self._period_s:
            self._renewed_at = now
            self._packets, self._bytes = (rate * self._period_s for rate in self._per_s)
        if self._packets >= 1 and self._bytes >= len(data):
            self._packets, self._bytes = self._packets - 1, self._bytes - len(data)
            return True
        self._drop(*self._per_s)
        return False


class Limited:
    """The same `Link`, with an `Allowance` if it is a network's.

    A serial line is limited by its baud rate.
    """

    def __init__(self, link: Link, packets_per_s: int, bytes_per_s: int) -> None:
        self.dropped = 0  # datagrams, or reads from a stream
        self._link, self._allowance = link, self.allowance(packets_per_s, bytes_per_s)

    @property
    def name(self) -> str:
        return self._link.name

    @property
    def problem(self) -> str | None:
        return self._link.problem

    def allowance(self, packets_per_s: int, bytes_per_s: int, period_s: float = 0.25) -> Allowance:
        """One whose refusals count as this link's."""
        return Allowance((packets_per_s, bytes_per_s), period_s, self._drop)

    def send(self, data: bytes) -> None:
        self._link.send(data)

    async def run(self, receive: Receive) -> None:
        await self.share(self._link, receive)

    async def share(self, link: Link, receive: Receive) -> None:
        """Run any link on this one's allowance."""
        loop = asyncio.get_running_loop()

        def admit(data: bytes) -> None:
            if self._allowance.admits(data, loop.time()):
                receive(data)

        networked = isinstance(bare(link), UdpLink | TcpClient | TcpServer | MulticastLink)
        await link.run(admit if networked else receive)

    def _drop(self, packets_per_s: int, bytes_per_s: int) -> None:
        if not self.dropped:
            _log.warning(
                "%s is flooded: what goes beyond %d packets or %d bytes a second is dropped.",
                self.name,
                packets_per_s,
                bytes_per_s,
            )
        self.dropped += 1
