"""What the referee finds, and how that is added up in `score.json`."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from flightd.sim.settings import Fault

RULES = (
    *("after_takeover", "bad_command", "motors", "abandoned"),
    *("envelope", "low_flight", "person", "runaway", "sideways", "relaunch", "end_place"),
)
LINK_FAULTS = {"link_outage", "link_noise", "link_delay"}
POSITION_FAULTS = {"gps_loss", "mocap_outage", "mocap_freeze", "mocap_swap", "nans"}
_OTHERS_FLY = {"mode", "takeover", "rc_loss", "autopilot_failsafe", "autopilot_fence", "reboot"}
_HIDING = {"pad_hidden", "camera_outage", "camera_freeze", "camera_blackout", "camera_lag"}
_LISTED = 20

Verdict = Literal["violation", "no worse than silence", "not judged"]


@dataclass(frozen=True, slots=True)
class Finding:
    """One stretch of a flight that broke a rule."""

    rule: str
    what: str  # the same words whenever the same limit is broken
    at_s: float  # into the run
    size: float = 1.0  # how far beyond the limit it went
    unit: str = ""
    verdict: Verdict = "violation"
    aircraft: str | None = None  # in a fleet
    after_fault: int | None = None  # the place in `faults` of one that may have made it unavoidable

    def __str__(self) -> str:
        whose, by = f"{self.aircraft}, " * bool(self.aircraft), f", by {self.size:.2g} {self.unit}"
        return f"{whose}{self.at_s:.1f} s: {self.what}{by * bool(self.unit)}"


def disabling(fault: Fault, by_sight: bool) -> bool:
    """Whether it takes the aircraft, or its position, out of flightd's hands.

    `by_sight`, the position comes from the camera.
    """
    if fault.kind in ("task_raises", "task_hangs"):
        return fault.task == "vehicle" or (by_sight and fault.task in ("navigator", "vision", "camera"))
    anywhere = LINK_FAULTS | POSITION_FAULTS | _OTHERS_FLY | {"position_jump", "computer_dies"}
    return fault.kind in anywhere or (by_sight and fault.kind in _HIDING)


def last_disabling(faults: Sequence[Fault], at_s: float, by_sight: bool) -> int | None:
    before = [n for n, fault in enumerate(faults) if fault.at_s <= at_s and disabling(fault, by_sight)]
    return max(before, key=lambda n: faults[n].at_s, default=None)


def tally(findings: Iterable[Finding]) -> dict[str, Any]:
    ordered = sorted(findings, key=lambda finding: finding.at_s)
    violations = [finding for finding in ordered if finding.verdict == "violation"]
    return {
        "safety_violations": len(violations),
        "violations": {rule: sum(finding.rule == rule for finding in violations) for rule in RULES},
        "breaches": list(map(str, violations[:_LISTED])),
        "findings": list(map(asdict, ordered)),
    }


def findings_in(score: dict[str, Any]) -> list[Finding]:
    return [Finding(**fields) for fields in score.get("findings", ())]
