"""The simulated PX4 multirotor behind its radio."""

from collections.abc import Callable
from typing import ClassVar

from flightd.sim._ardupilot.aircraft import Multirotor
from flightd.sim._px4.port import Px4Port
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings


class Px4(Multirotor):
    """`indoors`, it has no GPS and is set up for external navigation."""

    autopilot: Px4Port
    needs_stream = True
    _failsafes: ClassVar = {"rc_loss": (0.5, "", "RTL")}  # a lost position is the modes' own affair

    def __init__(
        self, settings: SimSettings, on_truth: Callable[[Truth], None], indoors: bool = False
    ) -> None:
        self.autopilot = Px4Port(settings, self._transmit, indoors)
        super().__init__(settings, self.autopilot.copter, on_truth)

    def inject(self, fault: Fault) -> None:
        if fault.kind == "autopilot_fence":  # a failsafe like any other
            self.copter.run_failsafe("", "RTL")
        else:
            super().inject(fault)
