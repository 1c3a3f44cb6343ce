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


@dataclass(frozen=True, slots=True)
class TiltTarget(Stamped):
    """What the control layer asks of an aircraft that has no position loop."""

    roll: float
    pitch: float
    climb_m_s: float
    yaw_rate: float


Setpoint = PositionTarget | VelocityTarget
