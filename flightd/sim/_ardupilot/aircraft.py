"""The simulated aircraft: an autopilot behind a radio, stepped by the loop's clock, with its faults."""

import asyncio
import itertools
from collections.abc import Callable

from drivers.links import Receive
from flightd.sim._autopilot import Autopilot
from flightd.sim._radio import Channel
from flightd.sim._world import Truth, generator
from flightd.sim.settings import Fault, SimSettings

_STEP_S = 0.02
_RC_FAILSAFE_S, _POSITION_FAILSAFE_S = 1.0, 8.0


class Aircraft:
    """Give it bytes through `uplink`; its own come out through `deliver`."""

    def __init__(self, settings: SimSettings, deliver: Receive, on_truth: Callable[[Truth], None]) -> None:
        self.downlink = Channel(settings.radio, generator(settings.seed, "downlink"), deliver)
        self.autopilot = Autopilot(settings, self.downlink.send)
        self.uplink = Channel(settings.radio, generator(settings.seed, "uplink"), self.autopilot.receive)
        self.copter = self.autopilot.copter
        self._faults, self._on_truth = settings.faults, on_truth

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        start = loop.time()
        for fault in self._faults:
            loop.call_at(start + fault.at_s, self.inject, fault)
        for step in itertools.count(1):
            t = start + step * _STEP_S
            await asyncio.sleep(t - loop.time())
            self.autopilot.step(_STEP_S)
            self._on_truth(self.copter.airframe.truth(t))

    def inject(self, fault: Fault) -> None:
        """Make it happen now. A camera outage is the camera's business."""
        later, copter = asyncio.get_running_loop().call_later, self.copter
        match fault.kind:
            case "link_outage":
                self._cut_link(True)
                later(fault.for_s, self._cut_link, False)
            case "gps_loss":
                copter.gps_lost = True
                later(fault.for_s, setattr, copter, "gps_lost", False)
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

    def _cut_link(self, cut: bool) -> None:
        self.uplink.cut = self.downlink.cut = cut

    def _failsafe(self, fault: Fault, delay_s: float, text: str, mode: str) -> None:
        """When the fault ends the failsafe clears, but the mode is not restored."""
        if fault.for_s > delay_s:
            later = asyncio.get_running_loop().call_later
            later(delay_s, self.copter.run_failsafe, text, mode)
            later(fault.for_s, setattr, self.copter, "failsafe", False)
