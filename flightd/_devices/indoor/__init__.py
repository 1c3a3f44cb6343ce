"""Flight without GPS: flightd supplies the position, and whatever else the aircraft lacks."""

from flightd._devices.indoor._base import IndoorVehicle
from flightd._devices.indoor.navigator import MocapNavigator, Navigator, PadNavigator
from flightd._devices.indoor.throttled import Throttled
from flightd._devices.indoor.unlocated import UnlocatedVehicle
from flightd._devices.indoor.vehicles import AidedVehicle, SteeredVehicle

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
