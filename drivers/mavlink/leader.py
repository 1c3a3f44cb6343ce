"""Listens to the leader's autopilot, as its own flightd forwards it. Nothing sent here can steer it."""

import asyncio
from typing import Annotated

from pydantic import Field, field_validator

from drivers.links import Link, check_url
from drivers.links._limit import Limited
from drivers.mavlink._framing import LIMIT_PER_S
from drivers.mavlink.codec import Decoder, Encoder, Packet, dialect
from drivers.mavlink.telemetry import Telemetry
from drivers.tasks import together
from drivers.vehicle import Publish
from estimation.inputs import Count, Settings
from estimation.state import Attitude, GlobalPosition
from estimation.wings import AirData, LeaderReport

_SENDER = 254, dialect.MAV_COMP_ID_ONBOARD_COMPUTER2  # not 255, which would pass for the ground station
_SILENT_S = 2.0


class LeaderSettings(Settings):
    url: str
    baud: Annotated[Count, Field(ge=1200, le=12_000_000)] = 57600
    system_id: Annotated[Count, Field(le=255)] | None = None  # by default the first autopilot heard

    @field_validator("url")
    @classmethod
    def _link_or_simulator(cls, url: str) -> str:
        return url if url == "sim" else check_url(url)


class LeaderListener:
    """Publishes a `LeaderReport` for each attitude, global position and airspeed."""

    def __init__(self, link: Link, settings: LeaderSettings) -> None:
        self._link, self._telemetry = Limited(link, *LIMIT_PER_S), Telemetry(settings.system_id)
        self._decoder, self._encoder = Decoder(), Encoder(*_SENDER)
        self._pings: list[int] = []
        self._placed_at: float | None = None

    @property
    def problem(self) -> str | None:
        """Why the leader's position is not coming, and what to check."""
        if self._link.problem is not None:
            return f"cannot open {self._link.name}: {self._link.problem}"
        if self._placed_at is not None and asyncio.get_running_loop().time() - self._placed_at < _SILENT_S:
            return None
        if self._telemetry.autopilot is None:
            return f"no leader is heard on {self._link.name}; check its vehicle.forward, and the system id"
        return f"the leader sends no position on {self._link.name}; check its GPS and the radio"

    async def run(self, publish: Publish) -> None:
        """Listen for ever."""
        loop = asyncio.get_running_loop()

        def receive(data: bytes) -> None:
            for packet in self._decoder.feed(data, loop.time()):
                for measurement in self._measurements(packet, loop.time()):
                    publish(LeaderReport(measurement.t, measurement))

        await together(self._link.run(receive), self._ping())

    def _measurements(self, packet: Packet, now: float) -> list[Attitude | GlobalPosition | AirData]:
        telemetry = self._telemetry
        measured = telemetry.handle(packet, now)
        if not telemetry.is_ours(packet):
            return []
        if packet.type == "TIMESYNC" and (message := packet.message).tc1 and message.ts1 in self._pings:
            telemetry.clock.observe_round_trip(max(now - message.ts1 / 1e9, 0.0))
        # GLOBAL_POSITION_INT keeps coming when the autopilot no longer trusts it.
        if (
            measured
            and isinstance(measured[0], GlobalPosition)
            and telemetry.status
            and telemetry.status.navigating
        ):
            self._placed_at = now
            return [measured[0]]
        return [m for m in measured if isinstance(m, Attitude | AirData)]

    async def _ping(self) -> None:
        """The round trip shows the radio's delay, and tells a listening leader where we are."""
        while True:
            self._pings = [*self._pings[-4:], int(asyncio.get_running_loop().time() * 1e9)]
            self._link.send(self._encoder.encode(dialect.MAVLink_timesync_message(0, self._pings[-1])))
            await asyncio.sleep(1.0)
