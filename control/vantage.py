"""Where to film a moving subject from, and how to get there with it in the picture.

The vantage lies on a cone that opens upward from the subject, after Downing (2015). Places are
north + east * j, and a bearing is from the subject to the aircraft.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import shapely
from pydantic import Field

from control.fence import Fence, FenceError
from control.limits import Limits
from control.path import approach_speed
from estimation.frames import Array, Quaternion, euler_from_quaternion, rotation_matrix, wrap_angle
from estimation.inputs import Number, Positive, Settings
from estimation.setpoints import VelocityTarget
from estimation.state import Position

_CLOSING, _DAMPING = 0.35, 0.3  # in units of the aircraft's response time
_HEADING_M_S = 0.3  # of the swing speed: slower than this, a subject has no heading
_TILT_S, _TREND_S = 2.0, 0.8
_FLATTEST, _STEEPEST = math.radians(12), math.radians(70)
_AHEAD_S = np.linspace(0.0, 5.0, 11)
_TURNS = np.radians(np.array([sign * step for step in range(0, 181, 6) for sign in (1, -1)]))


class VantageSettings(Settings):
    style: Literal["nearest", "behind", "beside", "orbit"] = "nearest"
    side: Literal["right", "left"] = "right"  # of the subject; an orbit to the right goes clockwise
    height_m: Positive = 15.0  # above the launch point
    slope_deg: Annotated[Number, Field(ge=12, le=70)] = 45.0  # with a gimbal; a fixed camera sets its own
    min_distance_m: Positive = 5.0
    swing_m_s: Positive = 3.0  # the speed at which it moves round the subject


@dataclass(frozen=True, slots=True)
class Shot:
    target: VelocityTarget
    pitch: float  # of the line to the subject, for a gimbal
    yaw: float


class Chaser:
    """`axis_frd` is where a fixed camera looks, or None for a gimbal."""

    def __init__(
        self,
        settings: VantageSettings,
        limits: Limits,
        response_s: float,
        launch_down_m: float,
        axis_frd: Array | None,
        fence: Fence | None = None,
    ) -> None:
        self._settings, self._limits, self._response_s = settings, limits, response_s
        self._down_m, self._axis, self._fence = launch_down_m - settings.height_m, axis_frd, fence
        self._bearing = self._slope = 0.0
        self._heading: float | None = None
        self._command: complex = 0
        self._steady: complex = 0  # the subject's velocity, smoothed

    def step(self, dt: float, own: Position, ned_from_body: Quaternion, subject: Position) -> Shot:
        """The shot for `subject.t`. A `dt` of zero starts afresh from where the aircraft is."""
        velocity, theirs = complex(*own.velocity_ned[:2]), complex(*subject.velocity_ned[:2])
        place = complex(*own.position_ned[:2]) + velocity * (subject.t - own.t)
        there = complex(*subject.position_ned[:2])
        if not dt:
            self._bearing, self._command, self._steady = cmath.phase(place - there), velocity, theirs
        trend = (theirs - self._steady) / _TREND_S
        self._steady += trend * dt

        radius_m = self._radius(dt, ned_from_body, subject.position_ned[2] - self._down_m)
        swing = self._swing(dt, place, there, radius_m)
        out = cmath.rect(1, self._bearing)
        goal, its_velocity = there + radius_m * out, theirs + 1j * out * swing * radius_m
        wanted = its_velocity + trend * self._response_s + _DAMPING * (its_velocity - velocity)
        wanted = self._round_zones(place, goal, wanted + _CLOSING / self._response_s * (goal - place))
        change = wanted - self._command
        self._command += change * min(1.0, self._limits.acceleration_m_s2 * dt / max(abs(change), 1e-9))
        above_m = subject.position_ned[2] - own.position_ned[2]
        self._command = self._kept_away(there - place, theirs, above_m)

        # The nose and the gimbal take a moment too.
        sight = there - place + (theirs - velocity) * self._response_s / 2
        yaw = cmath.phase(sight) - self._askew(ned_from_body, math.atan2(above_m, abs(sight)))
        sink = self._down_m - own.position_ned[2]
        target = self._limits.clamp(
            VelocityTarget(subject.t, (self._command.real, self._command.imag, sink), wrap_angle(yaw))
        )
        assert isinstance(target, VelocityTarget)
        self._command = complex(*target.velocity_ned[:2])
        return Shot(target, -math.atan2(above_m, abs(sight)), cmath.phase(sight))

    def _radius(self, dt: float, ned_from_body: Quaternion, above_m: float) -> float:
        """A fixed camera dips as the aircraft leans into the air, so the cone steepens to match.

        Only the steady lean counts. To close in leans it further, and that must not feed back.
        """
        slope = math.radians(self._settings.slope_deg)
        if self._axis is not None:
            slope = math.asin(min(max(rotation_matrix(ned_from_body)[2] @ self._axis, -1.0), 1.0))
        self._slope = self._slope + (slope - self._slope) * min(dt / _TILT_S, 1.0) if dt else slope
        radius_m = abs(above_m) / math.tan(min(max(self._slope, _FLATTEST), _STEEPEST))
        return max(radius_m, 1.1 * self._keep_m(above_m))

    def _keep_m(self, above_m: float) -> float:
        """The level distance that the least distance comes to at this height."""
        return math.sqrt(max(self._settings.min_distance_m**2 - above_m**2, 0.0))

    def _swing(self, dt: float, place: complex, there: complex, radius_m: float) -> float:
        """Move the bearing towards the one that the style wants and the fence allows. Returns its rate."""
        settings, fastest = self._settings, self._settings.swing_m_s / max(radius_m, 0.1)
        side = 1 if settings.side == "right" else -1
        if abs(self._steady) > _HEADING_M_S * settings.swing_m_s:
            self._heading = cmath.phase(self._steady)
        if settings.style == "orbit":
            wanted = self._bearing + side * fastest
        elif settings.style == "nearest" or self._heading is None:
            wanted = self._bearing + min(dt, 1.0) * wrap_angle(
                cmath.phase(place - there) - self._bearing
            ) / max(dt, 1.0)
            self._bearing = wanted
        else:
            wanted = self._heading + (math.pi if settings.style == "behind" else side * math.pi / 2)
        rate = min(max(wrap_angle(self._clear(wanted, there, radius_m) - self._bearing), -fastest), fastest)
        self._bearing = wrap_angle(self._bearing + rate * dt)
        return rate

    def _clear(self, wanted: float, there: complex, radius_m: float) -> float:
        """The bearing near `wanted` from which the next few seconds can be flown, or most of them."""
        if self._fence is None:
            return wanted
        bearings = wanted + _TURNS
        turns = (bearings - self._bearing + math.pi) % math.tau - math.pi
        reach = self._settings.swing_m_s / max(radius_m, 0.1) * _AHEAD_S
        swung = self._bearing + np.clip(turns[:, None], -reach, reach)
        paths = there + self._steady * _AHEAD_S + radius_m * np.exp(1j * swung)
        if shapely.intersects_xy(self._fence.allowed, paths[0].real, paths[0].imag).all():
            return wanted
        blocked = ~shapely.intersects_xy(self._fence.allowed, paths.real, paths.imag)
        return float(bearings[np.argmin(blocked.sum(axis=1) + 0.5 * np.abs(turns) + 0.1 * np.abs(_TURNS))])

    def _round_zones(self, place: complex, goal: complex, wanted: complex) -> complex:
        """With a zone between the aircraft and its vantage, it heads for the detour's first corner."""
        if self._fence is None:
            return wanted
        start, end = (self._fence.nearest_allowed((at.real, at.imag, self._down_m)) for at in (place, goal))
        try:
            corners = self._fence.route([start, end])[1:-1]
        except FenceError:
            return wanted
        way = next(
            (complex(*corner[:2]) - place for corner in corners if math.dist(corner, start) > 1.0), None
        )
        return wanted if way is None else abs(wanted) * way / abs(way)

    def _kept_away(self, towards: complex, theirs: complex, above_m: float) -> complex:
        """Whatever else it does, it closes no faster than it can stop, and backs off if they come at it."""
        if not (keep_m := self._keep_m(above_m)):
            return self._command
        unit, room_m = cmath.rect(1, cmath.phase(towards)), abs(towards) - keep_m
        lag_s = 2 * self._response_s
        allowed = (
            approach_speed(room_m, 0.0, self._limits.acceleration_m_s2, lag_s)
            if room_m > 0
            else room_m / lag_s
        )
        closing = ((self._command - theirs) * unit.conjugate()).real
        return self._command - unit * max(closing - allowed, 0.0)

    def _askew(self, ned_from_body: Quaternion, slope: float) -> float:
        """How far right of the nose a fixed camera's centre line lies, at this slope.

        A roll swings it aside.
        """
        if self._axis is None:
            return 0.0
        roll, pitch, _ = euler_from_quaternion(ned_from_body)
        mounted = math.atan2(self._axis[1], self._axis[0]) if math.hypot(*self._axis[:2]) > 0.1 else 0.0
        lean = roll * math.cos(mounted) - pitch * math.sin(mounted)  # about the camera's own level axis
        return mounted - math.asin(min(max(math.tan(lean) * math.tan(min(slope, _STEEPEST)), -0.5), 0.5))
