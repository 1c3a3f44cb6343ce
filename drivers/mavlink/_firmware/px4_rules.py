"""What a flight needs of PX4's parameters."""

from collections.abc import Iterator

from drivers.mavlink._firmware.base import Needs, Rule
from estimation.state import Setup

JUDGED = (
    *("COM_OF_LOSS_T", "COM_OBL_RC_ACT", "COM_RC_OVERRIDE", "COM_DISARM_LAND", "COM_LOW_BAT_ACT"),
    *("GF_ACTION", "GF_MAX_HOR_DIST", "RTL_RETURN_ALT", "RTL_CONE_ANG", "RTL_LAND_DELAY", "RTL_TYPE"),
    *("NAV_RCL_ACT", "NAV_DLL_ACT", "COM_FLTT_LOW_ACT", "EKF2_EV_CTRL", "EKF2_HGT_REF"),
)

_POSITION, _ALTITUDE, _RETURN, _LAND, _HOLD = 0, 1, 3, 4, 5  # of COM_OBL_RC_ACT
_STICKS_IN_OFFBOARD = 1 << 1  # of COM_RC_OVERRIDE
_PLACE_HEIGHT_AND_YAW, _BY_VISION = 0b1011, 3  # of EKF2_EV_CTRL and EKF2_HGT_REF
_ONLY_WARNS, _FENCE_RETURNS, _FENCE_TERMINATES = 1, 3, 4  # of GF_ACTION
_LINKS = "NAV_RCL_ACT", "NAV_DLL_ACT"  # what it does without its transmitter, and without a ground station
_LINK_RETURNS, _LINK_LANDS = 2, 3  # of those; higher values stop the motors
_BATTERY_LANDS, _BATTERY_RETURNS = 2, 3  # of COM_LOW_BAT_ACT and COM_FLTT_LOW_ACT
_CLIMBS = "a return would climb into the ceiling"


def rules(needs: Needs) -> Iterator[Rule]:
    run_on = "if flightd falls silent it flies on for that many seconds, so set it to 1"
    yield Rule({"COM_OF_LOSS_T": lambda seconds: seconds <= 1.5}, run_on)
    yield Rule({"COM_OF_LOSS_T": lambda seconds: seconds <= 3}, run_on, fatal=True)
    remedy = "a few lost setpoints would end the flight, so set it to 1"
    yield Rule({"COM_OF_LOSS_T": lambda seconds: seconds >= 0.5}, remedy, fatal=True)
    yield Rule(
        {"COM_RC_OVERRIDE": lambda bits: bool(int(bits) & _STICKS_IN_OFFBOARD)},
        "only the mode switch takes over from flightd, so set it to 3 for the sticks to do so too",
    )
    remedy = "it would not stop its motors after a landing, so set it to 2"
    yield Rule({"COM_DISARM_LAND": lambda seconds: seconds > 0}, remedy)
    for name in _LINKS:
        yield Rule({name: lambda action: action <= _LINK_LANDS}, "losing that link would stop the motors")
    yield Rule({"GF_ACTION": lambda action: action != _FENCE_TERMINATES}, "its fence would stop the motors")
    yield from _indoor_rules() if needs.indoors else _outdoor_rules(needs)


def battery_rules(needs: Needs, cells: int, *, counts: bool) -> Iterator[Rule]:
    action = _BATTERY_LANDS if needs.indoors else _BATTERY_RETURNS
    remedy = f"the autopilot would fly on with a flat battery if flightd failed, so set it to {action}"
    yield Rule({"COM_LOW_BAT_ACT": bool}, remedy)


def gimbal_problem(setup: Setup) -> str | None:
    return "flightd does not point a gimbal through PX4; remove vehicle.gimbal, and fix the camera"


def _indoor_rules() -> Iterator[Rule]:
    yield Rule(
        {"COM_OBL_RC_ACT": lambda action: action == _LAND},
        f"if flightd falls silent it could climb, drift or drop, so set it to {_LAND}, for a landing",
        fatal=True,
    )
    for name in _LINKS:
        yield Rule({name: lambda action: action != _LINK_RETURNS}, f"{_CLIMBS}, so set it to {_LINK_LANDS}")
    for name, instead in ("COM_LOW_BAT_ACT", _BATTERY_LANDS), ("COM_FLTT_LOW_ACT", _ONLY_WARNS):
        remedy = f"{_CLIMBS}, so set it to {instead}"
        yield Rule({name: lambda action: action != _BATTERY_RETURNS}, remedy, needed=False)
    yield Rule({"GF_ACTION": lambda action: action != _FENCE_RETURNS}, f"{_CLIMBS}, so choose another action")
    yield Rule(
        {"EKF2_EV_CTRL": lambda bits: int(bits) & _PLACE_HEIGHT_AND_YAW == _PLACE_HEIGHT_AND_YAW},
        f"set it to {_PLACE_HEIGHT_AND_YAW} and reboot, to take poses from flightd",
        fatal=True,
        at_boot=True,
    )
    remedy = f"set it to {_BY_VISION} and reboot, to take its height from those poses"
    yield Rule({"EKF2_HGT_REF": lambda source: source == _BY_VISION}, remedy, fatal=True, at_boot=True)


def _outdoor_rules(needs: Needs) -> Iterator[Rule]:
    unaided = _RETURN, _LAND, _HOLD
    yield Rule(
        {"COM_OBL_RC_ACT": lambda action: action in unaided},
        f"if flightd falls silent it follows the sticks or, with none, sinks; set it to {_RETURN} to return",
    )
    yield Rule(
        {"COM_OBL_RC_ACT": lambda action: action in (*unaided, _POSITION, _ALTITUDE)},
        f"if flightd falls silent it could fall, so set it to {_RETURN} to return",
        fatal=True,
    )
    remedy = f"it would also land where its other failsafes should return, so set it to {_RETURN}"
    yield Rule({"COM_OBL_RC_ACT": lambda action: action != _LAND}, remedy)
    remedy = "turn the autopilot's own fence on, in case flightd fails"
    yield Rule({"GF_ACTION": lambda action: action > _ONLY_WARNS}, remedy)
    yield Rule({"GF_MAX_HOR_DIST": bool}, f"unless it has been given one as a polygon, {remedy}")

    remedy = f"a return would climb above the config's {needs.top_m:g} m, so lower it"
    yield Rule({"RTL_RETURN_ALT": lambda height_m: height_m <= needs.top_m}, remedy)
    if needs.value("RTL_RETURN_ALT") > needs.top_m:
        remedy = "a return would climb through the ceiling even from above home, so set it to 45"
        yield Rule({"RTL_CONE_ANG": bool}, remedy, fatal=True)
    remedy = "a return would hover above home for ever, so set it to 0"
    yield Rule({"RTL_LAND_DELAY": lambda seconds: seconds >= 0}, remedy)
    remedy = "a return may follow the stored mission and not fly home, so set it to 0"
    yield Rule({"RTL_TYPE": lambda kind: kind == 0}, remedy)
