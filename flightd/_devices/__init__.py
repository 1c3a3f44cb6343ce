"""The drivers that a config can name, and what flightd adds to them."""

from flightd._devices._making import (
    make_config_camera,
    make_gamepad,
    make_leader,
    make_network,
    make_vehicle,
    pass_on_sightings,
)
from flightd._devices._table import DRIVERS, MOCAP_DRIVERS

__all__ = [
    "DRIVERS",
    "MOCAP_DRIVERS",
    "make_config_camera",
    "make_gamepad",
    "make_leader",
    "make_network",
    "make_vehicle",
    "pass_on_sightings",
]
