"""Turns a test into a finding."""

from flightd.topics import Finding, Verdict


def judged(subject: str, found: str, good: bool, remedy: str, otherwise: Verdict = Verdict.FAIL) -> Finding:
    return Finding(Verdict.OK, subject, found) if good else Finding(otherwise, subject, f"{found}; {remedy}")
