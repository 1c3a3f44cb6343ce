"""What a mission can ask of an aircraft. `t` is when it was asked."""

from dataclasses import dataclass

from estimation.frames import Vec3
from estimation.state import Stamped


@dataclass(frozen=True, slots=True)
class PositionTarget(Stamped):
    """Fly to a point and stay there. With no `yaw`, the heading is held."""

    position_ned: Vec3
    speed_m_s: float
    yaw: float | None = None


@dataclass(frozen=True, slots=True)
class VelocityTarget(Stamped):
    """Fly at a velocity. With no `yaw`, the nose turns at `yaw_rate`."""

    velocity_ned: Vec3 = (0.0, 0.0, 0.0)
    yaw: float | None = None
    yaw_rate: float = 0.0
    acceleration_ned: Vec3 = (0.0, 0.0, 0.0)  # how the velocity is about to change, so that it need not lag


@dataclass(frozen=True, slots=True)
class BodyVelocity(Stamped):
    """What another program asks for, in level axes. `t` is when it asked or, failing that, when it came."""

    velocity_frd: Vec3
    yaw_rate: float
    heading: float | None = None  # of the forward axis; with none, the axes turn with the nose


@dataclass(frozen=True, slots=True)
class TiltTarget(Stamped):
    """What the control layer asks of an aircraft that has no position loop."""

    roll: float
    pitch: float
    climb_m_s: float
    yaw_rate: float


@dataclass(frozen=True, slots=True)
class ThrustTarget(Stamped):
    """What the control layer asks of an aircraft that does not hold its height either."""

    roll: float
    pitch: float
    thrust: float  # as a share of its weight
    yaw_rate: float


@dataclass(frozen=True, slots=True)
class LandingTarget(Stamped):
    """Where the pad is, for an autopilot that steers its own landing."""

    position_frd: Vec3


@dataclass(frozen=True, slots=True)
class GimbalTarget(Stamped):
    """Point the camera. Pitch is from level, and yaw from north."""

    pitch: float
    yaw: float


Aim = LandingTarget | GimbalTarget  # told to the aircraft beside a setpoint
Setpoint = PositionTarget | VelocityTarget
