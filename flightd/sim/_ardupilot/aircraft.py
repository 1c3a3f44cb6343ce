"""The simulated ArduCopter behind its radio."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from flightd.sim._ardupilot.payload import Beacon
from flightd.sim._ardupilot.port import Autopilot
from flightd.sim._radio import Port
from flightd.sim._stand_in import StandIn
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings

_RC_FAILSAFE_S, _POSITION_FAILSAFE_S = 1.0, 8.0


class Arducopter(StandIn):
    """`indoors`, it has no GPS and is set up for external navigation."""

    step_s = 0.02

    def __init__(
        self, settings: SimSettings, on_truth: Callable[[Truth], None], indoors: bool = False
    ) -> None:
        self.autopilot = Autopilot(settings, lambda data: port.down.send(data), indoors)
        port = Port(settings.radio, settings.seed, "", self.autopilot.receive)
        super().__init__(settings, {"mavlink": port}, on_truth)
        self.copter = self.autopilot.copter
        self.airframe = self.copter.airframe
        self.beacon: Beacon | None = None

    def inject(self, fault: Fault) -> None:
        super().inject(fault)
        copter = self.copter
        match fault.kind:
            case "gps_loss":
                copter.gps_lost = True
                asyncio.get_running_loop().call_later(fault.for_s, setattr, copter, "gps_lost", False)
                self._failsafe(fault, _POSITION_FAILSAFE_S, "EKF variance: position lost", "LAND")
            case "rc_loss":
                self._failsafe(fault, _RC_FAILSAFE_S, "Radio Failsafe", "RTL")
            case "mode":
                copter.set_mode(fault.mode)
            case "position_jump":
                copter.jump += fault.jump_m
            case "battery":
                copter.battery = fault.remaining
            case "streams":
                self.autopilot.set_all_streams(fault.rate_hz)

    def _step(self, t: float) -> Truth:
        self.autopilot.step(self.step_s)
        if self.beacon is not None and (fix := self.beacon.fix(t)):
            self.ports["mavlink"].down.send(fix)  # as the autopilot passes it on from another port
        gimbal = self.autopilot.gimbal
        return replace(self.airframe.truth(t), gimbal=gimbal.truth()) if gimbal else self.airframe.truth(t)

    def _failsafe(self, fault: Fault, delay_s: float, text: str, mode: str) -> None:
        """When the fault ends the failsafe clears, but the mode is not restored."""
        if fault.for_s > delay_s:
            later = asyncio.get_running_loop().call_later
            later(delay_s, self.copter.run_failsafe, text, mode)
            later(fault.for_s, setattr, self.copter, "failsafe", False)
