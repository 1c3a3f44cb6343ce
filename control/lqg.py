"""LQR on a `WingModel`, scheduled on airspeed. With the joint filter's estimate as its state, this is LQG.

Weights follow Bryson's rule: each is one over the square of a size that would be just acceptable.
"""

import math
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import solve_continuous_are

from control._bounds import clamp
from estimation.frames import Array
from estimation.inputs import Positive, Settings
from estimation.wing_model import WingModel
from estimation.wings import GRAVITY_M_S2, WingState, WingTarget

_SCHEDULE = np.geomspace(0.5, 2.5, 12)  # airspeeds with gains of their own, as multiples of the model's
_STEEPEST_INTERCEPT = math.radians(60)
_SETTLED_M = 4.0  # further off than this, an integral would only wind up
_DELAY_MARGIN_S = 0.1  # a ground station's log does not show the delay of our own link
_CLIMB_M_S = 0.7  # sizes the pitch command, so that the loop is no faster in faster air
_BRISK_S = 0.31
_PUSH_M_S2 = 0.6  # sizes the throttle likewise, whatever the motor
_LEAST_THROTTLE = 0.01
_SPEED_ERROR_M_S = 2.5


class WingLimits(Settings):
    bank_deg: Annotated[Positive, Field(le=60)] = 40.0
    pitch_deg: Annotated[Positive, Field(le=30)] = 18.0
    climb_m_s: Positive = 1.5
    min_airspeed_m_s: Positive = 11.0
    max_airspeed_m_s: Positive = 17.0

    def clamp(self, target: WingTarget) -> WingTarget:
        """The target, with each part that it gives brought within its limit."""
        pitch, throttle = target.pitch, target.throttle
        return WingTarget(
            target.t,
            clamp(target.roll, math.radians(self.bank_deg)),
            None if pitch is None else clamp(pitch, math.radians(self.pitch_deg)),
            None if throttle is None else min(max(throttle, _LEAST_THROTTLE), 1.0),
        )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.min_airspeed_m_s >= self.max_airspeed_m_s:
            raise ValueError("min_airspeed_m_s must be below max_airspeed_m_s")
        return self


def _lqr(a: Array, b: Array, states: list[float], commands: list[float]) -> Array:
    """The gain K of u = -K x, given the acceptable size of each state and command."""
    q, r = np.diag(np.power(states, -2.0)), np.diag(np.power(commands, -2.0))
    return np.asarray(np.linalg.solve(r, b.T @ solve_continuous_are(a, b, q, r)))


class BankRegulator:
    """Holds a path by banking. `tolerance_m` is the error that is worth ten degrees of bank."""

    def __init__(self, model: WingModel, limits: WingLimits, tolerance_m: float) -> None:
        # The integral of the offset, the offset, its rate, the bank beyond the path's own, and the feedback
        # that is still on its way: a lag stands for the delay.
        self._delay_s, self._pending = _delay_s(model), 0.0
        a = np.diag([1.0, 1.0, GRAVITY_M_S2, model.roll_gain / model.roll_lag_s], 1)
        a[3, 3], a[4, 4] = -1 / model.roll_lag_s, -1 / self._delay_s
        b = np.eye(5)[:, 4:] / self._delay_s
        sizes = [6 * tolerance_m, tolerance_m, 1.6 * tolerance_m, 1.0, 1.0]
        self._gains: list[float] = _lqr(
            a, b, sizes, [_boldness(model.delay_s, model.roll_lag_s) * math.radians(10)]
        )[0].tolist()
        self._model, self._limit, self._trim = model, math.radians(limits.bank_deg), 0.0

    def step(
        self,
        dt: float,
        right_m: float,
        course_error: float,
        speed_m_s: float,
        roll_error: float,
        path_roll: float,
    ) -> float:
        """The bank to command. Errors are ours less the path's, and `path_roll` is the bank it needs next."""
        by_integral, by_offset, by_rate, by_roll, by_pending = self._gains
        # Far from the path, the offset asks for a fixed angle of approach rather than for circles.
        approach = clamp(by_offset * right_m, by_rate * speed_m_s * _STEEPEST_INTERCEPT)
        feedback = approach + by_rate * speed_m_s * course_error + by_roll * roll_error
        steady = path_roll / self._model.roll_gain + self._trim
        roll = clamp(steady - feedback - by_pending * self._pending, self._limit)
        self._pending += (roll - steady - self._pending) * -math.expm1(-dt / self._delay_s)
        if abs(roll) < self._limit and abs(right_m) < _SETTLED_M:
            self._trim -= by_integral * right_m * dt
        return roll


class EnergyRegulator:
    """Holds height and speed by pitch and throttle. `tolerance_m` is the error worth a gentle climb."""

    def __init__(self, model: WingModel, limits: WingLimits, tolerance_m: float) -> None:
        self._model, self._limits = model, limits
        self._gains = np.array([_energy_gains(model, model.airspeed_m_s * x, tolerance_m) for x in _SCHEDULE])
        self._pending = 0.0
        self._trim = np.zeros(2)  # the integrals, as commands, so that a change of gain makes no step

    def step(
        self,
        dt: float,
        own: WingState,
        above_m: float,
        climb_m_s: float,
        too_fast_m_s: float,
        updraft_m_s: float,
    ) -> tuple[float, float]:
        """Pitch and throttle, for a path that climbs at `climb_m_s`. The airspeed limits come first."""
        model, limits = self._model, self._limits
        v, (roll, pitch, _) = max(own.airspeed_m_s, 0.7 * limits.min_airspeed_m_s), own.roll_pitch_yaw
        wanted = v - clamp(too_fast_m_s, _SPEED_ERROR_M_S)
        wanted = min(max(wanted, limits.min_airspeed_m_s), limits.max_airspeed_m_s)
        gains = self._scheduled(v)
        # Far from the height, the error asks for a steady climb, and none when speed is short.
        spare = min(max(v - limits.min_airspeed_m_s + 1.5, 0.0) / 1.5, 1.0)
        near_m = clamp(above_m, 0.5 * limits.climb_m_s)
        climb_m_s = min(
            clamp(climb_m_s - 0.4 * (above_m - near_m), limits.climb_m_s), spare * limits.climb_m_s
        )
        near_m = max(near_m, spare * near_m)

        slope = (climb_m_s - updraft_m_s) / v  # through the air
        path_pitch = model.level_pitch(v, roll) + slope
        path_throttle = model.level_throttle(wanted) + GRAVITY_M_S2 * slope / model.thrust_m_s2
        errors = [near_m, -own.velocity_ned[2] - climb_m_s, pitch - path_pitch, v - wanted, self._pending]
        path = (path_pitch - model.pitch_offset) / model.pitch_gain, path_throttle
        command = path + self._trim - gains[:, 2:] @ errors
        steepest = math.radians(limits.pitch_deg)
        limited = clamp(command.item(0), steepest), min(max(command.item(1), _LEAST_THROTTLE), 1.0)
        self._pending += (limited[0] - path[0] - self._trim[0] - self._pending) * -math.expm1(
            -dt / _delay_s(model)
        )
        change = -dt * gains[:, :2] @ (near_m, v - wanted)
        self._trim += change * ((command - limited) * change <= 0)
        return limited

    def _scheduled(self, airspeed_m_s: float) -> Array:
        place = float(np.interp(airspeed_m_s / self._model.airspeed_m_s, _SCHEDULE, range(len(_SCHEDULE))))
        low = min(int(place), len(_SCHEDULE) - 2)
        return np.asarray(self._gains[low] + (place - low) * (self._gains[low + 1] - self._gains[low]))


def _boldness(delay_s: float, lag_s: float) -> float:
    """Scales a command's acceptable size, so that a slower attitude loop gets a slower loop around it.

    A real one rings, which no first-order model shows, and hurrying it would excite that.
    """
    return min(_BRISK_S / (delay_s + lag_s / 2), 1.0) ** 3


def _delay_s(model: WingModel) -> float:
    return model.delay_s + _DELAY_MARGIN_S


@lru_cache(maxsize=256)
def _energy_gains(model: WingModel, airspeed_m_s: float, tolerance_m: float) -> Array:
    """For the integrals of height and speed, then height, climb, pitch, speed, and the pitch on its way."""
    a, b, delay_s = np.zeros((7, 7)), np.zeros((7, 2)), _delay_s(model)
    a[3:6, 3:6], by_command = model.longitudinal(airspeed_m_s)
    a[3:6, 6], b[3:6, 1] = by_command.T
    a[6, 6], b[6, 0] = -1 / delay_s, 1 / delay_s
    a[0, 2] = a[1, 5] = a[2, 3] = 1.0
    sizes = [3 * tolerance_m, 1.5, tolerance_m, 2 * tolerance_m, 1.0, 0.5, 1.0]
    return _lqr(
        a,
        b,
        sizes,
        [
            _boldness(model.delay_s, model.pitch_lag_s) * _CLIMB_M_S / airspeed_m_s,
            _PUSH_M_S2 / model.thrust_m_s2,
        ],
    )
