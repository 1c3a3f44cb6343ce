"""Tries what a config names. Nothing here arms, changes a mode or writes a setting."""

from flightd._tools.doctor._examine import examine
from flightd.topics import Finding, Verdict

__all__ = ["Finding", "Verdict", "examine"]
