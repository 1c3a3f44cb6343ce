"""The tables of drivers, and how a config's devices are put together."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from drivers.ardrone.camera import ArdroneCamera
from drivers.ardrone.driver import ArdroneVehicle
from drivers.ardrone.settings import ArdroneSettings
from drivers.cameras import Camera, make_camera
from drivers.links import OpenLink, make_link
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.optitrack import Mocap
from drivers.optitrack.driver import NatNetMocap
from drivers.optitrack.labview import LabviewMocap
from drivers.optitrack.settings import LabviewSettings, MocapSettings, NatNetSettings
from drivers.vehicle import Aircraft, ExternallyNavigated, TiltVehicle, Vehicle, VehicleSettings
from estimation.inputs import InputError
from estimation.setpoints import TiltTarget
from estimation.state import Stamped
from flightd._indoor import AidedVehicle, Navigator, SteeredVehicle

if TYPE_CHECKING:
    from flightd.config import Config


class Driver(NamedTuple):
    settings: type[VehicleSettings]
    make: Callable[[Any, OpenLink | None], Aircraft]
    accepts: frozenset[type[Stamped]]


class MocapDriver(NamedTuple):
    settings: type[MocapSettings]
    make: Callable[[Any, OpenLink | None], Mocap]


DRIVERS = {
    "mavlink": Driver(MavlinkSettings, MavlinkVehicle.from_settings, MavlinkVehicle.accepts),
    "ardrone": Driver(ArdroneSettings, ArdroneVehicle.from_settings, ArdroneVehicle.accepts),
}
MOCAP_DRIVERS = {
    "natnet": MocapDriver(NatNetSettings, NatNetMocap.from_settings),
    "labview": MocapDriver(LabviewSettings, LabviewMocap.from_settings),
}


def check_devices(config: Config) -> None:
    """Refuse a pairing that cannot work. Nothing is opened."""
    driver, reckoning = config.vehicle.driver, config.navigation.mode == "dead_reckoning"
    steered = TiltTarget in DRIVERS[driver].accepts
    if steered and config.mocap is None and not reckoning:
        raise InputError(
            f"mocap: missing, and {driver} has no position of its own. "
            'Add it, or set navigation.mode = "dead_reckoning".'
        )
    if reckoning and not steered:
        raise InputError(
            f"navigation.mode: {driver} flies by its own filter, so flightd cannot dead-reckon it."
        )
    if config.camera.source != "sim":
        make_config_camera(config)


def make_vehicle(config: Config, open_link: OpenLink | None = None) -> Vehicle:
    """The aircraft, with whatever flightd must add for a mission to fly it. Nothing is opened yet."""
    aircraft = DRIVERS[config.vehicle.driver].make(config.vehicle, open_link)
    table = config.mocap_in_use
    mocap = None if table is None else MOCAP_DRIVERS[table.driver].make(table, open_link)
    if TiltTarget in aircraft.accepts:
        navigator = Navigator(config.navigation, mocap)
        return SteeredVehicle(cast(TiltVehicle, aircraft), navigator, config.limits, config.control)
    if table is not None:
        navigator = Navigator(config.navigation, mocap)
        return AidedVehicle(cast(ExternallyNavigated, aircraft), navigator, config.limits, table.origin_deg)
    return cast(Vehicle, aircraft)


def make_config_camera(config: Config, open_link: OpenLink = make_link) -> Camera:
    """The camera that `camera.source` names, which may be the aircraft's own."""
    if config.camera.source != "vehicle":
        return make_camera(config.camera)
    if not isinstance(config.vehicle, ArdroneSettings):
        raise InputError(
            f"camera.source: {config.vehicle.driver} carries no video. Name a device or a stream."
        )
    return ArdroneCamera(open_link(config.vehicle.link_urls()["video"]), config.camera.latency_s)
