"""A quadcopter and its position controller. Horizontal vectors are complex: north + east * j."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

from flightd.sim._world import Truth

_G = 9.80665
_MAX_LEAN_ACCELERATION = _G * math.tan(math.radians(30))
_DRAG_PER_S = 0.33  # leans about 10 degrees in a 5 m/s wind
_LEAN_LAG_S = 0.14
_THRUST_LAG_S = 0.2
_MOTOR_LAG_S = 0.08
_JERK = 5.0
_YAW_RATE, _YAW_GAIN, _YAW_LAG_S = math.radians(60), 3.0, 0.12


def _limited(vector: complex, length: float) -> complex:
    return vector * length / abs(vector) if abs(vector) > length else vector


def _closing(error: complex, gain: float, braking: float) -> complex:
    """The rate that closes an error: proportional when near, and at constant braking when far."""
    near = braking / gain**2
    if abs(error) <= near:
        return gain * error
    return error / abs(error) * math.sqrt(2 * braking * (abs(error) - near / 2))


@dataclass(frozen=True, slots=True)
class Demand:
    """For the level or the vertical axis: a point to reach at up to `speed`, or else a velocity."""

    velocity: complex = 0
    point: complex | None = None
    speed: float = 0.0
    acceleration: complex = 0  # fed forward
    raw_gains: tuple[float, float] | None = None  # with these, a bare PI loop chases the velocity as it is


class _Axis:
    """A jerk-limited reference that meets the demand, and a controller that chases the reference."""

    def __init__(self, velocity_gain: float, integral_gain: float) -> None:
        self._gains = velocity_gain, integral_gain
        self.reset(0)

    def reset(self, position: complex) -> None:
        self.position: complex = position
        self._velocity: complex = 0
        self._acceleration: complex = 0
        self._integral: complex = 0

    def step(self, dt: float, demand: Demand, limit: float, position: complex, velocity: complex) -> complex:
        """The acceleration to ask of the airframe."""
        if demand.raw_gains is not None:
            self.position, self._velocity, self._acceleration = position, velocity, 0
            return self._chase(dt, demand.acceleration, demand.velocity - velocity, demand.raw_gains)
        wanted = demand.velocity
        if demand.point is not None:
            wanted += _limited(
                _closing(demand.point - self.position, _JERK / limit / 2, limit / 2), demand.speed
            )
        push = _limited(_closing(wanted - self._velocity, _JERK / limit, _JERK) + demand.acceleration, limit)
        self._acceleration += _limited(push - self._acceleration, _JERK * dt)
        self.position += self._velocity * dt + self._acceleration * dt**2 / 2
        self._velocity += self._acceleration * dt

        self.position = position + _limited(self.position - position, 5.0)  # it waits for a slow aircraft
        error = self._velocity + (self.position - position) - velocity
        return self._chase(dt, self._acceleration, error, self._gains)

    def _chase(self, dt: float, ahead: complex, error: complex, gains: tuple[float, float]) -> complex:
        gain, integral_gain = gains
        self._integral = _limited(self._integral + integral_gain * error * dt, _MAX_LEAN_ACCELERATION)
        return ahead + gain * error + self._integral


class Airframe:
    def __init__(self, yaw: float, drag: float = 1.0, lag: float = 1.0) -> None:
        """`drag` and `lag` are factors on the usual ones."""
        self._drag_per_s, self._lag = _DRAG_PER_S * drag, lag
        self.level: complex = 0
        self.level_velocity: complex = 0
        self.down = self.down_velocity = 0.0
        self.yaw, self.yaw_rate = yaw, 0.0
        self._lean: complex = 0  # the thrust's level acceleration
        self._tilt: complex = 0
        self.surface: Callable[[complex], tuple[float, complex]] = lambda level: (0.0, 0)  # as `Scene`'s
        self.on_ground = True
        self._lift = 0.0
        self._roll_pitch = self._tilt_rates = (0.0, 0.0)
        self._level_axis, self._down_axis = _Axis(2.6, 1.0), _Axis(4.0, 0.5)

    def rest(self, dt: float, level_error: complex, down_error: float) -> None:
        """With the motors stopped or idling, it stands or falls."""
        self._level_axis.reset(self.level + level_error)
        self._down_axis.reset(self.down + down_error)
        self._lift, self._lean, self.yaw_rate = 0.0, 0, 0.0
        self._move(dt, 0, _G)

    def fly(
        self,
        dt: float,
        demands: tuple[Demand, Demand],
        accelerations: tuple[float, float],
        errors: tuple[complex, float],
        wind: complex,
        velocity_errors: tuple[complex, float] = (0, 0.0),
        yaw_error: float = 0.0,
    ) -> None:
        """Each pair is level, then down. The controller sees the truth plus the errors."""
        level = self._level_axis.step(
            dt, demands[0], accelerations[0], self.level + errors[0], self.level_velocity + velocity_errors[0]
        )
        down = self._down_axis.step(
            dt, demands[1], accelerations[1], self.down + errors[1], self.down_velocity + velocity_errors[1]
        )
        level = 0 if self.on_ground else _limited(level, _MAX_LEAN_ACCELERATION)
        self._lean += (level * cmath.rect(1, -yaw_error) - self._lean) * dt / (_LEAN_LAG_S * self._lag)
        self._lift += (down.real - self._lift) * dt / (_THRUST_LAG_S * self._lag)
        self._move(dt, self._lean - self._drag_per_s * (self.level_velocity - wind), self._lift)

    def drive(self, dt: float, lean: complex, climb: float, wind: complex, lag_s: float) -> None:
        """With no position controller: `lean` is the level acceleration asked for, and `climb` a speed."""
        self._lean += ((0 if self.on_ground else lean) - self._lean) * dt / (lag_s * self._lag)
        self._lift += (2.5 * (-climb - self.down_velocity) - self._lift) * dt / (_THRUST_LAG_S * self._lag)
        self._move(dt, self._lean - self._drag_per_s * (self.level_velocity - wind), self._lift)

    def thrust(
        self, dt: float, lean: complex, share: float, air: tuple[complex, float], lag_s: float
    ) -> None:
        """With no loop on height. `lean` is g times the tilt's tangent, and `share` is of the weight."""
        self._tilt += ((0 if self.on_ground else lean) - self._tilt) * dt / (lag_s * self._lag)
        upward = share * _G / math.hypot(_G, abs(self._tilt))
        self._lift += (_G * (1 - upward) - self._lift) * dt / (_MOTOR_LAG_S * self._lag)
        self._lean = self._tilt * (1 - self._lift / _G)
        drag = (
            self._drag_per_s * (self.level_velocity - air[0]),
            self._drag_per_s * (self.down_velocity - air[1]),
        )
        self._move(dt, self._lean - drag[0], self._lift - drag[1])

    def turn(self, dt: float, yaw: float | None, rate: float) -> None:
        if yaw is not None:
            rate = _limited(_YAW_GAIN * math.remainder(yaw - self.yaw, math.tau), _YAW_RATE).real
        self.yaw_rate += (rate - self.yaw_rate) * dt / (_YAW_LAG_S * self._lag)
        self.yaw = math.remainder(self.yaw + self.yaw_rate * dt, math.tau)

    def truth(self, t: float) -> Truth:
        (roll, pitch), (roll_rate, pitch_rate) = self._roll_pitch, self._tilt_rates
        turn = self.yaw_rate * math.cos(pitch)
        return Truth(
            t,
            (self.level.real, self.level.imag, self.down),
            (self.level_velocity.real, self.level_velocity.imag, self.down_velocity),
            (roll, pitch, self.yaw),
            (
                roll_rate - self.yaw_rate * math.sin(pitch),
                pitch_rate * math.cos(roll) + turn * math.sin(roll),
                turn * math.cos(roll) - pitch_rate * math.sin(roll),
            ),
        )

    def _move(self, dt: float, level: complex, down: float) -> None:
        self.level_velocity += level * dt
        self.down_velocity += down * dt
        self.down += self.down_velocity * dt
        floor, its_velocity = self.surface(self.level)
        self.on_ground = self.down >= floor
        if self.on_ground:
            self.down, self.down_velocity, self.level_velocity = floor, 0.0, its_velocity
        self.level += self.level_velocity * dt

        forward_right = self._lean * cmath.rect(1, -self.yaw)
        pitch = math.atan2(-forward_right.real, _G - self._lift)
        roll = math.atan2(forward_right.imag * math.cos(pitch), _G - self._lift)
        self._tilt_rates = (roll - self._roll_pitch[0]) / dt, (pitch - self._roll_pitch[1]) / dt
        self._roll_pitch = roll, pitch
