"""Turns an autopilot's packets into measurements, without I/O. Flights and logs go through the same code."""

from drivers.mavlink._follower import Follower
from drivers.mavlink._framing import contents
from drivers.mavlink.codec import Encoder, Packet
from estimation.state import Stamped


class Telemetry(Follower):
    """Follows the first autopilot heard, or the one with id `system`, and of other senders only beacons.

    `autopilot`, `clock`, `status`, `origin`, `home`, `uptime_s` and `taking_off` hold what it last said.
    """

    def __init__(self, system: int | None = None, *, servo_gimbal: bool = False) -> None:
        self._measured: list[Stamped] = []
        super().__init__(self._measured.append, system, servo_gimbal=servo_gimbal)

    def is_ours(self, packet: Packet) -> bool:
        """Whether the packet comes from the autopilot being followed."""
        return (packet.system, packet.component) == self.autopilot

    def handle(self, packet: Packet, arrival: float) -> list[Stamped]:
        """What a packet that arrived at `arrival` measured."""
        sender = packet.system, packet.component
        message, payload = contents(packet.raw or Encoder(*sender).encode(packet.message))
        self._measured.clear()
        self.take(message, sender, payload, arrival)
        return self._measured.copy()
