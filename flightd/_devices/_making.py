"""Puts a config's devices together. Nothing is opened yet."""

import math
from typing import cast

from drivers.ardrone.settings import ArdroneSettings
from drivers.cameras import Camera, make_camera
from drivers.fleet.network import Network, ZenohNetwork
from drivers.gamepad import Gamepad, JoystickDevice
from drivers.links import OpenLink, make_link
from drivers.mavlink._guidance import Pace
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.leader import LeaderListener
from drivers.optitrack.settings import MocapSettings
from drivers.vehicle import Vehicle
from estimation.inputs import InputError
from estimation.sightings import PadSighting
from flightd import topics
from flightd._devices._table import DRIVERS, MOCAP_DRIVERS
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
from flightd._tables import Tables
from flightd._tables.wing import LeaderConfig
from flightd.bus import Bus

_ANYWHERE_DEG = MocapSettings.model_fields[
    "origin_deg"
].default  # an autopilot will not arm without an origin
_BY_LEAN_ALONE_S = 0.5  # in a room, it cannot be dead-reckoned for longer


def make_vehicle(config: Tables, open_link: OpenLink | None = None) -> Vehicle:
    """The aircraft, with whatever flightd must add for a mission to fly it. Nothing is opened yet."""
    driver, table, limits = DRIVERS[config.vehicle.driver], config.mocap_in_use, config.limits
    aircraft = driver.make(config.vehicle, open_link)
    if isinstance(aircraft, MavlinkVehicle):
        turn_rad_s = math.radians(limits.yaw_rate_deg_s)
        aircraft.pace = Pace(
            limits.climb_m_s, limits.descent_m_s, limits.acceleration_m_s2, limits.speed_m_s, turn_rad_s
        )
        if config.mission.start == "handover":
            aircraft.expect_handover()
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


def make_gamepad(config: Tables) -> Gamepad | None:
    return Gamepad(JoystickDevice(config.gamepad.device)) if config.gamepad else None


def make_network(config: Tables) -> Network | None:
    return ZenohNetwork(config.fleet) if config.fleet and config.fleet.reaches_out else None


def make_leader(leader: LeaderConfig | None, open_link: OpenLink | None = None) -> LeaderListener | None:
    """The radio to the leader, for the mission that has one."""
    if leader is None:
        return None
    return LeaderListener(open_link(leader.url) if open_link else make_link(leader.url, leader.baud), leader)


def make_config_camera(config: Tables, open_link: OpenLink = make_link) -> Camera:
    """The camera that `camera.source` names, which may be the aircraft's own."""
    if config.camera.source != "vehicle":
        return make_camera(config.camera)
    if not isinstance(config.vehicle, ArdroneSettings):
        raise InputError(
            f"camera.source: {config.vehicle.driver} carries no video. Name a device or a stream."
        )
    from drivers.ardrone.camera import ArdroneCamera  # it loads FFmpeg

    return ArdroneCamera(open_link(config.vehicle.link_urls()["video"]), config.camera.latency_s)
