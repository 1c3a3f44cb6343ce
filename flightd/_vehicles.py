"""The table of vehicle drivers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from drivers.links import Link
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.vehicle import Vehicle, VehicleSettings


class Driver(NamedTuple):
    settings: type[VehicleSettings]
    make: Callable[[Any, Link | None], Vehicle]


DRIVERS = {
    "mavlink": Driver(MavlinkSettings, MavlinkVehicle.from_settings),
}


def make_vehicle(settings: VehicleSettings, link: Link | None = None) -> Vehicle:
    """The driver, on `link` or else on the link that the settings name. Nothing is opened yet."""
    return DRIVERS[settings.driver].make(settings, link)
