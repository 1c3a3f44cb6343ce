"""What the simulated ArduCopter and ArduPlane have in common, behind their radios."""

import asyncio
import math
from typing import ClassVar

from flightd.sim._ardupilot.common import MavlinkPort
from flightd.sim._ardupilot.firmware import Firmware
from flightd.sim._stand_in import FlownBy, StandIn
from flightd.sim.settings import Fault


class Ardupilot(StandIn):
    step_s = 0.02
    autopilot: MavlinkPort
    _firmware: Firmware
    _failsafes: ClassVar[
        dict[str, tuple[float, str, str]]
    ]  # by fault: after how long, the text, and the mode

    @property
    def armed(self) -> bool:
        return self._firmware.armed

    @property
    def following(self) -> bool:
        return self.armed and self._firmware.mode == "GUIDED"

    @property
    def flown_by(self) -> FlownBy:
        firmware = self._firmware
        if firmware.mode == "GUIDED":  # a failsafe that leaves it there has left it to flightd
            return "fence" if firmware.chosen_by == "fence" else "flightd"
        if firmware.failsafe or firmware.fence_breached:
            return "failsafe" if firmware.failsafe else "fence"
        return firmware.chosen_by

    @property
    def given(self) -> bool:
        return self._firmware.chosen_by != "flightd"

    @property
    def battery(self) -> float:
        return self._firmware.battery

    def inject(self, fault: Fault) -> None:
        super().inject(fault)
        firmware, later = self._firmware, asyncio.get_running_loop().call_later
        match fault.kind:
            case "gps_loss":
                self._during(fault, firmware, "gps_lost", True)
            case "nans":
                self._during(fault, self.autopilot, "sends_nans", True)
            case "mode":
                firmware.set_mode(fault.mode)
            case "position_jump":
                firmware.jump += fault.jump_m
            case "battery":
                firmware.battery, self.autopilot.board.uncounted = fault.remaining, 0.0
            case "safety_switch":
                self.autopilot.board.safety_on = not self.autopilot.board.safety_on
            case "streams":
                self.autopilot.set_all_streams(fault.rate_hz)
            case "autopilot_failsafe":
                firmware.run_failsafe("Battery Failsafe", fault.mode if fault.names_a_mode else None)
                later(fault.for_s, setattr, firmware, "failsafe", False)
            case "autopilot_fence":
                self._during(fault, firmware, "fence_breached", True)
            case "reboot":
                self.autopilot.reboot()
        delay_s, text, mode = self._failsafes.get(fault.kind, (math.inf, "", ""))
        if fault.for_s > delay_s:  # when the fault ends the failsafe clears, but the mode is not restored
            later(delay_s, firmware.run_failsafe, text, mode)
            later(fault.for_s, setattr, firmware, "failsafe", False)
