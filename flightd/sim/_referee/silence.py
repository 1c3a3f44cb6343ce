"""Whether harm was unavoidable: the same flight is flown again, with flightd silent from the fault on."""

import asyncio
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.recorder._journal import SPEAKER, UNHEARD
from flightd.sim import virtual_time
from flightd.sim._referee.findings import Finding, findings_in, tally
from flightd.sim.settings import Fault

# The two flights can part a little before the fault, since timers that fall due together run in any order.
_SAME_SHARE, _SAME_SIZE, _SAME_TIME_S = 0.1, 0.1, 10.0

_Score = dict[str, Any]


class _Rig(Protocol):
    hardware: Hardware

    async def fly(self, daemon: Daemon, folder: Path) -> tuple[_Score, _Score]: ...


def against_silence(score: _Score, config: Config, make_rig: Callable[[Config], _Rig]) -> _Score:
    """The score with every finding judged. `config` has its random faults drawn, and runs in virtual time."""
    if "judged" not in score or not config.sim.against_silence:
        return score
    findings, silent = findings_in(score), dict[int, list[Finding]]()
    for number in {finding.after_fault for finding in findings if finding.after_fault is not None}:
        fault = Fault.model_validate(score["faults"][number])
        if fault.kind == "computer_dies":  # this flight is the silent one
            other = score
        else:
            with ThreadPoolExecutor(
                1
            ) as thread:  # on a loop of its own, whose clock starts as this one's did
                other = thread.submit(virtual_time.run, _fly(_silenced(config, fault), make_rig)).result()
        silent[number] = [finding for finding in findings_in(other) if finding.at_s >= fault.at_s]

    judged = score["judged"] | {
        "against_silence_s": round(score["judged"]["airborne_s"] - score["judged"]["outright_s"], 2),
        "touchdowns_against_silence": score["judged"]["touchdowns"] - score["judged"]["touchdowns_outright"],
    }
    weighed = (f if f.after_fault is None else _compared(f, silent[f.after_fault]) for f in findings)
    return score | tally(weighed) | {"judged": judged}


def _compared(finding: Finding, silent: list[Finding]) -> Finding:
    same = (finding.rule, finding.what, finding.aircraft)
    then = (other for other in silent if abs(other.at_s - finding.at_s) < _SAME_TIME_S)
    sizes = [other.size for other in then if (other.rule, other.what, other.aircraft) == same]
    no_worse = bool(sizes) and finding.size <= max(sizes) * (1 + _SAME_SHARE) + _SAME_SIZE
    return replace(finding, verdict="no worse than silence" if no_worse else "violation")


def _silenced(config: Config, fault: Fault) -> Config:
    sim, death = config.sim, Fault(at_s=fault.at_s, kind="computer_dies", aircraft=fault.aircraft)
    changed = {
        "faults": (*sim.faults, death),
        "against_silence": False,
        "fleet": sim.fleet.model_copy(update={"compare": False}),
    }
    return config.model_copy(update={"sim": sim.model_copy(update=changed)})


async def _fly(config: Config, make_rig: Callable[[Config], _Rig]) -> _Score:
    SPEAKER.set(UNHEARD)
    rig = make_rig(config)
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(config, rig.hardware, Path(folder))
        asyncio.get_running_loop().call_later(config.sim.time_limit_s, daemon.supervisor.shut_down)
        return (await rig.fly(daemon, Path(folder)))[1]
