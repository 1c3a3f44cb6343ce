"""The flight controller itself: its release, its parameter store and its battery monitor."""

import math
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.firmware import Firmware
from flightd.sim.settings import SimSettings

_FLOATS = ("WPNAV_", "GUID_TIMEOUT", "FENCE_RADIUS", "AIRSPEED_CRUISE", "RTL_ALTITUDE", "BATT_LOW_")
_BYTES = ("_ENABLE", "_ENABLED", "_TYPE", "_ACT", "_TOTAL", "_USE")
_LEFT_OUT_OF_SMALL_BOARDS = ("MNT", "VISO_", "Q_")
_BEFORE_4_5 = {"AIRSPEED_MIN": "ARSPD_FBW_MIN", "AIRSPEED_MAX": "ARSPD_FBW_MAX"}
_CELLS, _SAG_V = 4, 0.4
_CHARGE, _CELL_V = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 1.0), (3.27, 3.6, 3.72, 3.8, 3.88, 4.02, 4.19)


class Board:
    def __init__(self, firmware: Firmware, settings: SimSettings) -> None:
        self._firmware, self._small = firmware, settings.ardupilot.small_board
        self.version = tuple(map(int, settings.ardupilot.version.split(".")))
        self.boot()

    def boot(self) -> None:
        """An analog monitor starts to count from a full pack, whatever is plugged in."""
        self.safety_on = self._boots_safe
        self.uncounted = 1 - self._firmware.battery

    @property
    def places_home(self) -> bool:
        """In its local frame, as well as on Earth."""
        return self.version >= (4, 4)

    @property
    def millivolts(self) -> int:
        at_rest_v = _CELLS * float(np.interp(self._firmware.battery, _CHARGE, _CELL_V))
        return round(1000 * (at_rest_v - _SAG_V * self._firmware.armed))

    @property
    def percent(self) -> int:
        return min(int(100 * (self._firmware.battery + self.uncounted) + 1e-9), 100)

    @property
    def _boots_safe(self) -> bool:
        return bool(self._firmware.parameters["BRD_SAFETY_DEFLT"])

    def version_message(self) -> Any:
        packed, blank = int.from_bytes(bytes((*self.version, 255))), [0] * 8
        return mav.MAVLink_autopilot_version_message(0, packed, 0, 0, 0, blank, blank, blank, 0, 0, 0)

    def answer(self, request: Any) -> Any:
        """To a PARAM_REQUEST_READ or a PARAM_SET."""
        return self.parameter(request.param_id, getattr(request, "param_value", None))

    def parameter(self, asked: str, value: float | None) -> Any:
        """The reply to a read or a write. An unknown name gets none, and an integer is cut to fit."""
        stored, spelt = self._firmware.parameters, _BEFORE_4_5 if self.version < (4, 5) else {}
        name = next((name for name in stored if spelt.get(name, name) == asked), None)
        if name is None or (self._small and name.startswith(_LEFT_OUT_OF_SMALL_BOARDS)):
            return None
        kind, most = (
            (mav.MAV_PARAM_TYPE_INT8, 2**7) if name.endswith(_BYTES) else (mav.MAV_PARAM_TYPE_INT32, 2**31)
        )
        kind = mav.MAV_PARAM_TYPE_REAL32 if name.startswith(_FLOATS) else kind
        if value is not None and math.isfinite(value):
            whole = float(min(max(math.trunc(value), -most), most - 1))
            stored[name] = value if kind == mav.MAV_PARAM_TYPE_REAL32 else whole
        return mav.MAVLink_param_value_message(asked.encode(), stored[name], kind, 1367, 65535)
