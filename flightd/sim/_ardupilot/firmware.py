"""What the MAVLink port needs of a stand-in, be it ArduCopter or ArduPlane."""

from typing import Protocol

from flightd.sim._stand_in import FlownBy

BOOTED_S, FIX_S, ORIGIN_S = 3.0, 10.0, 20.0  # from power-on


class Firmware(Protocol):
    """Places are (north + east * j, down), as the autopilot believes them."""

    modes: dict[str, int]
    parameters: dict[str, float]
    mode: str
    chosen_by: FlownBy  # who last changed the mode
    uptime_s: float
    battery: float
    armed: bool
    landed: bool
    failsafe: bool
    fence_breached: bool
    jump: complex  # the error that a fault has put into its position
    home: tuple[complex, float]

    @property
    def place(self) -> tuple[complex, float]: ...

    @property
    def has_origin(self) -> bool: ...

    @property
    def has_position(self) -> bool: ...

    def set_mode(self, mode: str) -> bool:
        """As the pilot's switch does. Anyone else goes through `choose_mode`."""

    def arm_refusals(self) -> list[str]: ...

    def arm(self) -> None: ...

    def disarm(self) -> None: ...

    def run_failsafe(self, text: str, mode: str | None) -> None:
        """With no `mode` it only warns."""

    def reboot(self) -> None:
        """The motors stop, wherever it is."""

    def step(self, dt: float) -> None: ...


def choose_mode(firmware: Firmware, mode: str, who: FlownBy) -> bool:
    """Choosing the mode that is already in force changes nothing, not even whose it is."""
    changes, accepted = mode != firmware.mode, firmware.set_mode(mode)
    if changes and accepted:
        firmware.chosen_by = who
    return accepted
