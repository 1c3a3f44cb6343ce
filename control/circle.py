"""Flies a fixed-wing aircraft round a circle over the ground."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

from control._bounds import LONGEST_TICK_S, clamp
from control.lqg import BankRegulator, EnergyRegulator, WingLimits
from estimation.frames import Vec3, wrap_angle
from estimation.inputs import Positive, Settings
from estimation.wing_model import WingModel
from estimation.wings import GRAVITY_M_S2, WingEstimate, WingState, WingTarget

_STANLEY_APPROACH_PER_S, _STANLEY_TURN_PER_S, _STANLEY_INTEGRAL = 0.35, 1.1, 0.002
_STANLEY_SETTLED_M = 4.0
_UPDRAFT_S = 0.6
_SWEEP_HZ = (0.08, 0.8)


class CircleSettings(Settings):
    radius_m: Positive = 100.0
    direction: Literal["clockwise", "anticlockwise"] = "clockwise"  # seen from above
    airspeed_m_s: Positive = 13.0
    tracker: Literal["lqr", "stanley"] = "lqr"


@dataclass(frozen=True, slots=True)
class Circle:
    centre_ned: Vec3
    radius_m: float
    turn: int  # 1 is clockwise, -1 anticlockwise
    airspeed_m_s: float

    def bearing(self, position_ned: Vec3) -> float:
        """Of a point, from the centre."""
        return cmath.phase(self._spoke(position_ned))

    def outside_m(self, position_ned: Vec3) -> float:
        return abs(self._spoke(position_ned)) - self.radius_m

    def _spoke(self, position_ned: Vec3) -> complex:
        return complex(position_ned[0] - self.centre_ned[0], position_ned[1] - self.centre_ned[1])


class CircleTracker:
    """Captures `circle` from anywhere and holds it. `circle` may be replaced between steps."""

    def __init__(
        self, centre_ned: Vec3, settings: CircleSettings, model: WingModel, limits: WingLimits
    ) -> None:
        turn = 1 if settings.direction == "clockwise" else -1
        self.circle = Circle(centre_ned, settings.radius_m, turn, settings.airspeed_m_s)
        self._stanley, self._limit = settings.tracker == "stanley", math.radians(limits.bank_deg)
        self._bank = BankRegulator(model, limits, tolerance_m=4.0)
        self._energy = EnergyRegulator(model, limits, tolerance_m=0.35)
        self._model, self._t = model, -math.inf
        self._integral = self._updraft_m_s = 0.0

    def step(self, estimate: WingEstimate) -> WingTarget:
        dt, self._t = min(estimate.t - self._t, LONGEST_TICK_S), estimate.t
        own, circle = estimate.own, self.circle
        above_m = circle.centre_ned[2] - own.position_ned[2]
        self._updraft_m_s += (self._model.updraft_m_s(own) - self._updraft_m_s) * dt / _UPDRAFT_S
        too_fast_m_s = own.airspeed_m_s - circle.airspeed_m_s
        pitch, throttle = self._energy.step(dt, own, above_m, 0.0, too_fast_m_s, self._updraft_m_s)
        return WingTarget(estimate.t, self._roll(dt, own), pitch, throttle)

    def _roll(self, dt: float, own: WingState) -> float:
        circle, (roll, _, yaw) = self.circle, own.roll_pitch_yaw
        speed, course = cmath.polar(complex(*own.velocity_ned[:2]))
        outside_m = circle.outside_m(own.position_ned)
        right_m = -circle.turn * outside_m
        course_error = wrap_angle(course - circle.bearing(own.position_ned) - circle.turn * math.pi / 2)
        # The wind's feed-forward: the turn goes by ground speed, and a crabbing wing pulls askew.
        pull = circle.turn * speed**2 * math.cos(course_error) / (circle.radius_m + max(outside_m, 0.0))
        path_roll = math.atan(pull / (GRAVITY_M_S2 * max(math.cos(course - yaw), 0.5)))
        if not self._stanley:
            return self._bank.step(dt, right_m, course_error, speed, roll - path_roll, path_roll)
        # Mahboubi et al., equations 13 and 14: the offset sets a course, and the course's error a bank.
        if abs(right_m) < _STANLEY_SETTLED_M:
            self._integral += _STANLEY_INTEGRAL * right_m * dt
        error = wrap_angle(
            course_error + math.atan2(_STANLEY_APPROACH_PER_S * right_m, speed) + self._integral
        )
        return clamp(path_roll - math.atan(_STANLEY_TURN_PER_S * error * speed / GRAVITY_M_S2), self._limit)


def sweep(target: WingTarget, elapsed_s: float, duration_s: float, limits: WingLimits) -> WingTarget:
    """A tracker's target with a chirp added to each command, for `flightd identify`.

    The tracker keeps the aircraft in its place meanwhile. Pitch sweeps down as the others sweep up, and
    throttle runs slower than roll, so that no command can be mistaken for another.
    """
    low, high = _SWEEP_HZ
    growth = math.log(high / low) / duration_s

    def chirp(seconds: float, pace: float) -> float:
        return math.sin(pace * math.tau * low * math.expm1(growth * seconds) / growth)

    roll, pitch, throttle = target.roll, target.pitch, target.throttle
    return limits.clamp(
        WingTarget(
            target.t,
            roll + math.radians(12) * chirp(elapsed_s, 1.0),
            None if pitch is None else pitch + math.radians(4) * chirp(duration_s - elapsed_s, 0.9),
            None if throttle is None else throttle + 0.25 * chirp(elapsed_s, 0.5),
        )
    )
