"""What the supervisor needs from the driver of any aircraft."""

from collections.abc import Callable
from typing import Protocol

from estimation.inputs import Settings
from estimation.setpoints import Setpoint
from estimation.state import Stamped

Publish = Callable[[Stamped], None]


class CommandError(Exception):
    """A command did not have its effect."""


class RefusedError(CommandError):
    """The aircraft said no, which may mean "not yet". The message has its own reason, if it gave one."""


class NoAnswerError(CommandError):
    """The link is down, or the aircraft kept silent."""


class VehicleSettings(Settings):
    """What every driver's `[vehicle]` table has."""

    driver: str
    url: str


class Vehicle(Protocol):
    """Commands return once their effect is seen, raise `CommandError` otherwise, and can be cancelled."""

    @property
    def accepts(self) -> frozenset[type[Setpoint]]:
        """The kinds of setpoint that `send` takes."""

    async def run(self, publish: Publish) -> None:
        """Keep the link up for ever, and publish what the aircraft reports."""

    async def take_control(self) -> None:
        """Prepare the aircraft, and enter the mode in which it follows our setpoints."""

    async def arm(self) -> None: ...

    async def take_off(self, height_m: float) -> None:
        """Leave the ground. Returns when setpoints may follow, which can be below `height_m`."""

    async def return_home(self) -> None:
        """Start the flight home, which ends in a landing."""

    async def land(self) -> None:
        """Start a landing where the aircraft is."""

    def send(self, setpoint: Setpoint) -> None:
        """Pass a setpoint on now or never; nothing is kept for later."""
