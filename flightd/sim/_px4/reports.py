"""What PX4 reports in its own way."""

import math
import struct
from typing import Any

from numpy.random import Generator
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd._tables.sim.stock import PX4_PARAMETERS
from flightd.sim._ardupilot.board import Board
from flightd.sim._ardupilot.copter_reports import CopterReports
from flightd.sim._ardupilot.firmware import Firmware
from flightd.sim._multicopter import Multicopter
from flightd.sim.settings import SimSettings

_FILTER_READY, _FILTER_WITHOUT_POSITION, _AT_REST = 0x37F, 0x065, 0x080
_SENSORS = 0x200402F


class Px4Board(Board):
    places_home = True

    def __init__(self, firmware: Firmware, settings: SimSettings) -> None:
        super().__init__(firmware, settings)
        self.version = 1, 16, 0

    def answer(self, request: Any) -> Any:
        """An integer travels as its own bytes. An unknown name, or the wrong type, gets no reply."""
        name, stored = request.param_id, self._firmware.parameters
        if name not in stored:
            return None
        whole = isinstance(PX4_PARAMETERS[name], int)
        kind, layout = (mav.MAV_PARAM_TYPE_INT32, "<i") if whole else (mav.MAV_PARAM_TYPE_REAL32, "<f")
        if request.get_type() == "PARAM_SET":
            if request.param_type != kind:
                return None
            (stored[name],) = struct.unpack(layout, struct.pack("<f", request.param_value))
        (value,) = struct.unpack("<f", struct.pack(layout, int(stored[name]) if whole else stored[name]))
        return mav.MAVLink_param_value_message(name.encode(), value, kind, len(stored), 0)

    @property
    def _boots_safe(self) -> bool:
        return self._firmware.parameters["CBRK_IO_SAFETY"] != PX4_PARAMETERS["CBRK_IO_SAFETY"]


class Px4Reports(CopterReports):
    _board = Px4Board
    _metres_per_e7 = math.radians(6_371_000) / 1e7

    def __init__(self, copter: Multicopter, settings: SimSettings, rng: Generator) -> None:
        super().__init__(copter, settings, rng)
        self.by_id[mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS] = self.by_id.pop(mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT)

    def arm_refusals(self) -> list[str]:
        return [*self._copter.arm_refusals(), *["check_system_safety_button"] * self.board.safety_on]

    def _heartbeat(self) -> Any:
        beat, copter = super()._heartbeat(), self._copter
        disarmed = mav.MAV_STATE_UNINIT if self.arm_refusals() else mav.MAV_STATE_STANDBY
        armed = mav.MAV_STATE_CRITICAL if copter.failsafe else mav.MAV_STATE_ACTIVE
        beat.autopilot, beat.system_status = mav.MAV_AUTOPILOT_PX4, armed if copter.armed else disarmed
        return beat

    def _system_status(self) -> Any:
        """It shows neither its safety switch nor its fence."""
        status, prearm = super()._system_status(), mav.MAV_SYS_STATUS_PREARM_CHECK
        status.onboard_control_sensors_present = status.onboard_control_sensors_enabled = _SENSORS
        status.onboard_control_sensors_health = _SENSORS | prearm * (not self.arm_refusals())
        return status

    def _local_position(self) -> Any:
        """It comes whether there is a position or not."""
        place = self._to_local(self._copter.place) if self._copter.has_position else (0.0, 0.0, 0.0)
        return mav.MAVLink_local_position_ned_message(self._ms(), *place, *self._velocity())

    def _filter_status(self) -> Any:
        copter = self._copter
        flags = (
            _FILTER_READY if copter.has_position else _FILTER_WITHOUT_POSITION
        ) | _AT_REST * copter.landed
        return mav.MAVLink_estimator_status_message(1000 * self._ms(), flags, *[0.0] * 8)
