"""The simulated ArduPlane behind its radio."""

from collections.abc import Callable
from typing import ClassVar

from flightd._tables.sim.plane import Trainer
from flightd.sim._ardupilot.stand_in import Ardupilot
from flightd.sim._plane.air import Air
from flightd.sim._plane.port import PlanePort
from flightd.sim._radio import Port
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings

_ON_ITS_WHEELS_M = 0.1


class Arduplane(Ardupilot):
    """Two aircraft in one run share their `air`, and need different seeds or they share their errors too."""

    autopilot: PlanePort
    _failsafes: ClassVar = {"rc_loss": (5.0, "RC Long Failsafe On: RTL", "RTL")}

    def __init__(
        self, settings: SimSettings, trainer: Trainer, air: Air, on_truth: Callable[[Truth], None]
    ) -> None:
        self.autopilot = PlanePort(settings, trainer, air, lambda data: port.down.send(data))
        port = Port(settings.radio, settings.seed, "", self.autopilot.receive)
        super().__init__(settings, {"mavlink": port}, on_truth)
        self.plane = self._firmware = self.autopilot.plane

    @property
    def height_m(self) -> float:
        return -self.plane.airframe.down - _ON_ITS_WHEELS_M

    @property
    def floor_velocity(self) -> complex:
        return 0

    def inject(self, fault: Fault) -> None:
        if fault.kind == "autopilot_fence" and not self.plane.landed:
            self.plane.turn_back()
        elif fault.kind == "carried" and self.height_m < 0.5:
            self._during(fault, self.plane, "carried", True)
        super().inject(fault)

    def _step(self, t: float) -> Truth:
        self.autopilot.step(self.step_s)
        return self.plane.airframe.truth(t)
