"""What a check finds, be it `flightd doctor`'s or the daemon's before a flight."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    WAIT = "wait"  # it keeps the aircraft on the ground, and may pass by itself
    FAIL = "FAIL"  # it keeps the aircraft on the ground until a person mends it


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    subject: str
    text: str  # what was found and, unless all is well, how to mend it


def judged(subject: str, found: str, good: bool, remedy: str, otherwise: Verdict = Verdict.FAIL) -> Finding:
    return Finding(Verdict.OK, subject, found) if good else Finding(otherwise, subject, f"{found}; {remedy}")
