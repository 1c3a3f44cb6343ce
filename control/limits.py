"""The envelope that every setpoint must keep to."""

import math
from dataclasses import replace

from estimation.frames import Vec3
from estimation.inputs import Positive, Settings
from estimation.setpoints import PositionTarget, Setpoint


class Limits(Settings):
    """Speeds, and a cylinder around the launch point."""

    speed_m_s: Positive = 8.0
    climb_m_s: Positive = 2.5
    descent_m_s: Positive = 1.5
    yaw_rate_deg_s: Positive = 90.0
    acceleration_m_s2: Positive = 2.0
    height_m: Positive = 120.0
    distance_m: Positive = 500.0

    def outside(self, position_ned: Vec3, launch_ned: Vec3, margin_m: float = 0.0) -> str | None:
        """How a point lies outside the cylinder or within `margin_m` of its wall; None if it is inside."""
        height, distance = launch_ned[2] - position_ned[2], math.dist(position_ned[:2], launch_ned[:2])
        if height > self.height_m:
            return f"{height:.1f} m above the launch point, and limits.height_m is {self.height_m:g}"
        if distance > self.distance_m - margin_m:
            return f"{distance:.1f} m from the launch point, and limits.distance_m is {self.distance_m:g}"
        return None

    def clamp(self, setpoint: Setpoint) -> Setpoint:
        """The setpoint, slowed where it must be. The direction over the ground is kept."""
        if isinstance(setpoint, PositionTarget):
            return replace(setpoint, speed_m_s=min(setpoint.speed_m_s, self.speed_m_s))
        north, east, down = setpoint.velocity_ned
        scale = self.speed_m_s / max(math.hypot(north, east), self.speed_m_s)
        turn = math.radians(self.yaw_rate_deg_s)
        return replace(
            setpoint,
            velocity_ned=(north * scale, east * scale, min(max(down, -self.climb_m_s), self.descent_m_s)),
            yaw_rate=min(max(setpoint.yaw_rate, -turn), turn),
        )


def is_finite(setpoint: Setpoint) -> bool:
    """Whether every number in a setpoint is one that can be flown."""
    if isinstance(setpoint, PositionTarget):
        numbers = (*setpoint.position_ned, setpoint.speed_m_s)
    else:
        numbers = (*setpoint.velocity_ned, setpoint.yaw_rate)
    return all(map(math.isfinite, (*numbers, setpoint.t, setpoint.yaw or 0.0)))
