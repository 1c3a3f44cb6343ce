"""Tracks a polyline with velocity targets, after section 5.3 of Haugen (2014).

Along the track only the speed is controlled, by PI, so the aircraft never hurries to catch up. Across it,
height included, the distance is controlled by PID.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimation.frames import Array, Vec3, vec3
from estimation.setpoints import VelocityTarget
from estimation.state import Position

# In units of the aircraft's response time, so that one set serves any aircraft.
_ALONG_P, _ALONG_I = 0.2, 0.1
_CROSS_P, _CROSS_I, _CROSS_D = 0.5, 0.03, 0.3
_WIND_UP = 0.15  # an integrator may give this share of the speed
_NEAR_S = 0.2  # a point is reached within this much flying time of it
_PAUSE_S = 0.5
_LEVEL = np.array([1.0, 1.0, 0.0])  # a climb rate differenced from heights is too late to damp with


def approach_speed(distance_m: float, final_m_s: float, acceleration_m_s2: float, lag_s: float) -> float:
    """The speed from which braking, begun `lag_s` from now, ends at `final_m_s` after `distance_m`."""
    lost = acceleration_m_s2 * lag_s
    return max(math.sqrt(lost**2 + final_m_s**2 + 2 * acceleration_m_s2 * distance_m) - lost, final_m_s)


class PathFollower:
    """For an aircraft whose velocity follows its target in about `response_s`.

    Progress depends on position alone, so it can be paused and resumed at any time. With no `yaw`, the nose
    points along each leg.
    """

    def __init__(
        self,
        points_ned: Sequence[Vec3],
        speed_m_s: float,
        acceleration_m_s2: float,
        response_s: float,
        yaw: float | None = None,
    ) -> None:
        self._speed, self._acceleration, self._response_s, self._yaw = (
            speed_m_s,
            acceleration_m_s2,
            response_s,
            yaw,
        )
        points = np.array(points_ned, np.float64)
        distinct = np.linalg.norm(np.diff(points, axis=0), axis=1) > 1e-6
        self._ends: Array = points[1:][distinct]
        legs = self._ends - points[:-1][distinct]
        self._lengths: Array = np.linalg.norm(legs, axis=1)
        self._directions: Array = legs / self._lengths[:, None]
        self._exit_speeds = self._plan_exit_speeds()
        self._leg = 0
        self._remaining_m = float(self._lengths.sum())
        self._stepped_at = -math.inf
        self._profile = 0.0  # the speed wanted along the track
        self._along_sum = 0.0
        self._cross_sum: Array = np.zeros(3)

    @property
    def remaining_m(self) -> float:
        """The way still to fly, as of the last step, including the way back to the line."""
        return self._remaining_m

    def step(self, now: float, state: Position) -> VelocityTarget | None:
        """The next target, or None at the end of the path."""
        if (place := self._place(np.array(state.position_ned))) is None:
            self._remaining_m = 0.0
            return None
        to_go, across = place
        self._remaining_m = abs(to_go) + float(np.linalg.norm(across) + self._lengths[self._leg + 1 :].sum())

        direction, velocity = self._directions[self._leg], np.array(state.velocity_ned)
        speed = float(velocity @ direction)
        dt, self._stepped_at = now - self._stepped_at, now
        if dt > _PAUSE_S:
            dt, self._profile = 0.0, min(max(speed, 0.0), self._speed)
            self._reset_integrators()

        # Getting back to the line comes first: ground passed while far from it would not be seen.
        drift = (velocity - speed * direction) * _LEVEL
        correction = self._cross_track(across, drift, dt)
        urgency = _CROSS_P * float(np.linalg.norm(across)) / self._response_s
        spare = math.sqrt(max(self._speed**2 - urgency**2, 0.0))
        along = self._along_track(to_go, speed, spare, dt)
        return VelocityTarget(now, vec3(along * direction + correction), self._heading(direction))

    def _place(self, position: Array) -> tuple[float, Array] | None:
        """The distance to the end of the current leg, and the way to its line. Moves on to the next leg."""
        near_m = _NEAR_S * self._speed
        while self._leg < len(self._ends):
            direction, to_end = self._directions[self._leg], self._ends[self._leg] - position
            to_go = float(to_end @ direction)
            across = to_end - to_go * direction
            turn_in_m = near_m + self._exit_speeds[self._leg] * self._response_s
            if to_go > turn_in_m or np.linalg.norm(across) > 3 * near_m:
                return to_go, across
            self._leg += 1
            self._profile = min(self._profile, self._exit_speeds[self._leg - 1])
            self._reset_integrators()
        return None

    def _along_track(self, to_go: float, speed: float, spare: float, dt: float) -> float:
        braking = approach_speed(
            abs(to_go), self._exit_speeds[self._leg], self._acceleration, self._response_s
        )
        wanted = math.copysign(min(braking, spare), to_go)
        self._profile = min(wanted, self._profile + self._acceleration * dt)
        error = self._profile - speed
        if abs(error) < 2 * _WIND_UP * self._speed:  # a larger error is a start or a stop, not a bias
            limit = _WIND_UP * self._speed
            self._along_sum = min(
                max(self._along_sum + _ALONG_I * error * dt / self._response_s, -limit), limit
            )
        return self._profile + _ALONG_P * error + self._along_sum

    def _cross_track(self, across: Array, drift: Array, dt: float) -> Array:
        distance = float(np.linalg.norm(across))
        proportional = _CROSS_P * distance / self._response_s
        closing = min(proportional, math.sqrt(self._acceleration * distance), self._speed)
        if closing == proportional:  # no winding up while the approach is limited
            self._cross_sum = _limited(
                self._cross_sum + _CROSS_I * across * dt / self._response_s**2, _WIND_UP * self._speed
            )
        return _limited(
            across * closing / max(distance, 1e-9) - _CROSS_D * drift + self._cross_sum, self._speed
        )

    def _reset_integrators(self) -> None:
        self._along_sum, self._cross_sum = 0.0, np.zeros(3)

    def _plan_exit_speeds(self) -> list[float]:
        """A corner is taken at the speed whose change of direction fits the acceleration limit."""
        speeds = [0.0] * len(self._ends)
        for leg in reversed(range(len(speeds) - 1)):
            turn = float(np.linalg.norm(self._directions[leg + 1] - self._directions[leg]))
            cornering = self._acceleration * self._response_s / max(turn, 1e-9)
            stoppable = math.sqrt(speeds[leg + 1] ** 2 + 2 * self._acceleration * self._lengths[leg + 1])
            speeds[leg] = min(cornering, stoppable, self._speed)
        return speeds

    def _heading(self, direction: Array) -> float | None:
        if self._yaw is not None or math.hypot(direction[0], direction[1]) < 0.1:
            return self._yaw
        return math.atan2(direction[1], direction[0])


def _limited(vector: Array, length: float) -> Array:
    return vector * min(1.0, length / max(float(np.linalg.norm(vector)), 1e-9))
