"""Smooths velocity targets and holds the aircraft to them, for an autopilot that does neither. No I/O.

PX4 leans as far as it can after a step, and at zero velocity it drifts by metres while its integrator
unwinds. ArduCopter chases a reference that it makes from the targets. With the same reference made here, a
mission's loops meet the same aircraft on both.
"""

import math

import numpy as np

from drivers.mavlink._guidance import OLDEST_S, Pace
from estimation.frames import Array, vec3
from estimation.setpoints import VelocityTarget
from estimation.state import Position

_CLOSING_PER_S = 2.0  # of the reference's velocity on the target's
_GAIN_PER_S = 1.0  # of the aircraft's place on the reference's, over a quick link
_LEAD_M, _VERTICAL_LEAD_M = 2.0, 0.5  # further from the aircraft, the reference waits for it
_FASTER_M_S = 0.5  # than the aircraft, while it waits


class Reference:
    def __init__(self, now: float, own: Position) -> None:
        self._t, self._place, self._velocity = now, _carried(own, now), np.array(own.velocity_ned, float)
        self._yaw: float | None = None

    def step(
        self, now: float, target: VelocityTarget, own: Position, yaw: float, pace: Pace, round_trip_s: float
    ) -> VelocityTarget:
        """What to send for `target`, to an aircraft at `own` whose nose is at `yaw`."""
        dt, self._t = now - self._t, now
        closing = _CLOSING_PER_S * (target.velocity_ned - self._velocity)
        push = _within(closing + target.acceleration_ned, pace.acceleration_m_s2)
        self._place += self._velocity * dt + push * dt**2 / 2
        self._velocity += push * dt

        here = _carried(own, now)
        lead = _bounded(self._place - here, _LEAD_M, _VERTICAL_LEAD_M, _VERTICAL_LEAD_M)
        if now - own.t >= OLDEST_S:
            lead *= 0
        elif (held_m := math.dist(self._place, here + lead)) > 1e-9:
            # An aircraft that cannot keep up must not leave it a speed to lose before either can stop.
            ahead = (self._place - here - lead) / held_m
            self._velocity -= ahead * max((self._velocity - own.velocity_ned) @ ahead - _FASTER_M_S, 0.0)
        self._place = here + lead
        velocity = self._velocity + lead * _GAIN_PER_S / (1 + 2 * round_trip_s)
        velocity = _bounded(velocity, pace.speed_m_s, pace.climb_m_s, pace.descent_m_s)

        self._yaw = self._turned(target.yaw, yaw, pace.turn_rad_s * dt)
        return VelocityTarget(target.t, vec3(velocity), self._yaw, target.yaw_rate, vec3(push))

    def _turned(self, wanted: float | None, actual: float, most: float) -> float | None:
        if wanted is None:
            return None
        start = actual if self._yaw is None else self._yaw
        turn = min(max(math.remainder(wanted - start, math.tau), -most), most)
        return math.remainder(start + turn, math.tau)


def _carried(own: Position, now: float) -> Array:
    return np.asarray(own.position_ned + np.array(own.velocity_ned) * min(now - own.t, OLDEST_S))


def _within(vector: Array, length: float) -> Array:
    return vector * length / max(math.hypot(*vector), length)


def _bounded(ned: Array, level: float, up: float, down: float) -> Array:
    return np.array([*_within(ned[:2], level), min(max(ned[2], -up), down)])
