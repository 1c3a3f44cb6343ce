"""What the MAVLink port needs of a stand-in, be it ArduCopter or ArduPlane."""

from typing import Protocol

BOOTED_S, FIX_S, ORIGIN_S = 3.0, 10.0, 20.0  # from power-on


class Firmware(Protocol):
    """Places are (north + east * j, down), as the autopilot believes them."""

    modes: dict[str, int]
    parameters: dict[str, float]
    mode: str
    uptime_s: float
    battery: float
    armed: bool
    landed: bool
    failsafe: bool
    jump: complex  # the error that a fault has put into its position
    home: tuple[complex, float]

    @property
    def place(self) -> tuple[complex, float]: ...

    @property
    def has_origin(self) -> bool: ...

    @property
    def has_position(self) -> bool: ...

    def set_mode(self, mode: str) -> bool: ...

    def arm_refusals(self) -> list[str]: ...

    def arm(self) -> None: ...

    def disarm(self) -> None: ...

    def run_failsafe(self, text: str, mode: str) -> None: ...

    def reboot(self) -> None:
        """The motors stop, wherever it is."""

    def step(self, dt: float) -> None: ...
