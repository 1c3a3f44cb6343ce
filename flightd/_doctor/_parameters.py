"""Reads the ArduPilot parameters that matter to a config."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass

from drivers.mavlink.settings import MavlinkSettings
from drivers.vehicle import CommandError
from estimation.state import Airframe
from flightd._doctor._findings import Finding, Verdict, judged
from flightd.config import Config
from flightd.missions import MISSIONS

_Read = Callable[[str], Awaitable[float]]
_Test = Callable[[float], bool]

_AT_ONCE = 12  # ArduPilot queues only 20 requests
_EXTERNAL_NAVIGATION = 6
_SKIP_ALL = -1


@dataclass(frozen=True)
class _Rule:
    """`tests` has one for each spelling: 4.7 renames parameters, and changes their units or sense."""

    tests: Mapping[str, _Test]
    remedy: str
    otherwise: Verdict = Verdict.WARN


async def check_parameters(read: _Read, config: Config, settings: MavlinkSettings) -> list[Finding]:
    """A value in [vehicle.parameters] is judged in place of the autopilot's, since a flight writes it."""
    rules, turn = list(_rules(config, settings)), asyncio.Semaphore(_AT_ONCE)
    stored: dict[str, float] = {}
    silences: dict[str, str] = {}

    async def fetch(name: str) -> None:
        try:
            async with turn:
                stored[name] = await read(name)
        except CommandError as error:
            silences[name] = str(error)

    await asyncio.gather(
        *map(fetch, {*settings.parameters, *(name for rule in rules for name in rule.tests)})
    )
    findings = [
        Finding(Verdict.FAIL, name, f"{silences[name]}; correct [vehicle.parameters]")
        if name in silences
        else Finding(Verdict.OK, name, f"{stored[name]:g}; a flight sets it to {value:g}")
        for name, value in settings.parameters.items()
    ]
    for rule in rules:
        name = next((name for name in rule.tests if name in stored), None)
        if name is None:
            text = "the autopilot does not give it; look it up with a ground station"
            findings.append(Finding(Verdict.WARN, " or ".join(rule.tests), text))
            continue
        value = settings.parameters.get(name, stored[name])
        good = math.isfinite(value) and rule.tests[name](value)
        if not (good and name in settings.parameters):
            findings.append(judged(name, f"{value:g}", good, rule.remedy, rule.otherwise))
    return findings


def _rules(config: Config, settings: MavlinkSettings) -> Iterator[_Rule]:
    yield _Rule(
        {"ARMING_CHECK": lambda mask: mask != 0, "ARMING_SKIPCHK": lambda mask: mask != _SKIP_ALL},
        "the arming checks are off, so turn them on",
    )
    if not config.indoors:
        yield _Rule({"FENCE_ENABLE": bool}, "turn the autopilot's own fence on, in case flightd fails")
    if settings.gimbal is not None:
        yield _Rule({"MNT1_TYPE": bool}, "set the gimbal up, or remove vehicle.gimbal", Verdict.FAIL)
    if config.indoors:
        yield _Rule({"VISO_TYPE": bool}, "set it to 1 and reboot, to take poses from flightd", Verdict.FAIL)
        for source in ("POSXY", "POSZ", "YAW"):
            remedy = f"set it to {_EXTERNAL_NAVIGATION}, for external navigation"
            yield _Rule(
                {f"EK3_SRC1_{source}": lambda value: value == _EXTERNAL_NAVIGATION}, remedy, Verdict.FAIL
            )
    if MISSIONS[config.mission.kind].airframe is Airframe.MULTIROTOR:
        yield from _copter_rules(config)


def _copter_rules(config: Config) -> Iterator[_Rule]:
    yield _Rule(
        {"GUID_TIMEOUT": lambda seconds: seconds <= 1},
        "if flightd falls silent it flies on for that many seconds, so set it to 1",
    )
    yield _Rule({"FS_THR_ENABLE": bool}, "turn the radio failsafe on")
    if config.indoors:  # flightd flies the way home itself
        return
    top_m = min(config.limits.height_m, config.fence.ceiling_m or math.inf)
    yield _Rule(
        {"RTL_ALT": lambda cm: cm / 100 <= top_m, "RTL_ALT_M": lambda m: m <= top_m},
        f"a return would climb above the config's {top_m:g} m, so lower it",
    )
    if speed := getattr(config.mission, "speed_m_s", None):
        yield _Rule(
            {"WPNAV_SPEED": lambda cm_s: cm_s / 100 >= speed, "WP_SPD": lambda m_s: m_s >= speed},
            f"position targets and returns will be slower than the mission's {speed:g} m/s, so raise it",
        )
