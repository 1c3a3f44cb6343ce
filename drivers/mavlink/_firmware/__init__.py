"""What differs between autopilots: `base` is the interface, and each firmware has its modules."""

from functools import cache

from drivers.mavlink._firmware.ardupilot import Ardupilot
from drivers.mavlink._firmware.base import Firmware, Heartbeat
from drivers.mavlink._firmware.px4 import Px4
from drivers.mavlink.codec import dialect

__all__ = ["UNKNOWN", "Firmware", "Heartbeat", "firmware_named", "firmware_of", "other_owner"]

UNKNOWN = Firmware(dialect.MAV_TYPE_GENERIC)

_KNOWN: dict[int, type[Firmware]] = {
    dialect.MAV_AUTOPILOT_ARDUPILOTMEGA: Ardupilot,
    dialect.MAV_AUTOPILOT_PX4: Px4,
}


def firmware_of(heartbeat: Heartbeat) -> Firmware:
    """Mode numbers mean different things on each firmware, so one that we do not know gets no commands."""
    return _firmware(heartbeat.autopilot, heartbeat.type)


def firmware_named(name: str) -> type[Firmware]:
    return next((known for known in _KNOWN.values() if known.name == name), Firmware)


def other_owner(parameter: str, firmware: str) -> str | None:
    """The firmware whose parameter this is, if that is known to be another. One config may serve both."""
    others = (known for known in _KNOWN.values() if known.name != firmware)
    return next((other.name for other in others if parameter.startswith(other.own_prefixes)), None)


@cache
def _firmware(autopilot: int, vehicle_type: int) -> Firmware:
    return _KNOWN.get(autopilot, Firmware)(vehicle_type)
