"""The links between the stand-ins and the daemon."""

import asyncio
from collections.abc import Callable

import numpy as np

from drivers.links import Receive
from flightd.sim._world import generator
from flightd.sim.settings import Radio

_BUFFER_S = 0.5  # what waits longer for the wire is dropped


class Channel:
    """One direction: bytes take time, keep their order, and are sometimes lost or damaged."""

    def __init__(self, settings: Radio, rng: np.random.Generator, deliver: Receive) -> None:
        self.cut = False
        self.noise = self.delay_s = 0.0  # what a fault adds
        self.on_leaving: Callable[[], None] = lambda: None
        self.on_arrival: Callable[[bytes, float], None] = lambda data, left_at: None
        self._settings, self._rng, self._deliver = settings, rng, deliver
        self._wire_free_at = self._last_arrival = 0.0

    def send(self, data: bytes) -> None:
        self.on_leaving()
        loop, radio = asyncio.get_running_loop(), self._settings
        start, luck = max(loop.time(), self._wire_free_at), self._rng.random()
        if self.cut or start - loop.time() > _BUFFER_S:
            return
        self._wire_free_at = start + 10 * len(data) / radio.baud
        loss = radio.loss and radio.loss + self.noise / 2  # TCP loses and damages nothing
        if luck < loss:
            return
        if luck < loss + (radio.corruption and radio.corruption + self.noise / 2):
            damaged = bytearray(data)
            damaged[self._rng.integers(len(data))] ^= 1 << int(self._rng.integers(8))
            data = bytes(damaged)
        arrival = self._wire_free_at + radio.latency_s + self.delay_s + self._rng.exponential(radio.jitter_s)
        self._last_arrival = max(arrival, self._last_arrival + 1e-6)
        loop.call_at(self._last_arrival, self._arrive, data, loop.time())

    def _arrive(self, data: bytes, left_at: float) -> None:
        self.on_arrival(data, left_at)
        self._deliver(data)


class Port:
    """One connection of a stand-in. What it sends `down` comes out through `deliver`."""

    def __init__(self, settings: Radio, seed: int, name: str, receive: Receive = lambda data: None) -> None:
        self.deliver: Receive = lambda data: None
        self.on_sent: Receive = lambda data: None  # it watches the daemon's end
        self.up = Channel(settings, generator(seed, f"{name}uplink"), receive)
        self.down = Channel(settings, generator(seed, f"{name}downlink"), lambda data: self.deliver(data))

    def from_daemon(self, data: bytes) -> None:
        self.on_sent(data)
        self.up.send(data)


class DirectLink:
    """A `Link` with no socket, for virtual time."""

    name = "the simulator"
    problem = None

    def __init__(self, transmit: Callable[[bytes], None]) -> None:
        self._transmit = transmit
        self._receive: Receive | None = None

    async def run(self, receive: Receive) -> None:
        self._receive = receive
        try:
            await asyncio.Event().wait()
        finally:
            self._receive = None

    def send(self, data: bytes) -> None:
        self._transmit(data)

    def deliver(self, data: bytes) -> None:
        if self._receive is not None:
            self._receive(data)
