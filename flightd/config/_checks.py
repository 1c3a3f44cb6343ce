"""What can be known to be wrong with a valid config, before anything is opened."""

import contextlib
import math

from drivers.mavlink.settings import MavlinkSettings
from estimation.inputs import InputError
from estimation.state import Airframe
from estimation.wings import WingTarget
from flightd._devices import DRIVERS, make_config_camera, make_network
from flightd._tables.vision import LensAwaitedError
from flightd.airspace import Airspace
from flightd.config._model import Config
from flightd.missions import MISSIONS
from flightd.missions.base import Mission
from vision._objects import ObjectFinder


def check(config: Config) -> None:
    if config.camera.size_px is not None:
        with contextlib.suppress(LensAwaitedError):
            config.camera.lens.scaled_to(*config.camera.size_px)
    # Reading them checks them.
    _ = config.web.token, isinstance(vehicle := config.vehicle, MavlinkSettings) and vehicle.signing_key
    if config.detector.model is not None or config.map.detector == "objects":
        ObjectFinder(config.detector)
    _check_devices(config, MISSIONS[config.mission.kind])
    _check_fence(config)
    with contextlib.suppress(LensAwaitedError):  # it is checked again once there is a lens
        MISSIONS[config.mission.kind].check(config)


def _check_fence(config: Config) -> None:
    zones, fence = MISSIONS[config.mission.kind].zones(config), config.fence
    if config.indoors and any(zone.in_degrees for zone in zones):
        raise InputError("fence: indoors there is no latitude. Give the zones in metres.")
    if config.navigation.mode == "none" and (zones or fence.ceiling_m or fence.floor_m is not None):
        raise InputError("fence: it cannot be kept with no position. Add [mocap], or remove it.")
    in_metres = [zone for zone in zones if not zone.in_degrees and fence.zones_from == "launch"]
    Airspace(config.limits, (0.0, 0.0, 0.0), fence, in_metres).check_launch()
    height_m = config.mission.flies_at_m
    if height_m and not (fence.floor_m or -math.inf) < height_m < (fence.ceiling_m or math.inf):
        raise InputError(
            f"fence: the mission flies at {height_m:g} m, which is not between floor_m and ceiling_m."
        )


def _check_devices(config: Config, mission: type[Mission]) -> None:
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
