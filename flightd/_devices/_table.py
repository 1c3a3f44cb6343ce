"""The tables of drivers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from control.thrust import SLOW_LINK_S
from drivers.ardrone.driver import ArdroneVehicle
from drivers.ardrone.settings import ArdroneSettings
from drivers.links import OpenLink
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.mikrokopter.driver import MikrokopterVehicle
from drivers.mikrokopter.settings import MikrokopterSettings
from drivers.optitrack import Mocap
from drivers.optitrack.driver import NatNetMocap
from drivers.optitrack.labview import LabviewMocap
from drivers.optitrack.settings import LabviewSettings, MocapSettings, NatNetSettings
from drivers.vehicle import Traits, VehicleSettings
from estimation.setpoints import ThrustTarget, VelocityTarget
from estimation.state import Stamped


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
