"""What every simulated aircraft does: step by the loop's clock, and suffer its faults."""

import asyncio
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

from flightd.sim._airframe import Airframe
from flightd.sim._radio import Port
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings

FlownBy = Literal["flightd", "pilot", "failsafe", "fence"]  # the last two are the autopilot's own


class StandIn(ABC):
    step_s: float
    airframe: Airframe
    needs_stream = False  # of setpoints, before its pilot can hand it over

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

    @property
    @abstractmethod
    def armed(self) -> bool: ...

    @property
    @abstractmethod
    def following(self) -> bool:
        """Whether it is flying by the daemon's setpoints."""

    @property
    @abstractmethod
    def flown_by(self) -> FlownBy:
        """Who has it. It is flightd's until someone takes it, and again once the pilot has handed it back."""

    @property
    @abstractmethod
    def battery(self) -> float: ...

    @property
    def given(self) -> bool:
        """False if flightd has it only because it chose the mode itself."""
        return True

    @property
    def coming_down(self) -> bool:
        """Whether it would end its flight with no more said to it."""
        return False

    @property
    def floor_velocity(self) -> complex:
        """Of whatever it would land on."""
        return self.airframe.surface(self.airframe.level)[1]

    @property
    def height_m(self) -> float:
        """Above whatever it would land on."""
        return self.airframe.surface(self.airframe.level)[0] - self.airframe.down

    def inject(self, fault: Fault) -> None:
        """Make it happen now. The camera, motion capture and the computer see to their own faults."""
        on_the_link = {
            "link_outage": ("cut", True),
            "link_noise": ("noise", fault.share),
            "link_delay": ("delay_s", fault.delay_s),
        }
        if fault.kind in on_the_link:
            for port in self.ports.values():
                for channel in (port.up, port.down):
                    self._during(fault, channel, *on_the_link[fault.kind])
        elif fault.kind == "computer_dies":  # it has no last words
            for port in self.ports.values():
                port.up.cut = True
        elif fault.kind == "takeover":
            self.inject(fault.model_copy(update={"kind": "mode"}))
            handing_back = fault.model_copy(update={"kind": "mode", "mode": "GUIDED", "move_m": (0, 0, 0)})
            asyncio.get_running_loop().call_later(fault.for_s, self.inject, handing_back)

    @abstractmethod
    def _step(self, t: float) -> Truth: ...

    def _during(self, fault: Fault, part: object, name: str, value: bool | float) -> None:
        """Set an attribute, and clear it when the fault ends."""
        setattr(part, name, value)
        asyncio.get_running_loop().call_later(fault.for_s, setattr, part, name, type(value)())
