"""The 20-byte packet of Haugen's LabVIEW program: a start byte, nine int16 and a stop byte."""

import math
import struct
from typing import Self

from drivers.links import Link, OpenLink, make_link
from drivers.optitrack._source import Source
from drivers.optitrack.settings import LabviewSettings
from drivers.tasks import together
from drivers.vehicle import Publish
from estimation.frames import Vec3, quaternion_from_euler

_PACKET = struct.Struct("<B9hB")


def decode(data: bytes, settings: LabviewSettings) -> tuple[Vec3, Vec3]:
    """The position in metres, and roll, pitch and yaw. Raises `ValueError` for any other datagram.

    The velocity is left out: it is only the position again, differenced.
    """
    if len(data) != _PACKET.size:
        raise ValueError(f"a datagram of {len(data)} bytes, not {_PACKET.size}")
    start, x, y, z, *rest, stop = _PACKET.unpack(data)
    if (start, stop) != (settings.start_byte, settings.stop_byte):
        raise ValueError(f"a packet between bytes {start} and {stop}; check mocap.start_byte and stop_byte")
    counts = rest[:3] if settings.order == "angles_first" else rest[3:]
    counts = counts if settings.angles == "roll_pitch_yaw" else counts[::-1]
    roll, pitch, yaw = (math.radians(count * settings.angle_unit_deg) for count in counts)
    return (x / 1000, y / 1000, z / 1000), (roll, pitch, yaw)


class LabviewMocap(Source):
    """A `Mocap`. Angles are taken as an aircraft's: right side down, nose up and clockwise are positive."""

    def __init__(self, link: Link, settings: LabviewSettings) -> None:
        super().__init__(link, settings)
        self._settings = settings

    @classmethod
    def from_settings(cls, settings: LabviewSettings, open_link: OpenLink | None = None) -> Self:
        return cls((open_link or make_link)(settings.url), settings)

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        await together(self._link.run(self._receive), self._keep_reporting())

    async def _keep_reporting(self) -> None:
        while True:
            await self._report(
                f"nothing arrives on {self._link.name}; check LabVIEW's remote address and port"
            )

    def _receive(self, data: bytes) -> None:
        self._record(data)
        try:
            position, angles = decode(data, self._settings)
        except ValueError as error:
            self._drop(data, f"motion capture: {error}")
            return
        self._packets += 1
        # There is no tracking flag, and millimetres can rightly repeat on the ground. A pose that is frozen
        # in flight is left to the navigation filter, which sees it disagree with the aircraft.
        self._deliver(self._now, self._to_ned(position), quaternion_from_euler(*angles))
