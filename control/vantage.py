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

from control._framing import AHEAD_S, Framing, Outlook, Places
from control.fence import Fence
from control.limits import Limits
from control.path import approach_speed
from estimation.frames import Array, Quaternion, Vec3, rotation_matrix, wrap_angle
from estimation.inputs import Number, Positive, Settings
from estimation.pad_navigation import DRAG_PER_S
from estimation.setpoints import VelocityTarget
from estimation.state import Position

_G = 9.80665
_HEADING = 0.3  # of the swing speed: slower than this, a subject has no heading
_TREND_S = 0.7
_PERSISTS_S = 2.0  # a subject's acceleration is measured over the first, and goes on for the second
_WIND_S = 1.5
_FLATTEST = math.radians(15)
_TURNS = np.radians([sign * step for step in range(0, 181, 6) for sign in (1, -1)])


class VantageSettings(Settings):
    style: Literal["nearest", "behind", "beside", "orbit"] = "nearest"
    side: Literal["right", "left"] = "right"  # of the subject; an orbit to the right goes clockwise
    height_m: Positive = 20.0  # above the launch point
    slope_deg: Annotated[Number, Field(ge=15, le=75)] | None = None  # by default a fixed camera's own, or 45
    min_distance_m: Positive = 5.0
    swing_m_s: Positive = 3.0  # the speed at which it moves round the subject


@dataclass(frozen=True, slots=True)
class FixedCamera:
    axis_frd: Vec3
    half_height: float  # of its view, as an angle


@dataclass(frozen=True, slots=True)
class Shot:
    target: VelocityTarget
    pitch: float  # of the line to the subject, for a gimbal
    yaw: float


class Chaser:
    """With no `camera`, it is on a gimbal."""

    def __init__(
        self,
        settings: VantageSettings,
        limits: Limits,
        response_s: float,
        launch_down_m: float,
        camera: FixedCamera | None,
        fence: Fence | None = None,
    ) -> None:
        self._settings, self._limits, self._response_s = settings, limits, response_s
        self._down_m, self._camera, self._fence = launch_down_m - settings.height_m, camera, fence
        dip = None if camera is None else math.asin(camera.axis_frd[2])
        self._framing = Framing(limits, dip, camera.half_height if camera else math.inf)
        slope = math.pi / 4 if dip is None else max(dip, _FLATTEST)
        self._slope = slope if settings.slope_deg is None else math.radians(settings.slope_deg)
        self._heading: float | None = None
        self._command = self._velocity = self._wind_lean = self._steady = 0j

    def step(self, dt: float, own: Position, ned_from_body: Quaternion, subject: Position) -> Shot:
        """The shot for `subject.t`. A `dt` of zero starts afresh from where the aircraft is."""
        velocity, theirs = complex(*own.velocity_ned[:2]), complex(*subject.velocity_ned[:2])
        place = complex(*own.position_ned[:2]) + velocity * (subject.t - own.t)
        there, below_m = complex(*subject.position_ned[:2]), subject.position_ned[2] - own.position_ned[2]
        rotor_axis = rotation_matrix(ned_from_body)[:, 2]
        lean = -_G * complex(*rotor_axis[:2]) / rotor_axis[2] - DRAG_PER_S * velocity
        if not dt:
            self._command, self._velocity, self._steady, self._wind_lean = velocity, velocity, theirs, lean
        # The wind is whatever lean the aircraft's own speed and acceleration leave unexplained.
        self._wind_lean += ((lean - self._wind_lean) * dt - (velocity - self._velocity)) / _WIND_S
        self._velocity = velocity

        outlook = self._outlook(dt, place, there, theirs, below_m)
        push = self._framing.step(dt, place, velocity, self._wind_lean, outlook)
        self._command += (push + (velocity - self._command) / (2 * self._response_s)) * dt
        allowed = self._kept_away(there - place, theirs, outlook.keep_m)
        push, self._command = push * (allowed == self._command), allowed

        sight = there - place + (theirs - velocity) * self._response_s / 2  # the nose takes a moment too
        velocity_ned = self._command.real, self._command.imag, self._down_m - own.position_ned[2]
        yaw = self._nose(np.array([sight.real, sight.imag, below_m]), rotor_axis)
        target = self._limits.clamp(
            VelocityTarget(subject.t, velocity_ned, yaw, 0.0, (push.real, push.imag, 0.0))
        )
        assert isinstance(target, VelocityTarget)
        return Shot(target, -math.atan2(below_m, abs(sight)), cmath.phase(sight))

    def _outlook(self, dt: float, place: complex, there: complex, theirs: complex, below_m: float) -> Outlook:
        trend = (theirs - self._steady) / _TREND_S
        self._steady += trend * min(dt, _TREND_S)
        gained_s = _PERSISTS_S * (1 - np.exp(-AHEAD_S / _PERSISTS_S))
        places = there + theirs * AHEAD_S + trend * _PERSISTS_S * (AHEAD_S - gained_s)
        keep_m = math.sqrt(max(self._settings.min_distance_m**2 - below_m**2, 0.0))
        bearings = self._bearings(cmath.phase(place - there), max(abs(place - there), 0.1), places)
        return Outlook(places, theirs + trend * gained_s[-1], below_m, self._slope, keep_m, bearings)

    def _bearings(self, bearing: float, range_m: float, places: Places) -> Array | None:
        """Those that the style wants and the fence allows, or None if any will do."""
        settings, side = self._settings, 1 if self._settings.side == "right" else -1
        reach = settings.swing_m_s / range_m * AHEAD_S
        if abs(self._steady) > _HEADING * settings.swing_m_s:
            self._heading = cmath.phase(self._steady)
        wanted = None
        if settings.style == "orbit":
            wanted = side * min(reach[-1], 3.0)
        elif settings.style != "nearest" and self._heading is not None:
            wanted = self._heading + (math.pi if settings.style == "behind" else side * math.pi / 2) - bearing

        turns = ((wanted or 0.0) + _TURNS + math.pi) % math.tau - math.pi
        bearings = bearing + np.clip(turns[:, None], -reach, reach)
        paths = places + range_m * np.exp(1j * bearings)
        if (
            self._fence is None
            or shapely.intersects_xy(self._fence.allowed, paths[0].real, paths[0].imag).all()
        ):
            return None if wanted is None else bearings[0]
        blocked = ~shapely.intersects_xy(self._fence.allowed, paths.real, paths.imag)
        return np.asarray(
            bearings[np.argmin(blocked.sum(axis=1) + 0.5 * np.abs(turns) + 0.1 * np.abs(_TURNS))]
        )

    def _kept_away(self, towards: complex, theirs: complex, keep_m: float) -> complex:
        """Whatever the plan, it closes no faster than it can stop, and backs off if they come at it."""
        if not keep_m:
            return self._command
        unit, room_m, lag_s = cmath.rect(1, cmath.phase(towards)), abs(towards) - keep_m, 2 * self._response_s
        allowed = (
            approach_speed(room_m, 0.0, self._limits.acceleration_m_s2, lag_s)
            if room_m > 0
            else room_m / lag_s
        )
        closing = ((self._command - theirs) * unit.conjugate()).real
        return self._command - unit * max(closing - allowed, 0.0)

    def _nose(self, sight_ned: Array, rotor_axis: Array) -> float:
        """The yaw that puts the subject on a fixed camera's centre line, however the aircraft leans."""
        if self._camera is None:
            return math.atan2(sight_ned[1], sight_ned[0])
        north, east, _ = sight_ned - (sight_ned @ rotor_axis) * rotor_axis
        return wrap_angle(
            math.atan2(east, north) - math.atan2(self._camera.axis_frd[1], self._camera.axis_frd[0])
        )
