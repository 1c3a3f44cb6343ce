"""AT commands, without I/O."""

import struct

# Bits 18, 20, 22, 24 and 28 are always set: without them an AR.Drone 1.0 is said to lose its trims.
_REF_BASE = 0x11540000
_REF_FLY, _REF_EMERGENCY = 1 << 9, 1 << 8

Argument = int | float | str
Command = tuple[Argument, ...]  # the name, then the arguments

FLAT_TRIM: Command = ("FTRIM",)
CLEAR_WATCHDOG: Command = ("COMWDG",)
CLEAR_ACK: Command = ("CTRL", 5, 0)
DUMP_CONFIG: Command = ("CTRL", 4, 0)
HOVER: Command = ("PCMD", 0, 0.0, 0.0, 0.0, 0.0)


def ref(*, fly: bool, toggle_emergency: bool = False) -> Command:
    """`fly` is a level: without it a flying drone lands. The toggle cuts the motors of one that is well."""
    return "REF", _REF_BASE | _REF_FLY * fly | _REF_EMERGENCY * toggle_emergency


def move(roll: float, pitch: float, climb: float, yaw_rate: float) -> Command:
    """Shares of the configured maxima, from -1 to 1. Positive is right, backward, up and clockwise."""
    return "PCMD", 1, *(min(max(float(share), -1.0), 1.0) for share in (roll, pitch, climb, yaw_rate))


def config(key: str, value: bool | Argument) -> Command:
    return "CONFIG", key, str(value).upper() if isinstance(value, bool) else str(value)


class Encoder:
    """Numbers commands as they are sent. It starts at 1, which makes the drone restart its count too."""

    def __init__(self) -> None:
        self._sequence = 0

    def encode(self, *commands: Command) -> bytes:
        """One datagram."""
        lines = []
        for name, *arguments in commands:
            self._sequence += 1
            lines.append(f"AT*{name}={','.join(map(_text, (self._sequence, *arguments)))}\r")
        return "".join(lines).encode("ascii")


def _text(argument: Argument) -> str:
    if isinstance(argument, float):  # its bits, read as a signed integer; adding zero turns -0.0 into 0.0
        return str(struct.unpack("<i", struct.pack("<f", argument + 0.0))[0])
    return f'"{argument}"' if isinstance(argument, str) else str(argument)
