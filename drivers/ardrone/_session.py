"""The conversation with one drone: AT commands out, and what its navdata last said."""

import asyncio
import math
from collections.abc import Callable

from drivers.ardrone import at, navdata
from drivers.ardrone.navdata import Flag, Navdata
from drivers.health import Echoes, Losses, diagnose
from drivers.links import Link
from drivers.links._limit import Limited
from drivers.tasks import until
from drivers.vehicle import Publish
from estimation.clock import LONG_WINDOW_S, ClockMap
from estimation.state import LinkBytes, LinkHealth

_FRESH_S = 0.3
_WAKE_AFTER_S = 1.0
_WAKE_AGAIN_S = 0.2  # a drone that has restarted may be taking off on our last command
_NOISE_S = 3.0
_RENUMBER_S = 0.5


class Session:
    def __init__(self, commands: Link, telemetry: Limited) -> None:
        self.acknowledgements = Echoes()  # of settings: nothing else is ever answered
        self._commands, self._telemetry = commands, telemetry
        self._losses, self._unheard = Losses(), Losses()
        self._encoder, self._clock = at.Encoder(), ClockMap(LONG_WINDOW_S)
        self._publish: Publish = lambda message: None
        self._latest: Navdata | None = None
        self._sequence = self._packets = self._dropped = self._noise_bytes = 0
        self._arrived_at = self._obeyed_at = -math.inf
        self._heard_at = self._noise_at = self._woken_at = self._started = self._booted_at = -math.inf

    @property
    def now(self) -> float:
        return asyncio.get_running_loop().time()

    @property
    def fresh(self) -> Navdata | None:
        """The newest navdata, if it is recent enough to act on."""
        return self._latest if self.silent_s < _FRESH_S else None

    @property
    def silent_s(self) -> float:
        return self.now - self._heard_at

    def shows(self, flag: Flag, state: bool = True) -> bool:
        """Whether fresh navdata has the flag in this state."""
        return (latest := self.fresh) is not None and (flag in latest.state) == state

    def start(self, publish: Publish) -> None:
        self._publish, self._started = publish, self.now
        self._obeyed_at = self.now

    def send(self, *commands: at.Command) -> None:
        data = self._encoder.encode(*commands)
        self._publish(LinkBytes(self.now, outgoing=True, data=data))
        self._commands.send(data)

    def keep_awake(self) -> None:
        """A drone that has lost us, or has restarted, sends nothing until it is woken."""
        if self.now - self._arrived_at > _WAKE_AFTER_S and self.now - self._woken_at > _WAKE_AGAIN_S:
            self._woken_at, self._sequence = self.now, 0
            self._telemetry.send(navdata.WAKE)

    def receive(self, data: bytes) -> tuple[float, Navdata] | None:
        """A datagram and when it was measured, or None if it is bad or out of date."""
        now = self.now
        self._publish(LinkBytes(now, outgoing=False, data=data))
        try:
            packet = navdata.decode(data)
        except navdata.NavdataError:
            self._dropped, self._noise_bytes, self._noise_at = (
                self._dropped + 1,
                self._noise_bytes + len(data),
                now,
            )
            return None
        # While its watchdog bit is set, the drone may have started counting again.
        if packet.sequence <= self._sequence and Flag.LINK_WATCHDOG not in packet.state:
            self._dropped += 1
            return None
        skipped = max(packet.sequence - self._sequence - 1, 0) if self._sequence else 0
        self._losses.add(now, lost=skipped, arrived=1)
        # It confirms no command, but flags each packet that follows 50 ms without one.
        unheard = Flag.LINK_WATCHDOG in packet.state
        self._unheard.add(now, lost=unheard, arrived=not unheard)
        if not unheard:
            self._obeyed_at = now
        elif now - self._obeyed_at > _RENUMBER_S:  # our first command was lost, and it keeps another's count
            self._encoder, self._obeyed_at = at.Encoder(), now
        if Flag.COMMAND_ACK in packet.state:
            self.acknowledgements.answered("setting", now)
        # A packet that is late counts as that much silence: no loop can steer through it.
        t = now if packet.time_s is None else self._clock.to_local(packet.time_s, now)
        self._latest, self._sequence, self._heard_at, self._arrived_at = packet, packet.sequence, t, now
        self._packets += 1
        if Flag.BOOTSTRAP in packet.state:
            self._booted_at = now
        return t, packet

    async def until(self, condition: Callable[[], bool], timeout_s: float, *repeat: at.Command) -> bool:
        """Whether the condition came true in time. `repeat` is sent while waiting."""
        return await until(condition, timeout_s, 0.03, lambda: self.send(*repeat) if repeat else None)

    def health(self) -> LinkHealth:
        up = self.silent_s < _WAKE_AFTER_S
        # Its clock wraps too soon to tell. Only a drone met in bootstrap is known to be newly switched on.
        uptime_s = self.now - self._booted_at if self._latest else None
        problem = None if up else self._diagnose()
        return LinkHealth(
            self.now,
            up,
            problem,
            self._packets,
            self._noise_bytes,
            self.acknowledgements.shortest_s,
            uptime_s,
            self._dropped + self._telemetry.dropped,
            self.acknowledgements.smoothed_s,
            self._losses.share(self.now) if up else 1.0,
            self._unheard.share(self.now),
            last_round_trip_s=2 * (self._arrived_at - self._heard_at) if self._latest else None,
        )

    def _diagnose(self) -> str | None:
        return diagnose(
            self._telemetry,
            self.now - self._started,
            (
                self.now - self._noise_at < _NOISE_S,
                "answers, but not with AR.Drone navdata; check vehicle.url",
            ),
            (self.now - self._arrived_at < _WAKE_AFTER_S, f"is {self.silent_s:.1f} s late"),
            (True, "is silent; check that this computer is on the drone's Wi-Fi"),
        )
