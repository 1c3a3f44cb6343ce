"""The envelope that every setpoint must keep to."""

import math
from dataclasses import fields, replace

from estimation.frames import Vec3
from estimation.inputs import InputError, NonNegative, Positive, Settings
from estimation.setpoints import Aim, PositionTarget, Setpoint
from estimation.wings import WingTarget


class Limits(Settings):
    """Speeds, and a cylinder around the launch point."""

    speed_m_s: Positive = 8.0
    climb_m_s: Positive = 2.5
    descent_m_s: Positive = 1.5
    yaw_rate_deg_s: Positive = 90.0
    acceleration_m_s2: Positive = 2.0
    height_m: Positive = 120.0
    distance_m: Positive = 500.0
    low_height_m: NonNegative = 1.5  # this near to the launch point's level, it keeps to the next
    low_speed_m_s: Positive = 2.0

    def outside(self, position_ned: Vec3, launch_ned: Vec3, margin_m: float = 0.0) -> str | None:
        """How a point lies outside the cylinder or within `margin_m` of its wall; None if it is inside."""
        height, distance = launch_ned[2] - position_ned[2], math.dist(position_ned[:2], launch_ned[:2])
        if height > self.height_m:
            return f"{height:.1f} m above the launch point, and limits.height_m is {self.height_m:g}"
        if distance > self.distance_m - margin_m:
            return f"{distance:.1f} m from the launch point, and limits.distance_m is {self.distance_m:g}"
        return None

    def check_height(self, key: str, height_m: float) -> None:
        """Raise `InputError` if the config's `key` leaves no room to overshoot."""
        if height_m > 0.95 * self.height_m:
            raise InputError(
                f"{key}: {height_m:g} must stay 5 % under limits.height_m, {self.height_m:g}. "
                "Fly lower, or raise the limit."
            )

    def clamp(self, setpoint: Setpoint) -> Setpoint:
        """The setpoint, slowed where it must be. The direction over the ground is kept."""
        if isinstance(setpoint, PositionTarget):
            return replace(setpoint, speed_m_s=min(setpoint.speed_m_s, self.speed_m_s))
        north, east, down = setpoint.velocity_ned
        scale = self.speed_m_s / max(math.hypot(north, east), self.speed_m_s)
        turn = math.radians(self.yaw_rate_deg_s)
        hardest = self.acceleration_m_s2 / max(math.hypot(*setpoint.acceleration_ned), self.acceleration_m_s2)
        ahead, aside, below = (part * hardest * (scale == 1) for part in setpoint.acceleration_ned)
        return replace(
            setpoint,
            acceleration_ned=(ahead, aside, below),
            velocity_ned=(north * scale, east * scale, min(max(down, -self.climb_m_s), self.descent_m_s)),
            yaw_rate=min(max(setpoint.yaw_rate, -turn), turn),
        )


def is_finite(setpoint: Setpoint | Aim | WingTarget) -> bool:
    """Whether every number in a setpoint is one that can be flown."""
    values = (getattr(setpoint, field.name) for field in fields(setpoint))
    return all(
        all(map(math.isfinite, value)) if hasattr(value, "__len__") else value is None or math.isfinite(value)
        for value in values
    )
