"""The loops that an aircraft without a position controller lacks: from a target to tilt, climb and turn."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from control.limits import Limits
from control.path import approach_speed
from estimation.frames import Array, Vec3, vec3, wrap_angle
from estimation.inputs import NonNegative, Positive, Settings
from estimation.pad_navigation import DRAG_PER_S
from estimation.setpoints import PositionTarget, Setpoint, TiltTarget, VelocityTarget
from estimation.state import Position

_G = 9.80665


class TiltSettings(Settings):
    """The defaults suit an aircraft whose tilt follows its command in 0.1 to 0.4 s."""

    velocity_gain_per_s: Positive = 2.4
    integral_gain_per_s2: NonNegative = 1.2
    height_gain_per_s: Positive = 1.0
    yaw_gain_per_s: Positive = 2.5
    max_tilt_deg: Annotated[Positive, Field(le=35)] = 10.0


class TiltController:
    def __init__(self, settings: TiltSettings, limits: Limits) -> None:
        self._settings, self._limits = settings, limits
        self._max_acceleration = _G * math.tan(math.radians(settings.max_tilt_deg))
        self._integral = np.zeros(2)  # in the world frame, as a draught is
        self._stepped_at: float | None = None
        self._held_yaw: float | None = None
        self._held_down_m: float | None = None

    @property
    def response_s(self) -> float:
        """About how long the velocity takes to follow its target."""
        return 1 / self._settings.velocity_gain_per_s

    def step(self, target: Setpoint, state: Position, yaw: float, push_ned: Vec3 | None = None) -> TiltTarget:
        """The command for `state.t`. After a pause it keeps only what it knows of the draught.

        An estimate of the air's push is met at once, and leaves the integrator only the aircraft's trim.
        """
        dt = math.inf if self._stepped_at is None else state.t - self._stepped_at
        if dt > 0.5:
            dt, self._held_yaw, self._held_down_m = 0.0, None, None
        self._stepped_at = state.t

        if isinstance(target, PositionTarget):
            target = VelocityTarget(target.t, self._towards(target, state), target.yaw)
        target = self._limits.clamp(target)
        assert isinstance(target, VelocityTarget)
        ahead = np.subtract(target.acceleration_ned, push_ned or 0.0)[:2]
        north, east = self._acceleration(target.velocity_ned, ahead, state.velocity_ned, dt)
        forward, right = (
            math.cos(yaw) * north + math.sin(yaw) * east,
            math.cos(yaw) * east - math.sin(yaw) * north,
        )
        pitch = -math.atan(forward / _G)
        roll = math.atan(right * math.cos(pitch) / _G)
        return TiltTarget(
            state.t, roll, pitch, self._climb(target.velocity_ned[2], state), self._turn(target, yaw)
        )

    def _towards(self, target: PositionTarget, state: Position) -> Vec3:
        way = np.array(target.position_ned) - state.position_ned
        distance = float(np.linalg.norm(way))
        speed = approach_speed(distance, 0.0, self._limits.acceleration_m_s2, 2 * self.response_s)
        return vec3(way * min(speed, target.speed_m_s) / max(distance, 1e-9))

    def _acceleration(
        self, wanted_ned: Vec3, ahead: Array, measured_ned: Vec3, dt: float
    ) -> tuple[float, float]:
        wanted = np.array(wanted_ned[:2])
        error = wanted - measured_ned[:2]
        push = self._settings.velocity_gain_per_s * error + DRAG_PER_S * wanted + ahead + self._integral
        size = float(np.linalg.norm(push))
        if size < self._max_acceleration or error @ push < 0:  # no winding up against the limit
            self._integral += self._settings.integral_gain_per_s2 * error * dt
        north, east = push * min(1.0, self._max_acceleration / max(size, 1e-9))
        return float(north), float(east)

    def _climb(self, down_m_s: float, state: Position) -> float:
        """The aircraft closes the loop on its climb rate. With none asked for, we hold the height."""
        if down_m_s != 0 or self._held_down_m is None:
            self._held_down_m = state.position_ned[2]
        down = down_m_s + self._settings.height_gain_per_s * (self._held_down_m - state.position_ned[2])
        return min(max(-down, -self._limits.descent_m_s), self._limits.climb_m_s)

    def _turn(self, target: VelocityTarget, yaw: float) -> float:
        if target.yaw is None and target.yaw_rate != 0:
            self._held_yaw = None
            return target.yaw_rate
        held = yaw if self._held_yaw is None else self._held_yaw
        self._held_yaw = held if target.yaw is None else target.yaw
        fastest = math.radians(self._limits.yaw_rate_deg_s)
        return min(max(self._settings.yaw_gain_per_s * wrap_angle(self._held_yaw - yaw), -fastest), fastest)
