"""Sorts what arrives from an autopilot's link, without I/O. Every byte of a flight passes through `feed`."""

import asyncio
import contextlib
import logging
import math
import struct
from collections.abc import Callable, Iterator

from drivers.health import Losses
from drivers.mavlink._follower import FOLLOW_TARGET, HEARTBEAT, Follower, is_autopilot, message_id
from drivers.mavlink._framing import V1, Found, Framer
from drivers.mavlink._signing import Signer
from drivers.mavlink.codec import Message, Packet, dialect

_log = logging.getLogger(__name__)

_TIMESYNC = message_id("TIMESYNC")


class Inbox:
    """Measurements go to `follower`. `overhear` gets every packet, whoever sent it and however it is signed.

    `on_heartbeat` is told the autopilot's MAVLink version, and `on_timesync` the two stamps and the time.
    """

    def __init__(
        self,
        follower: Follower,
        signer: Signer | None,
        on_heartbeat: Callable[[int], None],
        on_timesync: Callable[[int, int, float], None],
        overhear: Callable[[bytes], None] | None,
    ) -> None:
        self.framer = Framer(None if signer or overhear else [*follower.readers, FOLLOW_TARGET, _TIMESYNC])
        self.forged_at = -math.inf
        self._follower, self._signer = follower, signer
        self._on_heartbeat, self._on_timesync, self._overhear = on_heartbeat, on_timesync, overhear
        self._only_measured = {key: reader for key, reader in follower.readers.items() if key != HEARTBEAT}
        self._autopilot: int | None = None  # as the framer numbers senders
        self._counts: dict[int, int] = dict.fromkeys([*dialect.mavlink_map, *follower.readers], 0)
        self._listeners: list[tuple[set[int], asyncio.Queue[Message]]] = []
        self._losses, self._tally, self._forged = Losses(), (0, 0), 0
        self._other_systems: set[int] = set()

    @property
    def trusted_packets(self) -> int:
        return self.framer.packets - self._forged

    def feed(self, data: bytes, now: float) -> None:
        data, packets = self.framer.feed(data, now)
        if self._signer is not None or self._overhear is not None:
            packets = self._screened(data, packets, now)
        for message, sender, start, end, payload in packets:
            if sender == self._autopilot and (reader := self._only_measured.get(message)):
                self._counts[message] += 1
                unpack, read = reader
                read(unpack(payload), now)
            elif sender == self._autopilot or message in (HEARTBEAT, FOLLOW_TARGET):
                self._sort(data, (message, sender, start, end, payload), now)

    def count(self, name: str) -> int:
        """A running count of the autopilot's messages of this type."""
        self.framer.want(message := message_id(name))
        return self._counts[message]

    def loss(self, now: float) -> float | None:
        """The share of the autopilot's packets that was lost of late. It must be asked for regularly."""
        if self._autopilot is not None and (tally := self.framer.tally(self._autopilot)) != self._tally:
            self._losses.add(now, arrived=tally[0] - self._tally[0], lost=tally[1] - self._tally[1])
            self._tally = tally
        return self._losses.share(now)

    @contextlib.contextmanager
    def listening(self, *names: str) -> Iterator[asyncio.Queue[Message]]:
        """A queue of the autopilot's messages of these types, from now on."""
        messages = set(map(message_id, names))
        for message in messages:
            self.framer.want(message)
            self._only_measured.pop(message, None)
        listener = messages, asyncio.Queue[Message]()
        self._listeners.append(listener)
        try:
            yield listener[1]
        finally:
            self._listeners.remove(listener)

    def _screened(self, data: bytes, packets: Iterator[Found], now: float) -> Iterator[Found]:
        for found in packets:
            if self._overhear is not None:
                self._overhear(data[found[2] : found[3]])
            if self._signer is None or self._signer.accepts(Packet._found_in(data, found)):
                yield found
            else:
                self.forged_at, self._forged = now, self._forged + 1

    def _sort(self, data: bytes, found: Found, now: float) -> None:
        message, number, start, _, payload = found
        sender = divmod(number, 256)
        self._follower.take(message, sender, payload, now)
        if sender != self._follower.autopilot:
            if message == HEARTBEAT and is_autopilot(payload, sender):
                self._on_other_aircraft(sender[0])
            return
        self._autopilot = number
        if message in self._counts:
            self._counts[message] += 1
        if message == HEARTBEAT:
            self._on_heartbeat(1 if data[start] == V1 else 2)
        elif message == _TIMESYNC:
            theirs, ours = struct.unpack_from("<2q", payload)
            self._on_timesync(theirs, ours, now)
        for messages, queue in self._listeners:
            if message in messages:
                queue.put_nowait(Packet._found_in(data, found).message)

    def _on_other_aircraft(self, system: int) -> None:
        follower = self._follower
        if system not in self._other_systems and follower.wanted_system is None and follower.autopilot:
            _log.warning(
                "Aircraft %d is on this link too. Flying aircraft %d; set vehicle.system_id to choose.",
                system,
                follower.autopilot[0],
            )
        self._other_systems.add(system)
