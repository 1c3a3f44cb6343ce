"""What drivers measure, whatever the aircraft. `t` is the monotonic time of the measurement."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict

from estimation.frames import Quaternion, Vec2, Vec3


@dataclass(frozen=True, slots=True)
class Stamped:
    """Base of every message."""

    t: float


@dataclass(frozen=True, slots=True)
class Attitude(Stamped):
    ned_from_body: Quaternion
    rates_frd: Vec3


@dataclass(frozen=True, slots=True)
class Position(Stamped):
    """Measured from the origin of the local frame, which is not home."""

    position_ned: Vec3
    velocity_ned: Vec3
    degraded: bool = False  # dead-reckoned through an outage: good enough to fly on, but not to map with


@dataclass(frozen=True, slots=True)
class Odometry(Stamped):
    """What an aircraft with no position knows of itself. Its yaw counts from anywhere, and drifts."""

    roll_pitch_yaw: Vec3
    velocity_m_s: Vec2 | None  # level: along the nose, and to its right
    height_m: float | None  # above whatever lies below
    flying: bool
    thrust: float | None = None  # as a share of its weight
    barometer_m: float | None = None  # from any level, and only when newly measured


@dataclass(frozen=True, slots=True)
class Pose(Stamped):
    position_ned: Vec3
    ned_from_body: Quaternion


@dataclass(frozen=True, slots=True)
class GlobalPosition(Stamped):
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float
    height_above_home_m: float
    velocity_ned: Vec3


@dataclass(frozen=True, slots=True)
class Accuracy(Stamped):
    """How far off the GPS says that it may be."""

    level_m: float  # one standard deviation


@dataclass(frozen=True, slots=True)
class GpsFix(Stamped):
    kind: str  # none, 2D, 3D, DGPS, RTK float, RTK fixed, static or PPP
    satellites: int | None


@dataclass(frozen=True, slots=True)
class Origin(Stamped):
    """Where on Earth the local frame starts."""

    lat_deg: float
    lon_deg: float
    alt_amsl_m: float


@dataclass(frozen=True, slots=True)
class Home(Stamped):
    """Where the aircraft returns to. The autopilot moves it at every arming."""

    position_ned: Vec3


@dataclass(frozen=True, slots=True)
class Battery(Stamped):
    """Either value is None when the aircraft does not measure it."""

    voltage_v: float | None
    remaining: float | None  # 0 to 1


class Airframe(StrEnum):
    MULTIROTOR = "multirotor"
    FIXED_WING = "fixed-wing"
    UNSUPPORTED = "unsupported"  # a firmware whose modes we do not know, or an aircraft that we do not fly


class Regime(StrEnum):
    """What a flight mode means to us."""

    OFFBOARD = "offboard"  # follows our setpoints
    TAKING_OFF = "taking off"  # a plane's mode for it
    RETURNING = "returning"
    LANDING = "landing"
    OTHER = "other"


@dataclass(frozen=True, slots=True)
class VehicleStatus(Stamped):
    airframe: Airframe
    mode: str  # the autopilot's own name for it
    regime: Regime
    armed: bool
    airborne: bool  # true also when armed and the aircraft has not said
    navigating: bool  # booted, and it trusts its position
    failsafe: bool  # the autopilot is running a failsafe of its own
    problem: str | None = None  # why it is not navigating, if more is known
    outputs_off: bool = False  # its safety switch has not been pressed
    arming_checks_fail: bool = False  # its own, for the mode that it is in
    unsupported: str | None = None  # what it is, if flightd can name it but does not fly it


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str
    value: float
    bits: int | None = None  # if it is a whole number


@dataclass(frozen=True, slots=True)
class Setup(Stamped):
    """An autopilot's firmware, and those of its parameters that a flight depends on."""

    read: bool = False  # since it booted. From then on, what is not here has gone unanswered
    version: tuple[int, int, int] | None = None
    protocol: int | None = None  # MAVLink's version
    parameters: tuple[Parameter, ...] = ()
    firmware: str = "ArduPilot"

    def value(self, *spellings: str) -> float | None:
        return next((each.value for each in self.parameters if each.name in spellings), None)


@dataclass(frozen=True, slots=True)
class VehicleText(Stamped):
    text: str
    warning: bool


@dataclass(frozen=True, slots=True)
class LinkHealth(Stamped):
    up: bool
    problem: str | None  # why it is down, and what to check
    packets: int
    noise_bytes: int
    round_trip_s: float | None
    vehicle_uptime_s: float | None  # infinite if the aircraft cannot tell
    dropped: int = 0  # datagrams that were cut short, foreign or out of date
    smoothed_round_trip_s: float | None = None  # `round_trip_s` is the shortest of late
    loss: float | None = None  # these two are shares, over the last ten seconds
    control_loss: float | None = None  # of control frames, or of their confirmations
    last_round_trip_s: float | None = None


@dataclass(frozen=True, slots=True)
class LinkBytes(Stamped):
    """Raw traffic, noise included."""

    __pydantic_config__ = ConfigDict(ser_json_bytes="hex")

    outgoing: bool
    data: bytes


@dataclass(frozen=True, slots=True)
class GimbalAttitude(Stamped):
    """Where the camera points. With no turn it looks along the nose."""

    orientation: Quaternion
    on_body: bool  # whether that is from the body's axes, or from level ones that turn with the nose


@dataclass(frozen=True, slots=True)
class Beacon(Stamped):
    """The GPS fix of something to follow. `t` is when it came."""

    system: int
    lat_deg: float
    lon_deg: float
    velocity_ned: Vec3 | None
    accuracy_m: float | None


@dataclass(frozen=True, slots=True)
class GamepadState(Stamped):
    problem: str | None  # why it cannot be read
    axes: tuple[float, ...] = ()  # each from -1 to 1
    buttons: tuple[int, ...] = ()  # those that are down


@dataclass(frozen=True, slots=True, eq=False)
class Frame(Stamped):
    """A picture, with `t` the middle of its exposure."""

    sequence: int
    bgr: NDArray[np.uint8]
