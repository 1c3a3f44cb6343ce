"""The messages of fixed-wing flight, alone or behind a leader."""

from dataclasses import dataclass

from estimation.frames import Vec2, Vec3
from estimation.state import Attitude, GlobalPosition, Stamped

GRAVITY_M_S2 = 9.80665


@dataclass(frozen=True, slots=True)
class AirData(Stamped):
    """The barometer is not here: it is what the autopilot makes the height in `Position` from."""

    airspeed_m_s: float
    throttle: float  # 0 to 1


@dataclass(frozen=True, slots=True)
class LeaderReport(Stamped):
    """What the leader measured of itself, on our clock."""

    measurement: Attitude | GlobalPosition | AirData


@dataclass(frozen=True, slots=True)
class LeaderPose(Stamped):
    """The leader in the camera's optical frame, as seen or as expected.

    The covariance is of the position, then of a small rotation about the camera's axes.
    """

    position_m: Vec3
    camera_from_leader: tuple[Vec3, ...]  # 3 x 3, by rows
    covariance: tuple[tuple[float, ...], ...]  # 6 x 6


@dataclass(frozen=True, slots=True)
class WingState:
    position_ned: Vec3
    velocity_ned: Vec3
    roll_pitch_yaw: Vec3
    airspeed_m_s: float  # as its own sensor would read, without the noise


@dataclass(frozen=True, slots=True)
class LeaderState(WingState):
    position_frd_m: Vec3  # in the follower's body frame
    locked: bool  # the camera has been following it
    age_s: float  # since the radio or the camera last placed it


@dataclass(frozen=True, slots=True)
class WingEstimate(Stamped):
    own: WingState
    throttle: float
    wind_ne: Vec2  # the air's mean velocity
    leader: LeaderState | None = None


@dataclass(frozen=True, slots=True)
class WingTarget(Stamped):
    """A setpoint. The autopilot holds its own height and speed with whatever is left None."""

    roll: float
    pitch: float | None = None
    throttle: float | None = None  # 0 to 1
