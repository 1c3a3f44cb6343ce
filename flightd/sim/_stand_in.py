"""What every simulated aircraft does: step by the loop's clock, and suffer its faults."""

import asyncio
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable

from flightd.sim._airframe import Airframe
from flightd.sim._radio import Port
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings


class StandIn(ABC):
    step_s: float
    airframe: Airframe

    def __init__(
        self, settings: SimSettings, ports: dict[str, Port], on_truth: Callable[[Truth], None]
    ) -> None:
        self.ports = ports
        self._settings, self._on_truth = settings, on_truth

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        start = loop.time()
        for fault in self._settings.faults:
            loop.call_at(start + fault.at_s, self.inject, fault)
        for step in itertools.count(1):
            t = start + step * self.step_s
            await asyncio.sleep(t - loop.time())
            self._on_truth(self._step(t))

    def inject(self, fault: Fault) -> None:
        """Make it happen now. The camera and motion capture see to their own faults."""
        if fault.kind == "link_outage":
            self._cut(True)
            asyncio.get_running_loop().call_later(fault.for_s, self._cut, False)

    @abstractmethod
    def _step(self, t: float) -> Truth: ...

    def _cut(self, cut: bool) -> None:
        for port in self.ports.values():
            port.up.cut = port.down.cut = cut
