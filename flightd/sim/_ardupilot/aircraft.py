"""The simulated ArduCopter behind its radio."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

from flightd.sim._ardupilot.firmware import choose_mode
from flightd.sim._ardupilot.payload import Beacon
from flightd.sim._ardupilot.pilot import goal_of
from flightd.sim._ardupilot.port import Autopilot
from flightd.sim._ardupilot.stand_in import Ardupilot
from flightd.sim._radio import Port
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings


class Arducopter(Ardupilot):
    """`indoors`, it has no GPS and is set up for external navigation."""

    autopilot: Autopilot
    _failsafes: ClassVar = {
        "gps_loss": (8.0, "EKF variance: position lost", "LAND"),
        "rc_loss": (1.0, "Radio Failsafe", "RTL"),
    }

    def __init__(
        self, settings: SimSettings, on_truth: Callable[[Truth], None], indoors: bool = False
    ) -> None:
        self.autopilot = Autopilot(settings, lambda data: port.down.send(data), indoors)
        port = Port(settings.radio, settings.seed, "", self.autopilot.receive)
        super().__init__(settings, {"mavlink": port}, on_truth)
        self.copter = self._firmware = self.autopilot.copter
        self.airframe = self.copter.airframe
        self.beacon: Beacon | None = None

    @property
    def coming_down(self) -> bool:
        return self.copter.mode in ("RTL", "LAND")

    def inject(self, fault: Fault) -> None:
        copter = self.copter
        if fault.kind == "mode":
            copter.pilot_s_goal = goal_of(self.airframe, fault.move_m)
        elif fault.kind == "autopilot_fence" and copter.armed and not choose_mode(copter, "RTL", "fence"):
            choose_mode(copter, "LAND", "fence")
        super().inject(fault)

    def _step(self, t: float) -> Truth:
        self.autopilot.step(self.step_s)
        if self.beacon is not None and (fix := self.beacon.fix(t)):
            self.ports["mavlink"].down.send(fix)  # as the autopilot passes it on from another port
        gimbal = self.autopilot.gimbal
        return replace(self.airframe.truth(t), gimbal=gimbal.truth()) if gimbal else self.airframe.truth(t)
