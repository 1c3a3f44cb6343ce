"""ArduPilot's names and numbers."""

from dataclasses import dataclass
from typing import NamedTuple

from drivers.mavlink.codec import dialect
from estimation.state import Airframe, Regime

_COPTERS = {
    dialect.MAV_TYPE_QUADROTOR,
    dialect.MAV_TYPE_COAXIAL,
    dialect.MAV_TYPE_HELICOPTER,
    dialect.MAV_TYPE_HEXAROTOR,
    dialect.MAV_TYPE_OCTOROTOR,
    dialect.MAV_TYPE_TRICOPTER,
    dialect.MAV_TYPE_DODECAROTOR,
    dialect.MAV_TYPE_DECAROTOR,
}
VTOL_TYPES = range(19, 26)
_PLANES = {dialect.MAV_TYPE_FIXED_WING, *VTOL_TYPES}
_NOT_VEHICLES = {
    dialect.MAV_TYPE_GCS,
    dialect.MAV_TYPE_ANTENNA_TRACKER,
    dialect.MAV_TYPE_ONBOARD_CONTROLLER,
    dialect.MAV_TYPE_GIMBAL,
    dialect.MAV_TYPE_ADSB,
    *range(30, 35),  # camera, charging station, FLARM, servo and remote ID
    *range(36, 43),  # battery, parachute, log, OSD, IMU, GPS and winch
    44,  # illuminator
    48,  # gripper
}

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
OTHER_NAME = _RENAMED | {new: old for old, new in _RENAMED.items()}
RETURN_HEIGHT = {"RTL_ALT": 100.0, "RTL_ALT_M": 1.0}  # and its units in a metre


class Heartbeat(NamedTuple):
    """Its fields, in their order on the wire."""

    custom_mode: int
    type: int
    autopilot: int
    base_mode: int
    system_status: int

    @property
    def armed(self) -> bool:
        return bool(self.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)


@dataclass(frozen=True, slots=True)
class Firmware:
    airframe: Airframe
    mode_names: dict[int, str]
    modes: dict[Regime, int]

    def mode_name(self, number: int) -> str:
        return self.mode_names.get(number) or f"MODE_{number}"

    def regime(self, number: int) -> Regime:
        return next((regime for regime, mode in self.modes.items() if mode == number), Regime.OTHER)


def _names(enum: str) -> dict[int, str]:
    return {number: entry.name.removeprefix(f"{enum}_") for number, entry in dialect.enums[enum].items()}


_COPTER = Firmware(
    Airframe.MULTIROTOR, _names("COPTER_MODE"), {Regime.OFFBOARD: 4, Regime.RETURNING: 6, Regime.LANDING: 9}
)
_AS_PILOTS_SEE_THEM = {5: "FBWA", 6: "FBWB", 16: "INITIALISING"}
_PLANE = Firmware(
    Airframe.FIXED_WING,
    _names("PLANE_MODE") | _AS_PILOTS_SEE_THEM,
    {Regime.OFFBOARD: 15, Regime.TAKING_OFF: 13, Regime.RETURNING: 11},
)
_UNSUPPORTED = Firmware(Airframe.UNSUPPORTED, {}, {})


def is_autopilot(heartbeat: Heartbeat, component: int) -> bool:
    """Ground stations, radios, gimbals, cameras and companions send heartbeats too."""
    if heartbeat.autopilot == dialect.MAV_AUTOPILOT_INVALID or heartbeat.type in _NOT_VEHICLES:
        return False
    # "Generic" is zero, which is also what a device sends that leaves the field unset.
    if heartbeat.autopilot == dialect.MAV_AUTOPILOT_GENERIC:
        return bool(
            component == dialect.MAV_COMP_ID_AUTOPILOT1 and heartbeat.type != dialect.MAV_TYPE_GENERIC
        )
    return True


def firmware(heartbeat: Heartbeat) -> Firmware:
    """Mode numbers mean different things on each firmware, so one we do not know gets no commands."""
    if heartbeat.autopilot != dialect.MAV_AUTOPILOT_ARDUPILOTMEGA:
        return _UNSUPPORTED
    return _COPTER if heartbeat.type in _COPTERS else _PLANE if heartbeat.type in _PLANES else _UNSUPPORTED


def mode_number(airframe: Airframe, regime: Regime) -> int | None:
    """The mode to ask for, if this firmware has one."""
    known = next(known for known in (_COPTER, _PLANE, _UNSUPPORTED) if known.airframe is airframe)
    return known.modes.get(regime)
