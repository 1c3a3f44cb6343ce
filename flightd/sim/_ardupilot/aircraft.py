"""The simulated multirotors behind their radios: what all share, and ArduCopter."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

from flightd.sim._ardupilot.firmware import choose_mode
from flightd.sim._ardupilot.payload import Beacon
from flightd.sim._ardupilot.pilot import goal_of
from flightd.sim._ardupilot.port import Autopilot
from flightd.sim._ardupilot.stand_in import Ardupilot
from flightd.sim._multicopter import Multicopter
from flightd.sim._radio import Port
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings


class Multirotor(Ardupilot):
    def __init__(self, settings: SimSettings, copter: Multicopter, on_truth: Callable[[Truth], None]) -> None:
        port = Port(settings.radio, settings.seed, "", self.autopilot.receive)
        super().__init__(settings, {"mavlink": port}, on_truth)
        self.copter = self._firmware = copter
        self.airframe = copter.airframe
        self.beacon: Beacon | None = None

    @property
    def coming_down(self) -> bool:
        return self.copter.mode in ("RTL", "LAND")

    def inject(self, fault: Fault) -> None:
        if fault.kind == "mode":
            self.copter.pilot_s_goal = goal_of(self.airframe, fault.move_m)
        super().inject(fault)

    def _transmit(self, data: bytes) -> None:
        self.ports["mavlink"].down.send(data)

    def _step(self, t: float) -> Truth:
        self.autopilot.step(self.step_s)
        if self.beacon is not None and (fix := self.beacon.fix(t)):
            self._transmit(fix)  # as the autopilot passes it on from another port
        return self.airframe.truth(t)


class Arducopter(Multirotor):
    """`indoors`, it has no GPS and is set up for external navigation."""

    autopilot: Autopilot
    _failsafes: ClassVar = {
        "gps_loss": (8.0, "EKF variance: position lost", "LAND"),
        "rc_loss": (1.0, "Radio Failsafe", "RTL"),
    }

    def __init__(
        self, settings: SimSettings, on_truth: Callable[[Truth], None], indoors: bool = False
    ) -> None:
        self.autopilot = Autopilot(settings, self._transmit, indoors)
        super().__init__(settings, self.autopilot.copter, on_truth)

    def inject(self, fault: Fault) -> None:
        copter = self.copter
        if fault.kind == "autopilot_fence" and copter.armed and not choose_mode(copter, "RTL", "fence"):
            choose_mode(copter, "LAND", "fence")
        super().inject(fault)

    def _step(self, t: float) -> Truth:
        truth, gimbal = super()._step(t), self.autopilot.gimbal
        return replace(truth, gimbal=gimbal.truth()) if gimbal else truth
