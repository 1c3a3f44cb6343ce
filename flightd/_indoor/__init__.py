"""Flight without GPS: flightd supplies the position, and whatever else the aircraft lacks."""

from flightd._indoor.navigator import Navigator
from flightd._indoor.vehicles import AidedVehicle, SteeredVehicle

__all__ = ["AidedVehicle", "Navigator", "SteeredVehicle"]
