"""The only door to the aircraft."""

from flightd.supervisor._authority import Start
from flightd.supervisor._failsafes import FailsafeSettings
from flightd.supervisor._launches import LaunchRecord
from flightd.supervisor._machine import TICK_S, Supervisor
from flightd.supervisor._outcome import Outcome

__all__ = ["TICK_S", "FailsafeSettings", "LaunchRecord", "Outcome", "Start", "Supervisor"]
