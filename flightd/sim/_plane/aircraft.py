"""The simulated ArduPlane behind its radio."""

import asyncio
from collections.abc import Callable

from flightd.sim._plane.air import Air
from flightd.sim._plane.port import PlanePort
from flightd.sim._plane.settings import Trainer
from flightd.sim._radio import Port
from flightd.sim._stand_in import StandIn
from flightd.sim._world import Truth
from flightd.sim.settings import Fault, SimSettings

_RC_FAILSAFE_S = 5.0


class Arduplane(StandIn):
    """Two aircraft in one run share their `air`, and need different seeds or they share their errors too."""

    step_s = 0.02

    def __init__(
        self, settings: SimSettings, trainer: Trainer, air: Air, on_truth: Callable[[Truth], None]
    ) -> None:
        self.autopilot = PlanePort(settings, trainer, air, lambda data: port.down.send(data))
        port = Port(settings.radio, settings.seed, "", self.autopilot.receive)
        super().__init__(settings, {"mavlink": port}, on_truth)
        self.plane = self.autopilot.plane

    def inject(self, fault: Fault) -> None:
        super().inject(fault)
        plane, later = self.plane, asyncio.get_running_loop().call_later
        match fault.kind:
            case "gps_loss":
                plane.gps_lost = True
                later(fault.for_s, setattr, plane, "gps_lost", False)
            case "rc_loss" if fault.for_s > _RC_FAILSAFE_S:
                later(_RC_FAILSAFE_S, plane.run_failsafe, "RC Long Failsafe On: RTL", "RTL")
                later(fault.for_s, setattr, plane, "failsafe", False)
            case "mode":
                plane.set_mode(fault.mode)
            case "position_jump":
                plane.jump += fault.jump_m
            case "battery":
                plane.battery = fault.remaining
            case "streams":
                self.autopilot.set_all_streams(fault.rate_hz)

    def _step(self, t: float) -> Truth:
        self.autopilot.step(self.step_s)
        return self.plane.airframe.truth(t)
