"""The checks before a flight, which the daemon and `flightd doctor` share. They judge, and ask nothing."""

from flightd._preflight._aircraft import check_aircraft
from flightd._preflight._disk import check_disk

__all__ = ["check_aircraft", "check_disk"]
