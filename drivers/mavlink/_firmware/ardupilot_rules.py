"""What a flight needs of ArduPilot's parameters."""

from collections.abc import Iterator

from drivers.mavlink._firmware.base import Needs, Rule
from estimation.state import Airframe, Setup

_BATTERY = "BATT_CAPACITY", "BATT_FS_LOW_ACT", "BATT_LOW_VOLT", "BATT_LOW_MAH"
_OF_ALL = "ARMING_CHECK", "FENCE_ENABLE", "RALLY_TOTAL", *_BATTERY
_NAVIGATION = "VISO_TYPE", "EK3_SRC1_POSXY", "EK3_SRC1_POSZ", "EK3_SRC1_YAW"
_COPTER = "GUID_TIMEOUT", "GUID_OPTIONS", "FS_THR_ENABLE", "RTL_ALT", "WPNAV_ACCEL", "RALLY_INCL_HOME"
JUDGED = {
    Airframe.MULTIROTOR: (*_OF_ALL, *_COPTER, *_NAVIGATION),
    Airframe.FIXED_WING: (*_OF_ALL, "AIRSPEED_MIN", "ARSPD_USE", "STALL_PREVENTION", "Q_ENABLE"),
}
OF_A_GIMBAL = "MNT1_TYPE", "MNT2_TYPE"

_EXTERNAL_NAVIGATION = 6
_SKIP_ALL = -1
_STOCK_TIMEOUT_S = 3.0
_STOCK_MAH = 3300
_NO_VELOCITY_LOOP = 1 << 5  # of GUID_OPTIONS
_NUMBERS_ITS_MOUNTS = 4, 5


def rules(needs: Needs) -> Iterator[Rule]:
    yield Rule(
        {"ARMING_CHECK": lambda mask: mask != 0, "ARMING_SKIPCHK": lambda mask: mask != _SKIP_ALL},
        "the arming checks are off, so turn them on",
    )
    if not needs.indoors:
        yield Rule({"FENCE_ENABLE": bool}, "turn the autopilot's own fence on, in case flightd fails")
    if needs.gimbal:
        remedy = "set the gimbal up as the first mount and reboot, or remove vehicle.gimbal"
        yield Rule({"MNT1_TYPE": bool}, remedy, fatal=True, at_boot=True)
    if needs.airframe is Airframe.FIXED_WING:
        yield from _plane_rules(needs.slowest_m_s)
    else:
        yield from _copter_rules(needs.braking_m_s2)
        yield from _indoor_rules() if needs.indoors else _return_rules(needs)


def battery_rules(needs: Needs, cells: int, *, counts: bool) -> Iterator[Rule]:
    if counts:
        remedy = "that is the default, so check it against the pack"
        yield Rule({"BATT_CAPACITY": lambda mah: mah != _STOCK_MAH}, remedy, unit=" mAh")
    low_v = needs.value("BATT_LOW_VOLT")
    in_time = needs.value("BATT_LOW_MAH") > 0 or low_v / cells >= 3.0
    remedy = (
        f"it has no level that this pack reaches before it is flat, so raise BATT_LOW_VOLT from {low_v:g}"
        if needs.value("BATT_FS_LOW_ACT")
        else "the autopilot would fly on with a flat battery if flightd failed, so choose a return"
    )
    yield Rule({"BATT_FS_LOW_ACT": lambda action: bool(action) and in_time}, remedy)


def gimbal_problem(setup: Setup) -> str | None:
    if setup.protocol == 1:
        return "MAVLink 1 cannot carry its attitude; set the port's SERIALn_PROTOCOL to 2"
    if setup.version and setup.version[:2] < _NUMBERS_ITS_MOUNTS and setup.value("MNT2_TYPE"):
        remedy = "set MNT2_TYPE to 0 and reboot, or update to {}.{}".format(*_NUMBERS_ITS_MOUNTS)
        return "ArduPilot {}.{}.{} does not say which of two mounts reports; ".format(*setup.version) + remedy
    return None


def _copter_rules(braking: float) -> Iterator[Rule]:
    run_on = "if flightd falls silent it flies on for that many seconds, so set it to 1"
    yield Rule({"GUID_TIMEOUT": lambda seconds: seconds <= 1}, run_on)
    yield Rule({"GUID_TIMEOUT": lambda seconds: seconds <= _STOCK_TIMEOUT_S}, run_on, fatal=True)
    yield Rule(
        {"GUID_OPTIONS": lambda bits: not int(bits) & _NO_VELOCITY_LOOP},
        "with bit 5 set it would not follow a velocity, so clear that",
        fatal=True,
    )
    yield Rule({"FS_THR_ENABLE": bool}, "turn the radio failsafe on")
    yield Rule(
        {"WPNAV_ACCEL": lambda cm_s2: cm_s2 / 100 >= braking, "WP_ACC": lambda m_s2: m_s2 >= braking},
        f"it would overshoot points and fences, so lower limits.acceleration_m_s2 from {braking:g}",
    )


def _indoor_rules() -> Iterator[Rule]:
    remedy = "set it to 1 and reboot, to take poses from flightd"
    yield Rule({"VISO_TYPE": bool}, remedy, fatal=True, at_boot=True)
    for source in ("POSXY", "POSZ", "YAW"):
        yield Rule(
            {f"EK3_SRC1_{source}": lambda value: value == _EXTERNAL_NAVIGATION},
            f"set it to {_EXTERNAL_NAVIGATION}, for external navigation",
            fatal=True,
            at_boot=True,  # without them there is no position, and so no flight to write them
        )


def _return_rules(needs: Needs) -> Iterator[Rule]:
    top_m = needs.top_m
    yield Rule(
        {"RTL_ALT": lambda cm: cm / 100 <= top_m, "RTL_ALT_M": lambda m: m <= top_m},
        f"a return would climb above the config's {top_m:g} m, so lower it",
    )
    remedy = "a return may land at a rally point and not at home, so check or clear them"
    yield Rule({"RALLY_TOTAL": _none}, remedy, needed=False)
    if needs.value("RALLY_TOTAL"):
        remedy = "a return would leave for a rally point even from above home, so set it to 1"
        yield Rule({"RALLY_INCL_HOME": bool}, remedy, fatal=True)


def _plane_rules(slowest_m_s: float) -> Iterator[Rule]:
    remedy = "this is a QuadPlane, which flightd does not fly"
    yield Rule({"Q_ENABLE": _none}, remedy, fatal=True, needed=False, at_boot=True)
    yield Rule(
        dict.fromkeys(("AIRSPEED_MIN", "ARSPD_FBW_MIN"), lambda m_s: m_s <= slowest_m_s),
        f"flightd would fly as slowly as {slowest_m_s:g} m/s, so raise wing.min_airspeed_m_s",
        fatal=True,
    )
    yield Rule({"ARSPD_USE": bool}, "flightd keeps it from stalling by its airspeed, so fit and use a sensor")
    yield Rule({"STALL_PREVENTION": bool}, "turn it on, so that the autopilot limits the bank when slow")
    remedy = "a return flies to a rally point, and flightd has checked only the way home, so clear them"
    yield Rule({"RALLY_TOTAL": _none}, remedy, fatal=True, needed=False)


def _none(value: float) -> bool:
    return value == 0
