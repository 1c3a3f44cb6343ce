"""Passes a ground station's packets on to the autopilot."""

import asyncio
import logging
from collections.abc import Callable

from drivers.links import Link
from drivers.links._limit import Limited
from drivers.links._pool import bare
from drivers.links._serial import SerialLink
from drivers.mavlink._session import Session
from drivers.mavlink.codec import Decoder, Packet
from drivers.tasks import together

_log = logging.getLogger(__name__)

_PACKETS_PER_S, _BYTES_PER_S = 2000, 300_000


class GroundStation:
    """`onward` is the link to the autopilot. `overhear` is given each packet that is passed on."""

    def __init__(
        self, link: Link, onward: Link, session: Session, overhear: Callable[[Packet], None]
    ) -> None:
        self.link = Limited(link, _PACKETS_PER_S, _BYTES_PER_S)
        self._session, self._overhear, self._decoder = session, overhear, Decoder()
        # One read may hold thousands of packets, and each costs a write.
        self._onward = self._onward_in_flight = self.link.allowance(_PACKETS_PER_S, _BYTES_PER_S)
        if isinstance(line := bare(onward), SerialLink):  # half the line stays free for our setpoints
            self._onward_in_flight = self.link.allowance(_PACKETS_PER_S, line.baud // 20, period_s=1.0)

    async def run(self) -> None:
        await together(self.link.run(self._forward), self._report())

    def _forward(self, data: bytes) -> None:
        """Whole packets only, or ours would land inside theirs."""
        now, status = self._session.now, self._session.telemetry.status
        allowance = self._onward_in_flight if status is not None and status.armed else self._onward
        for packet in self._decoder.feed(data, now):
            if allowance.admits(packet.raw, now):
                self._session.forward(packet)
                self._overhear(packet)

    async def _report(self) -> None:
        reported = None
        while True:
            await asyncio.sleep(1)
            if self.link.problem not in (None, reported):
                _log.warning("Cannot forward to %s: %s", self.link.name, self.link.problem)
            reported = self.link.problem
