"""Navdata datagrams, without I/O."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from estimation.frames import Vec3

WAKE = b"\x01\x00\x00\x00"
DEMO_TAG, TIME_TAG = 0, 1

_MAGICS = (0x55667788, 0x55667789)
_CHECKSUM_TAG = 0xFFFF
_HEADER = struct.Struct("<4I")
_BLOCK = struct.Struct("<HH")
_DEMO = struct.Struct("<II3fi3f")


class NavdataError(ValueError):
    """A datagram that is cut short, damaged or not navdata."""


class Flag(IntFlag):
    """The state bits that matter to us."""

    FLYING = 1 << 0
    COMMAND_ACK = 1 << 6
    BOOTSTRAP = 1 << 11
    MOTOR_PROBLEM = 1 << 12
    SOFTWARE_FAULT = 1 << 14
    BATTERY_TOO_LOW = 1 << 15
    ANGLES_OUT_OF_RANGE = 1 << 19
    TOO_MUCH_WIND = 1 << 20
    ULTRASOUND_DEAF = 1 << 21
    CUT_OUT = 1 << 22
    LINK_WATCHDOG = 1 << 30
    EMERGENCY = 1 << 31


class Stage(IntEnum):
    """The major control state."""

    DEFAULT = 0
    INIT = 1
    LANDED = 2
    FLYING = 3
    HOVERING = 4
    TEST = 5
    TAKING_OFF = 6
    GOING_TO_HOVER = 7
    LANDING = 8
    LOOPING = 9


@dataclass(frozen=True, slots=True)
class Demo:
    stage: int  # a `Stage`, unless the firmware has more
    battery_percent: int
    roll_pitch_yaw: Vec3
    altitude_m: float
    velocity_m_s: Vec3  # forward, right and down; the last is zero in every capture


@dataclass(frozen=True, slots=True)
class Navdata:
    state: Flag
    sequence: int
    blocks: tuple[tuple[int, int], ...]  # the tag and size of each
    demo: Demo | None  # a drone in bootstrap sends neither this nor the time
    time_s: float | None  # on the drone's clock, which wraps every 2048 s


def decode(data: bytes) -> Navdata:
    """One datagram. Raises `NavdataError` unless all of it is there and its checksum holds."""
    if len(data) < _HEADER.size or (header := _HEADER.unpack_from(data))[0] not in _MAGICS:
        raise NavdataError("not AR.Drone navdata")
    bodies: dict[int, bytes] = {}
    blocks, at = [], _HEADER.size
    while _CHECKSUM_TAG not in bodies:
        if at + _BLOCK.size > len(data):
            raise NavdataError("cut short before its checksum")
        tag, size = _BLOCK.unpack_from(data, at)
        if size < _BLOCK.size or at + size > len(data):
            raise NavdataError(f"cut short or damaged in block {tag}")
        bodies[tag] = data[at + _BLOCK.size : at + size]
        blocks.append((tag, size))
        at += size
    if bodies[_CHECKSUM_TAG] != sum(data[: at - size]).to_bytes(4, "little"):
        raise NavdataError("its checksum is wrong")

    stamp = int.from_bytes(bodies[TIME_TAG][:4], "little") if TIME_TAG in bodies else None
    time_s = None if stamp is None else (stamp >> 21) + (stamp & 0x1FFFFF) / 1e6
    demo = _demo(bodies[DEMO_TAG]) if DEMO_TAG in bodies else None
    return Navdata(Flag(header[1]), header[2], tuple(blocks), demo, time_s)


def _demo(body: bytes) -> Demo:
    """Parrot's comments give millivolts and centimetres; the captures show percent and millimetres."""
    if len(body) < _DEMO.size or not all(map(math.isfinite, fields := _DEMO.unpack_from(body))):
        raise NavdataError("its demo block is damaged")
    control, battery, pitch, roll, yaw, altitude_mm, forward, right, down = fields
    angles = math.radians(roll / 1000), math.radians(pitch / 1000), math.radians(yaw / 1000)
    return Demo(
        control >> 16, battery, angles, altitude_mm / 1000, (forward / 1000, right / 1000, down / 1000)
    )
