"""Stands in for Zenoh between simulated aircraft: late, lossy, and at times cut."""

import asyncio
from collections.abc import Sequence

from drivers.fleet.network import Receive
from flightd.sim._world import generator
from flightd.sim.settings import SimSettings


class Mesh:
    def __init__(self, settings: SimSettings) -> None:
        self._settings, self._rng = settings, generator(settings.seed, "mesh")
        self._started = asyncio.get_running_loop().time()
        self._nodes: list[Node] = []

    def node(self, name: str) -> "Node":
        self._nodes.append(Node(self, name))
        return self._nodes[-1]

    def carry(self, sender: "Node", key: str, payload: bytes) -> None:
        loop, radio = asyncio.get_running_loop(), self._settings.fleet
        for node in self._nodes:
            if (
                node is not sender
                and self._reaches(sender)
                and self._reaches(node)
                and self._rng.random() >= radio.loss
            ):
                loop.call_later(
                    radio.latency_s + self._rng.exponential(radio.jitter_s), node.deliver, key, payload
                )

    def _reaches(self, node: "Node") -> bool:
        run_time_s = asyncio.get_running_loop().time() - self._started
        return not any(
            fault.kind == "fleet_outage"
            and fault.aircraft in (None, node.name)
            and fault.in_force(run_time_s)
            for fault in self._settings.faults
        )


class Node:
    """A `Network`."""

    problem = None

    def __init__(self, mesh: Mesh, name: str) -> None:
        self.name, self._mesh = name, mesh
        self._receivers: dict[str, Receive] = {}

    async def run(self, keys: Sequence[str], receive: Receive) -> None:
        self._receivers = dict.fromkeys(keys, receive)
        try:
            await asyncio.Event().wait()
        finally:
            self._receivers = {}

    def put(self, key: str, payload: bytes) -> None:
        self._mesh.carry(self, key, payload)

    def deliver(self, key: str, payload: bytes) -> None:
        if key in self._receivers:
            self._receivers[key](key, payload)
