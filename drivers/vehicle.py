"""What the supervisor needs from the driver of any aircraft."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from estimation.frames import Vec2
from estimation.inputs import Settings
from estimation.setpoints import Aim, Setpoint, ThrustTarget, TiltTarget
from estimation.state import Airframe, Pose, Position, Stamped, VehicleStatus
from estimation.wings import WingTarget

Publish = Callable[[Stamped], None]

_CARRIED_M_S = 0.7  # a slow walk, and more than a GPS shows at rest


class CommandError(Exception):
    """A command did not have its effect."""


class RefusedError(CommandError):
    """The aircraft said no, which may mean "not yet". The message has its own reason, if it gave one."""


class HinderedError(RefusedError):
    """A refusal that only a person can mend, who may then have a hand on the aircraft."""


class NoAnswerError(CommandError):
    """The link is down, or the aircraft kept silent."""


def hands_on(status: VehicleStatus, own: Position | None) -> str | None:
    """What shows that a person is handling the aircraft, or has yet to."""
    if status.outputs_off:
        return "the autopilot's outputs are off; press its safety switch, and stand clear"
    on_its_wheels = status.airframe is Airframe.FIXED_WING and not status.airborne
    if on_its_wheels and own is not None and math.hypot(*own.velocity_ned[:2]) > _CARRIED_M_S:
        return "the plane is moving on the ground; put it where it is to take off, and stand clear"
    return None


class VehicleSettings(Settings):
    """What every driver's `[vehicle]` table has."""

    driver: str
    url: str


@dataclass(frozen=True, slots=True)
class Traits:
    """What a kind of aircraft can be left to do. The defaults are ArduPilot's."""

    piloted: bool = True  # someone else can change its mode
    hovers: bool = True  # it keeps its place with nobody steering
    slowest_link_s: float = math.inf  # the longest round trip over which it can be steered


class Aircraft(Protocol):
    """Commands return once their effect is seen, raise `CommandError` otherwise, and can be cancelled."""

    @property
    def accepts(self) -> frozenset[type[Stamped]]:
        """The kinds of setpoint that it takes."""

    async def run(self, publish: Publish) -> None:
        """Keep the link up for ever, and publish what the aircraft reports."""

    async def take_control(self) -> None:
        """Prepare the aircraft, and enter the mode in which it follows our setpoints."""

    async def arm(self) -> None: ...

    async def take_off(self, height_m: float) -> None:
        """Leave the ground. Returns when setpoints may follow, which can be far from `height_m`."""

    async def land(self) -> None:
        """Start a landing where the aircraft is."""


class TiltVehicle(Aircraft, Protocol):
    """An aircraft with no position of its own. It publishes `Odometry`."""

    def send(self, setpoint: TiltTarget) -> None:
        """Follow this for a moment. With no newer one, the aircraft levels."""


class ThrustVehicle(Protocol):
    """An aircraft that only keeps an attitude, and that its pilot hands over in the air.

    It is an `Aircraft` in all but landing, and publishes `Odometry` with its thrust and its barometer.
    """

    @property
    def accepts(self) -> frozenset[type[Stamped]]: ...

    async def run(self, publish: Publish) -> None: ...

    async def take_control(self) -> None: ...

    async def arm(self) -> None: ...

    async def take_off(self, height_m: float) -> None: ...

    def send(self, setpoint: ThrustTarget) -> None: ...

    def give_back(self) -> None:
        """Stop steering, and leave it to the pilot."""


class Vehicle(Aircraft, Protocol):
    """An aircraft that a mission can fly. It publishes `Position` and `Attitude`."""

    @property
    def response_s(self) -> float:
        """About how long its velocity takes to follow a target."""

    @property
    def self_reliant(self) -> bool:
        """Whether it can hold and return when the daemon has stopped."""

    async def return_home(self) -> None:
        """Start the flight home, which ends in a landing."""

    def send(self, setpoint: Setpoint) -> None:
        """Pass a setpoint on now or never; nothing is kept for later."""


class ExternallyNavigated(Vehicle, Protocol):
    """A vehicle that can take its position from us."""

    def send_pose(self, pose: Pose, origin_deg: Vec2) -> None:
        """`origin_deg` is where on Earth to say that the pose's frame starts, if the autopilot must know."""


@runtime_checkable
class Aiming(Protocol):
    """A vehicle that can be told where something is."""

    def aim(self, target: Aim) -> None:
        """Now or never, as a setpoint."""


@runtime_checkable
class Sounding(Protocol):
    """A vehicle that can warn those who stand near it."""

    def sound_warning(self) -> bool:
        """For about a second. Returns whether it could be asked to."""


@runtime_checkable
class Winged(Protocol):
    """A vehicle that may be a plane. Its `take_off` only starts the run, and its return ends in a circle."""

    def bank(self, target: WingTarget) -> None:
        """Now or never. A few seconds after the last one, the autopilot circles by itself."""

    async def climb_out(self) -> None:
        """Wait until a take-off is high enough to turn, or has been called off."""

    async def disarm(self) -> None:
        """The autopilot refuses this in the air."""
