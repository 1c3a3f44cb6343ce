"""The tables of drivers, and how a config's devices are put together."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from control.thrust import SLOW_LINK_S
from drivers.ardrone.driver import ArdroneVehicle
from drivers.ardrone.settings import ArdroneSettings
from drivers.cameras import Camera, make_camera
from drivers.fleet.network import Network, ZenohNetwork
from drivers.gamepad import Gamepad, JoystickDevice
from drivers.links import OpenLink, make_link
from drivers.mavlink._guidance import Pace
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.leader import LeaderListener
from drivers.mavlink.settings import MavlinkSettings
from drivers.mikrokopter.driver import MikrokopterVehicle
from drivers.mikrokopter.settings import MikrokopterSettings
from drivers.optitrack import Mocap
from drivers.optitrack.driver import NatNetMocap
from drivers.optitrack.labview import LabviewMocap
from drivers.optitrack.settings import LabviewSettings, MocapSettings, NatNetSettings
from drivers.vehicle import Traits, Vehicle, VehicleSettings
from estimation.inputs import InputError
from estimation.setpoints import ThrustTarget, VelocityTarget
from estimation.sightings import PadSighting
from estimation.state import Airframe, Stamped
from estimation.wings import WingTarget
from flightd import topics
from flightd._devices.indoor import (
    AidedVehicle,
    IndoorVehicle,
    MocapNavigator,
    Navigator,
    PadNavigator,
    SteeredVehicle,
    Throttled,
    UnlocatedVehicle,
)
from flightd.bus import Bus

if TYPE_CHECKING:
    from flightd.config import Config
    from flightd.missions.base import Mission

_ANYWHERE_DEG = MocapSettings.model_fields[
    "origin_deg"
].default  # an autopilot will not arm without an origin
_BY_LEAN_ALONE_S = 0.5  # in a room, it cannot be dead-reckoned for longer


class Driver(NamedTuple):
    settings: type[VehicleSettings]
    make: Callable[[Any, OpenLink | None], Any]
    accepts: frozenset[type[Stamped]]
    control_hz: float = 30.0
    measures_speed: bool = False
    traits: Traits = Traits()

    @property
    def steered(self) -> bool:
        """Whether our loops must fly it."""
        return VelocityTarget not in self.accepts

    @property
    def handed_over(self) -> bool:
        """Whether it needs its pilot to get into the air."""
        return ThrustTarget in self.accepts


class MocapDriver(NamedTuple):
    settings: type[MocapSettings]
    make: Callable[[Any, OpenLink | None], Mocap]


DRIVERS = {
    "mavlink": Driver(MavlinkSettings, MavlinkVehicle.from_settings, MavlinkVehicle.accepts),
    "ardrone": Driver(
        ArdroneSettings,
        ArdroneVehicle.from_settings,
        ArdroneVehicle.accepts,
        measures_speed=True,
        traits=Traits(piloted=False, slowest_link_s=0.6),
    ),
    "mikrokopter": Driver(
        MikrokopterSettings,
        MikrokopterVehicle.from_settings,
        MikrokopterVehicle.accepts,
        control_hz=50.0,
        traits=Traits(hovers=False, slowest_link_s=SLOW_LINK_S),
    ),
}
MOCAP_DRIVERS = {
    "natnet": MocapDriver(NatNetSettings, NatNetMocap.from_settings),
    "labview": MocapDriver(LabviewSettings, LabviewMocap.from_settings),
}


def default_navigation(driver: str, mission: type[Mission]) -> str:
    """With no [mocap] and no navigation.mode: what this aircraft can best fly this mission by."""
    if not DRIVERS[driver].steered:
        return "mocap"
    if not mission.needs_position:
        return "none"
    if mission.relative and DRIVERS[driver].measures_speed:
        return "dead_reckoning"
    return "pad" if mission.sees == "pad" else "mocap"


def check_devices(config: Config, mission: type[Mission]) -> None:
    """Refuse a pairing that cannot work. Nothing is opened."""
    name, kind, mode = config.vehicle.driver, config.mission.kind, config.navigation.mode
    driver = DRIVERS[name]
    if mission.airframe is Airframe.FIXED_WING and WingTarget not in driver.accepts:
        raise InputError(f"vehicle.driver: {kind} needs a plane, which {name} cannot fly.")
    if mission.airframe is Airframe.FIXED_WING and config.indoors:
        raise InputError(f"mission.kind: {kind} flies by GPS. Remove [mocap] and navigation.mode.")
    if driver.steered and config.mocap is None and mode == "mocap":
        otherwise = ', or set navigation.mode = "dead_reckoning"' * driver.measures_speed
        raise InputError(f"mocap: missing, and {name} has no position of its own. Add it{otherwise}.")
    if mode in ("dead_reckoning", "none") and not driver.steered:
        raise InputError(
            f"navigation.mode: {name} flies by its own filter, so flightd cannot dead-reckon it."
        )
    if mode == "dead_reckoning" and not driver.measures_speed:
        raise InputError(
            f"navigation.mode: {name} does not measure its speed, so it cannot be dead-reckoned."
        )
    if (mode == "pad" and mission.sees != "pad") or (mode == "none" and mission.needs_position):
        raise InputError(f'navigation.mode: {kind} cannot be flown with "{mode}".')
    if mission.sees is not None and config.camera.source == "none":
        raise InputError(f'camera.source: {kind} needs a camera, so it cannot be "none".')
    if config.gamepad is not None and mission.airframe is not Airframe.MULTIROTOR:
        raise InputError("gamepad: it can fly only a multirotor.")
    if config.camera.source != "sim":
        make_config_camera(config)
    if config.fleet is not None and not config.fleet.reaches_out and config.vehicle.url != "sim":
        raise InputError('fleet: it reaches nobody. Give listen or connect, such as ["tcp/HOST:7447"].')
    make_network(config)


def make_vehicle(config: Config, open_link: OpenLink | None = None) -> Vehicle:
    """The aircraft, with whatever flightd must add for a mission to fly it. Nothing is opened yet."""
    driver, table, limits = DRIVERS[config.vehicle.driver], config.mocap_in_use, config.limits
    aircraft = driver.make(config.vehicle, open_link)
    if isinstance(aircraft, MavlinkVehicle):
        aircraft.pace = Pace(limits.climb_m_s, limits.descent_m_s, limits.acceleration_m_s2)
    if not (driver.steered or config.indoors):
        return cast(Vehicle, aircraft)
    if config.navigation.mode == "none":
        tilted = Throttled(aircraft) if driver.handed_over else aircraft
        full_speed_m_s = config.gamepad.speed_m_s if config.gamepad else limits.speed_m_s
        return UnlocatedVehicle(tilted, limits, full_speed_m_s, config.control.max_tilt_deg)

    mocap = MOCAP_DRIVERS[table.driver].make(table, open_link) if table else None
    navigation = config.navigation
    if mocap is not None and not driver.traits.hovers:
        bridged_s = min(navigation.dead_reckon_s, _BY_LEAN_ALONE_S)
        navigation = navigation.model_copy(update={"dead_reckon_s": bridged_s})
    navigator: Navigator = (
        PadNavigator(navigation) if config.navigation.mode == "pad" else MocapNavigator(navigation, mocap)
    )
    if not driver.steered:
        return AidedVehicle(aircraft, navigator, limits, table.origin_deg if table else _ANYWHERE_DEG)

    def climb_m_s() -> float | None:
        estimate = navigator.estimate()
        return None if estimate is None or navigator.in_outage(estimate) else -estimate.velocity_ned[2]

    tilted = Throttled(aircraft, climb_m_s) if driver.handed_over else aircraft
    # In wind, a blind landing drifts tens of metres. Under a ceiling, the leap to the pilot's gas is worse.
    give_back = tilted.give_back if driver.handed_over and mocap is None else None
    return SteeredVehicle(
        tilted, navigator, limits, config.control, driver.control_hz, driver.traits, give_back
    )


async def pass_on_sightings(bus: Bus, vehicle: Vehicle) -> None:
    """For ever, to a vehicle that navigates by the pad."""
    sightings = bus.subscribe(topics.PAD, size=10)
    while True:
        seen = await sightings.get()
        assert isinstance(vehicle, IndoorVehicle) and isinstance(seen, PadSighting)
        vehicle.see(seen)


def make_gamepad(config: Config) -> Gamepad | None:
    return Gamepad(JoystickDevice(config.gamepad.device)) if config.gamepad else None


def make_network(config: Config) -> Network | None:
    return ZenohNetwork(config.fleet) if config.fleet and config.fleet.reaches_out else None


def make_leader(config: Config, open_link: OpenLink | None = None) -> LeaderListener | None:
    """The radio to the leader, for the mission that has one."""
    if (leader := config.leader_in_use) is None:
        return None
    return LeaderListener(open_link(leader.url) if open_link else make_link(leader.url, leader.baud), leader)


def make_config_camera(config: Config, open_link: OpenLink = make_link) -> Camera:
    """The camera that `camera.source` names, which may be the aircraft's own."""
    if config.camera.source != "vehicle":
        return make_camera(config.camera)
    if not isinstance(config.vehicle, ArdroneSettings):
        raise InputError(
            f"camera.source: {config.vehicle.driver} carries no video. Name a device or a stream."
        )
    from drivers.ardrone.camera import ArdroneCamera  # it loads FFmpeg

    return ArdroneCamera(open_link(config.vehicle.link_urls()["video"]), config.camera.latency_s)
