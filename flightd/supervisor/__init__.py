"""The only door to the aircraft."""

from flightd._tables.mission import Start
from flightd.supervisor._failsafes import FailsafeSettings
from flightd.supervisor._launches import LaunchRecord
from flightd.supervisor._situation import Outcome
from flightd.supervisor._supervisor import TICK_S, Supervisor

__all__ = ["TICK_S", "FailsafeSettings", "LaunchRecord", "Outcome", "Start", "Supervisor"]
