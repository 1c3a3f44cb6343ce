"""ArduPilot's names, numbers and habits."""

import re

from drivers.mavlink._firmware import ardupilot_rules
from drivers.mavlink._firmware.base import MULTIROTOR_TYPES, VTOL_TYPES, Firmware
from drivers.mavlink.codec import dialect
from estimation.state import Airframe, Regime

# Later releases rename these, and most change from centimetres to metres.
_RENAMED = {
    "ARSPD_FBW_MIN": "AIRSPEED_MIN",
    "WPNAV_ACCEL": "WP_ACC",
    "WPNAV_SPEED": "WP_SPD",
    "RTL_ALT": "RTL_ALT_M",
    "LAND_SPEED": "LAND_SPD_MS",
    "SYSID_MYGCS": "MAV_GCS_SYSID",
    "ARMING_CHECK": "ARMING_SKIPCHK",
}
_RETURN_HEIGHT = {"RTL_ALT": 100.0, "RTL_ALT_M": 1.0}
_AS_PILOTS_SEE_THEM = {5: "FBWA", 6: "FBWB", 16: "INITIALISING"}  # of a plane's modes

# What 4.3 to 4.7 say while their sensors and their filter settle.
_SETTLING = re.compile(
    r"not initialised|(Accels|Gyros) inconsistent|waiting for (home|terrain)|need (position|alt) estimate"
    r"|AHRS: (EKF|not using)|AHRS not healthy|EKF .*(variance|is bad)|heater temp low|VisOdom: not healthy"
    r"|Bad fix|GPS (\d: not healthy|glitching|\d still configuring|and AHRS differ)|High GPS HDOP",
    re.IGNORECASE,
)


class Ardupilot(Firmware):
    name = "ArduPilot"
    releases = (4, 3), (4, 7)
    # At sea level it takes its elevation for unset, and resets its height every second until it is armed.
    # Each reset adds the height of the aircraft at rest, so it seems to climb.
    origin_altitude_mm = 1000
    own_prefixes = (
        *("ARMING_", "BATT_", "EK3_", "FENCE_", "FS_", "GUID_", "LAND_", "RALLY_"),
        *("RTL_ALT", "RTL_LOIT_TIME", "RTL_SPEED", "VISO_", "WP_", "WPNAV_"),
    )
    other_name = _RENAMED | {new: old for old, new in _RENAMED.items()}
    return_height = _RETURN_HEIGHT
    rules = staticmethod(ardupilot_rules.rules)
    battery_rules = staticmethod(ardupilot_rules.battery_rules)
    gimbal_problem = staticmethod(ardupilot_rules.gimbal_problem)

    def __init__(self, vehicle_type: int) -> None:
        super().__init__(vehicle_type)
        if vehicle_type in MULTIROTOR_TYPES:
            self.airframe, self.mode_names = Airframe.MULTIROTOR, _names("COPTER_MODE")
            self.modes = {Regime.OFFBOARD: 4, Regime.RETURNING: 6, Regime.LANDING: 9}
        elif vehicle_type == dialect.MAV_TYPE_FIXED_WING or vehicle_type in VTOL_TYPES:
            self.airframe, self.mode_names = Airframe.FIXED_WING, _names("PLANE_MODE") | _AS_PILOTS_SEE_THEM
            self.modes = {Regime.OFFBOARD: 15, Regime.TAKING_OFF: 13, Regime.RETURNING: 11}

    def passes_by_itself(self, reasons: str) -> bool:
        return all(_SETTLING.search(reason) for reason in reasons.split("; "))

    def parameters(self, *, gimbal: bool) -> tuple[str, ...]:
        return (*ardupilot_rules.JUDGED[self.airframe], *ardupilot_rules.OF_A_GIMBAL * gimbal)


def _names(enum: str) -> dict[int, str]:
    return {number: entry.name.removeprefix(f"{enum}_") for number, entry in dialect.enums[enum].items()}
