"""The stand-in autopilot's own control: attitude loops, and a loiter with height and speed."""

import cmath
import math
from dataclasses import dataclass

from flightd.sim._plane.airframe import Airframe, Controls

_G = 9.80665
_CRUISE_M_S = 13.0
_ANGLE_LAG_S, _FASTEST_RATE = 0.35, math.radians(90)
_LOOK_AHEAD_S = 3.0


def limited(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@dataclass(frozen=True, slots=True)
class Demand:
    roll: float
    pitch: float
    throttle: float


class AttitudeLoops:
    """Angle to rate to surface, scaled by airspeed, as ArduPlane's are. The rudder keeps the ball centred."""

    def __init__(self, lag: float = 1.0) -> None:
        """`lag` is a factor on the usual one."""
        self._lag_s = _ANGLE_LAG_S * lag
        self._aileron = self._elevator = self._rudder = 0.0  # the integrals

    def step(self, dt: float, demand: Demand, roll: float, pitch: float, airframe: Airframe) -> Controls:
        (p, q, r), speed = airframe.rates, max(airframe.airspeed, 8.0)
        scale, turn = _CRUISE_M_S / speed, _G * math.tan(limited(roll, 1.2)) / speed
        want_p = limited((demand.roll - roll) / self._lag_s, _FASTEST_RATE) - turn * math.sin(pitch)
        want_q = limited((demand.pitch - pitch) / self._lag_s, _FASTEST_RATE) + turn * math.sin(roll)
        if airframe.airspeed > 8.0:
            self._aileron = limited(self._aileron + 0.3 * (want_p - p) * dt, 0.3)
            self._elevator = limited(self._elevator + 0.8 * (want_q - q) * dt, 0.5)
            self._rudder = limited(self._rudder + 2.0 * airframe.slip * dt, 0.3)
        yawing = 0.5 * (turn * math.cos(roll) - r) + 1.5 * airframe.slip if airframe.airspeed > 8.0 else -r
        aileron = scale * 0.42 * want_p + scale**2 * 0.15 * (want_p - p) + self._aileron
        elevator = scale * 0.55 * want_q + scale**2 * 0.25 * (want_q - q) + self._elevator
        rudder = scale**2 * yawing + 0.4 * aileron + self._rudder
        return Controls(limited(aileron, 1), limited(elevator, 1), limited(rudder, 1), demand.throttle)


class Navigator:
    def __init__(self) -> None:
        self._pitch, self._throttle = 0.06, 0.5  # the integrals

    @staticmethod
    def loiter(spoke: complex, velocity: complex, radius_m: float) -> float:
        """The bank for a circle whose centre lies `spoke` behind us. A negative radius is anticlockwise."""
        speed = max(abs(velocity), 3.0)
        inward = math.atan((abs(spoke) - abs(radius_m)) / (_LOOK_AHEAD_S * speed))
        course = cmath.phase(spoke) + math.copysign(1, radius_m) * (math.pi / 2 + inward)
        error = math.remainder(course - cmath.phase(velocity), math.tau)
        return math.atan((speed**2 * math.cos(inward) / radius_m + 0.8 * speed * error) / _G)

    def energy(self, dt: float, low_m: float, slow_m_s: float, climb_m_s: float) -> tuple[float, float]:
        """Pitch and throttle."""
        wanted = min(limited(0.4 * low_m, 2.0), 2.0 - slow_m_s)
        self._pitch = limited(self._pitch + 0.015 * (wanted - climb_m_s) * dt, 0.2)
        self._throttle = min(max(self._throttle + 0.03 * slow_m_s * dt, 0.0), 1.0)
        pitch = self._pitch + wanted / _CRUISE_M_S + 0.03 * (wanted - climb_m_s)
        return pitch, min(max(self._throttle + 0.12 * (slow_m_s + wanted), 0.0), 1.0)
