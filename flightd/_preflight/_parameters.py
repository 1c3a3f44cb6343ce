"""Judges the autopilot's parameters that matter to a config."""

import math
from collections.abc import Iterable, Iterator, Mapping

from drivers.mavlink._firmware import firmware_named, other_owner
from drivers.mavlink._firmware.base import Needs, Rule
from drivers.mavlink.settings import MavlinkSettings
from estimation.state import Parameter, Setup
from flightd._preflight._judging import judged
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.topics import Finding, Verdict


def check_parameters(setup: Setup, config: Config, settings: MavlinkSettings) -> list[Finding]:
    findings = [_check_wish(name, value, setup) for name, value in settings.parameters.items()]
    findings += check_rules(firmware_named(setup.firmware).rules(needs_of(setup, config)), setup, config)
    worst: dict[str, Finding] = {}
    for finding in findings:
        worst[finding.subject] = max(
            worst.get(finding.subject, finding), finding, key=lambda each: list(Verdict).index(each.verdict)
        )
    return list(worst.values())


def needs_of(setup: Setup, config: Config) -> Needs:
    return Needs(
        MISSIONS[config.mission.kind].airframe,
        config.indoors,
        gimbal=getattr(config.vehicle, "gimbal", None) is not None,
        top_m=min(config.limits.height_m, config.fence.ceiling_m or math.inf),
        braking_m_s2=config.limits.acceleration_m_s2,
        slowest_m_s=config.wing.min_airspeed_m_s,
        value=lambda name: _wishes(config).get(name, setup.value(name)) or 0.0,
    )


def check_rules(rules: Iterable[Rule], setup: Setup, config: Config) -> Iterator[Finding]:
    """A value in [vehicle.parameters] is judged in place of the autopilot's, since a flight writes it."""
    stored = _by_name(setup)
    for rule in rules:
        otherwise = Verdict.FAIL if rule.fatal else Verdict.WARN
        if (name := next((name for name in rule.tests if name in stored), None)) is not None:
            value = stored[name].value if rule.at_boot else _wishes(config).get(name, stored[name].value)
            yield judged(name, f"{value:g}{rule.unit}", rule.tests[name](value), rule.remedy, otherwise)
        elif rule.needed:
            text = "the autopilot does not give it; firmware for small boards is built without some features"
            yield Finding(otherwise, " or ".join(rule.tests), text)


def _wishes(config: Config) -> Mapping[str, float]:
    return getattr(config.vehicle, "parameters", {})


def _by_name(setup: Setup) -> dict[str, Parameter]:
    return {parameter.name: parameter for parameter in setup.parameters}


def _check_wish(name: str, value: float, setup: Setup) -> Finding:
    if owner := other_owner(name, setup.firmware):
        return Finding(Verdict.WARN, name, f"it is {owner}'s, so a flight on {setup.firmware} leaves it out")
    stored = _by_name(setup)
    if (parameter := stored.get(name)) is None:
        other = firmware_named(setup.firmware).other_name.get(name)
        why = (
            f"has {other} instead, whose unit or sense may differ" if other in stored else "does not give it"
        )
        return Finding(Verdict.FAIL, name, f"the autopilot {why}; correct [vehicle.parameters]")
    most = 2 ** (parameter.bits - 1) if parameter.bits else None
    if most is not None and not (value == int(value) and -most <= value < most):
        holds = f"it holds only whole numbers from {-most} to {most - 1}, not {value:g}"
        return Finding(Verdict.FAIL, name, f"{holds}; correct [vehicle.parameters]")
    return Finding(Verdict.OK, name, f"{parameter.value:g}; a flight sets it to {value:g}")
