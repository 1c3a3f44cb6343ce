"""Judges the ArduPilot parameters that matter to a config."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from drivers.mavlink._ardupilot import OTHER_NAME
from drivers.mavlink.settings import MavlinkSettings
from estimation.state import Airframe, Parameter, Setup
from flightd._preflight._judging import judged
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.topics import Finding, Verdict

_EXTERNAL_NAVIGATION = 6
_SKIP_ALL = -1
_STOCK_TIMEOUT_S = 3.0
_NO_VELOCITY_LOOP = 1 << 5  # of GUID_OPTIONS


@dataclass(frozen=True)
class _Rule:
    """`tests` has one for each spelling: releases rename parameters, and change their units or sense."""

    tests: Mapping[str, Callable[[float], bool]]
    remedy: str
    otherwise: Verdict = Verdict.WARN
    needed: bool = True  # or else firmware that is built without it passes
    at_boot: bool = False  # it acts only then, so writing it before a flight is too late


def check_parameters(setup: Setup, config: Config, settings: MavlinkSettings) -> list[Finding]:
    """A value in [vehicle.parameters] is judged in place of the autopilot's, since a flight writes it."""
    stored = {parameter.name: parameter for parameter in setup.parameters}
    findings = [_check_wish(name, value, stored) for name, value in settings.parameters.items()]
    findings += (
        finding for rule in _rules(setup, config, settings) for finding in _apply(rule, stored, settings)
    )
    worst: dict[str, Finding] = {}
    for finding in findings:
        worst[finding.subject] = max(
            worst.get(finding.subject, finding), finding, key=lambda each: list(Verdict).index(each.verdict)
        )
    return list(worst.values())


def _check_wish(name: str, value: float, stored: Mapping[str, Parameter]) -> Finding:
    if (parameter := stored.get(name)) is None:
        other = OTHER_NAME.get(name)
        why = (
            f"has {other} instead, whose unit or sense may differ" if other in stored else "does not give it"
        )
        return Finding(Verdict.FAIL, name, f"the autopilot {why}; correct [vehicle.parameters]")
    most = 2 ** (parameter.bits - 1) if parameter.bits else None
    if most is not None and not (value == int(value) and -most <= value < most):
        holds = f"it holds only whole numbers from {-most} to {most - 1}, not {value:g}"
        return Finding(Verdict.FAIL, name, f"{holds}; correct [vehicle.parameters]")
    return Finding(Verdict.OK, name, f"{parameter.value:g}; a flight sets it to {value:g}")


def _apply(rule: _Rule, stored: Mapping[str, Parameter], settings: MavlinkSettings) -> Iterator[Finding]:
    if (name := next((name for name in rule.tests if name in stored), None)) is not None:
        value = stored[name].value if rule.at_boot else settings.parameters.get(name, stored[name].value)
        yield judged(name, f"{value:g}", rule.tests[name](value), rule.remedy, rule.otherwise)
    elif rule.needed:
        text = "the autopilot does not give it; firmware for small boards is built without some features"
        yield Finding(rule.otherwise, " or ".join(rule.tests), text)


def _rules(setup: Setup, config: Config, settings: MavlinkSettings) -> Iterator[_Rule]:
    yield _Rule(
        {"ARMING_CHECK": lambda mask: mask != 0, "ARMING_SKIPCHK": lambda mask: mask != _SKIP_ALL},
        "the arming checks are off, so turn them on",
    )
    if not config.indoors:
        yield _Rule({"FENCE_ENABLE": bool}, "turn the autopilot's own fence on, in case flightd fails")
    if settings.gimbal is not None:
        remedy = "set the gimbal up as the first mount and reboot, or remove vehicle.gimbal"
        yield _Rule({"MNT1_TYPE": bool}, remedy, Verdict.FAIL, at_boot=True)
    if MISSIONS[config.mission.kind].airframe is Airframe.FIXED_WING:
        yield from _plane_rules(config)
    else:
        yield from _copter_rules(config)
        yield from _indoor_rules() if config.indoors else _return_rules(setup, config, settings)


def _copter_rules(config: Config) -> Iterator[_Rule]:
    run_on = "if flightd falls silent it flies on for that many seconds, so set it to 1"
    yield _Rule({"GUID_TIMEOUT": lambda seconds: seconds <= 1}, run_on)
    yield _Rule({"GUID_TIMEOUT": lambda seconds: seconds <= _STOCK_TIMEOUT_S}, run_on, Verdict.FAIL)
    yield _Rule(
        {"GUID_OPTIONS": lambda bits: not int(bits) & _NO_VELOCITY_LOOP},
        "with bit 5 set it would not follow a velocity, so clear that",
        Verdict.FAIL,
    )
    yield _Rule({"FS_THR_ENABLE": bool}, "turn the radio failsafe on")
    braking = config.limits.acceleration_m_s2
    yield _Rule(
        {"WPNAV_ACCEL": lambda cm_s2: cm_s2 / 100 >= braking, "WP_ACC": lambda m_s2: m_s2 >= braking},
        f"it would overshoot points and fences, so lower limits.acceleration_m_s2 from {braking:g}",
    )


def _indoor_rules() -> Iterator[_Rule]:
    remedy = "set it to 1 and reboot, to take poses from flightd"
    yield _Rule({"VISO_TYPE": bool}, remedy, Verdict.FAIL, at_boot=True)
    for source in ("POSXY", "POSZ", "YAW"):
        yield _Rule(
            {f"EK3_SRC1_{source}": lambda value: value == _EXTERNAL_NAVIGATION},
            f"set it to {_EXTERNAL_NAVIGATION}, for external navigation",
            Verdict.FAIL,
            at_boot=True,  # without them there is no position, and so no flight to write them
        )


def _return_rules(setup: Setup, config: Config, settings: MavlinkSettings) -> Iterator[_Rule]:
    top_m = min(config.limits.height_m, config.fence.ceiling_m or math.inf)
    yield _Rule(
        {"RTL_ALT": lambda cm: cm / 100 <= top_m, "RTL_ALT_M": lambda m: m <= top_m},
        f"a return would climb above the config's {top_m:g} m, so lower it",
    )
    remedy = "a return may land at a rally point and not at home, so check or clear them"
    yield _Rule({"RALLY_TOTAL": _none}, remedy, needed=False)
    if settings.parameters.get("RALLY_TOTAL", setup.value("RALLY_TOTAL")):
        remedy = "a return would leave for a rally point even from above home, so set it to 1"
        yield _Rule({"RALLY_INCL_HOME": bool}, remedy, Verdict.FAIL)


def _plane_rules(config: Config) -> Iterator[_Rule]:
    remedy = "this is a QuadPlane, which flightd does not fly"
    yield _Rule({"Q_ENABLE": _none}, remedy, Verdict.FAIL, needed=False, at_boot=True)
    slowest_m_s = config.wing.min_airspeed_m_s
    yield _Rule(
        dict.fromkeys(("AIRSPEED_MIN", "ARSPD_FBW_MIN"), lambda m_s: m_s <= slowest_m_s),
        f"flightd would fly as slowly as {slowest_m_s:g} m/s, so raise wing.min_airspeed_m_s",
        Verdict.FAIL,
    )
    yield _Rule(
        {"ARSPD_USE": bool}, "flightd keeps it from stalling by its airspeed, so fit and use a sensor"
    )
    yield _Rule({"STALL_PREVENTION": bool}, "turn it on, so that the autopilot limits the bank when slow")
    remedy = "a return flies to a rally point, and flightd has checked only the way home, so clear them"
    yield _Rule({"RALLY_TOTAL": _none}, remedy, Verdict.FAIL, needed=False)


def _none(value: float) -> bool:
    return value == 0
