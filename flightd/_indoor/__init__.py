"""Flight without GPS: flightd supplies the position, and whatever else the aircraft lacks."""

from flightd._indoor._base import IndoorVehicle
from flightd._indoor.navigator import MocapNavigator, Navigator, PadNavigator
from flightd._indoor.throttled import Throttled
from flightd._indoor.unlocated import UnlocatedVehicle
from flightd._indoor.vehicles import AidedVehicle, SteeredVehicle

__all__ = [
    "AidedVehicle",
    "IndoorVehicle",
    "MocapNavigator",
    "Navigator",
    "PadNavigator",
    "SteeredVehicle",
    "Throttled",
    "UnlocatedVehicle",
]
