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
from scipy.integrate import cumulative_trapezoid

from control._drag import Drag
from control._framing import AHEAD_S, Aircraft, Framing, Outlook, Places
from control._standing_back import dip_for, room_for
from control.fence import Fence
from control.limits import Limits
from control.path import approach_speed
from estimation._wind import lean_of
from estimation.frames import Array, Quaternion, Vec3, rotation_matrix, wrap_angle
from estimation.inputs import NonNegative, Number, Positive, Settings
from estimation.setpoints import VelocityTarget
from estimation.state import Position

_HEADING = 0.3  # of the swing speed: slower than this, a subject has no heading
_TREND_S = 0.65  # the subject's acceleration is averaged over this
_NOISE_M_S2 = 0.34  # under this it is mostly our own rocking, and to follow it would rock us more
_TURNS_S, _PACES_S = 15.0, 2.4  # how long a turn and a change of pace tend to last
_BLINK_S, _GAP_S = 0.4, 1.0  # unseen for less, it counts as seen; for more, its motion is learnt afresh
_DOUBT_S = 14.0  # unseen for this long, it is as likely to have gone any way
_DODGE = 3.7  # how much more a bearing matters when the fence demands it
_DODGE_S, _STUBBORN = 2.0, 15.0  # how long it is then kept, and how firmly
_LOOKS_S = np.arange(0.5, AHEAD_S[-1] + 0.1, 0.5)
_READY = 0.7  # a subject at rest is held low in the picture, since it will rise when it sets off
_FLATTEST = math.radians(15)
_TURNS = np.radians([sign * step for step in range(0, 181, 6) for sign in (1, -1)])


class VantageSettings(Settings):
    style: Literal["nearest", "behind", "beside", "orbit"] = "nearest"
    side: Literal["right", "left"] = "right"  # of the subject; an orbit to the right goes clockwise
    height_m: Positive = 25.0  # above the launch point
    give_m: NonNegative = 0.0  # how far it may climb or sink from there, to keep a fixed camera's picture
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


def cone_slope(settings: VantageSettings, camera: FixedCamera | None) -> float:
    """How steeply the aircraft looks down on a subject at rest."""
    if settings.slope_deg is not None:
        return math.radians(settings.slope_deg)
    if camera is None:
        return math.pi / 4
    return max(math.asin(camera.axis_frd[2]) + _READY * camera.half_height, _FLATTEST)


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
        self._down_m, self._camera = launch_down_m - settings.height_m, camera
        # With room to spare, or the supervisor would brake it, and that tilts the camera.
        self._open = None if fence is None else fence.allowed.buffer(-settings.swing_m_s * 2 * response_s)
        shapely.prepare(self._open)
        dip = None if camera is None else math.asin(camera.axis_frd[2])
        self._framing = Framing(limits, dip, camera.half_height if camera else math.inf)
        self._slope = cone_slope(settings, camera)
        self._heading: float | None = None
        self._dodge = self._dodge_s = 0.0  # a bearing, and for how much longer
        self._settling_s = 0.0
        self._command = self._steady = self._change = 0j
        self._drag = Drag(0j, 0j)

    def step(
        self,
        dt: float,
        own: Position,
        ned_from_body: Quaternion,
        subject: Position,
        unseen_s: float = 0.0,
        spread_m: float = 0.0,
    ) -> Shot:
        """The shot for `subject.t`. A `dt` of zero starts afresh from where the aircraft is.

        `spread_m` is how far off the subject may be. A gimbal stands back to take all that in.
        """
        velocity, theirs = complex(*own.velocity_ned[:2]), complex(*subject.velocity_ned[:2])
        place = complex(*own.position_ned[:2]) + velocity * (subject.t - own.t)
        there, below_m = complex(*subject.position_ned[:2]), subject.position_ned[2] - own.position_ned[2]
        rotor_axis = rotation_matrix(ned_from_body)[:, 2]
        if not dt:
            self._command, self._steady, self._drag = velocity, theirs, Drag(lean_of(rotor_axis), velocity)
        self._drag.step(dt, lean_of(rotor_axis), velocity)
        self._dodge_s -= dt

        places, velocities = self._foresee(dt, there, theirs, unseen_s)
        there, theirs = complex(places[0]), complex(velocities[0])
        high_m = self._down_m - own.position_ned[2]
        wider_m = 0.0 if self._camera else room_for(below_m, spread_m)
        outlook = self._outlook(place, places, velocities, below_m - high_m, unseen_s, wider_m)
        aircraft = Aircraft(place, velocity, high_m, self._drag.per_s, self._drag.wind_leans(AHEAD_S))
        push, climb = self._framing.step(dt, aircraft, outlook)
        self._command += (push + (velocity - self._command) / (2 * self._response_s)) * dt
        allowed = self._kept_away(there - place, theirs, outlook.keep_m)
        push, self._command = push * (allowed == self._command), allowed

        sight = there - place + (theirs - velocity) * self._response_s / 2  # the nose takes a moment too
        sink = min(max(-climb, high_m - outlook.give_m), high_m + outlook.give_m)
        velocity_ned = self._command.real, self._command.imag, sink
        yaw = self._nose(np.array([sight.real, sight.imag, below_m]), rotor_axis)
        target = self._limits.clamp(
            VelocityTarget(subject.t, velocity_ned, yaw, 0.0, (push.real, push.imag, 0.0))
        )
        assert isinstance(target, VelocityTarget)
        return Shot(target, -dip_for(below_m, abs(sight), wider_m), cmath.phase(sight))

    def _foresee(self, dt: float, there: complex, theirs: complex, unseen_s: float) -> tuple[Places, Places]:
        """The subject's places and velocities, now and ahead.

        `there` is as if it had gone straight on unseen.
        """
        self._settling_s = _BLINK_S if unseen_s > _GAP_S else self._settling_s - dt
        if unseen_s < _BLINK_S and self._settling_s > 0:  # what changed while it was unseen is no trend
            self._steady, self._change = theirs, 0j
        elif unseen_s < _BLINK_S or not dt:
            trend = (theirs - self._steady) / _TREND_S
            self._steady += trend * min(dt, _TREND_S)
            trend *= abs(trend) ** 2 / (abs(trend) ** 2 + _NOISE_M_S2**2)
            self._change = (
                trend * theirs.conjugate() / (abs(theirs) ** 2 + (_HEADING * self._settings.swing_m_s) ** 2)
            )
        else:
            self._steady = theirs
        times = np.concatenate([np.linspace(0, unseen_s, 6), unseen_s + AHEAD_S])
        turned, paced = (lasts_s * (1 - np.exp(-times / lasts_s)) for lasts_s in (_TURNS_S, _PACES_S))
        velocities = (
            theirs * np.maximum(1 + self._change.real * paced, 0) * np.exp(1j * self._change.imag * turned)
        )
        velocities *= np.exp(-((np.minimum(times, unseen_s) / _DOUBT_S) ** 2))  # it may have turned any way
        places = there - theirs * unseen_s + cumulative_trapezoid(velocities, times, initial=0)
        return places[5:], velocities[5:]

    def _outlook(
        self,
        place: complex,
        places: Places,
        velocities: Places,
        below_m: float,
        unseen_s: float,
        wider_m: float,
    ) -> Outlook:
        there, places, velocities = places[0], places[1:], velocities[1:]
        give_m = self._settings.give_m if self._camera else 0.0
        keep_m = math.sqrt(max(self._settings.min_distance_m**2 - max(below_m - give_m, 0.0) ** 2, 0.0))
        bearings, urgency = self._bearings(cmath.phase(place - there), max(abs(place - there), 0.1), there)
        return Outlook(
            places, velocities, below_m, give_m, self._slope, wider_m, keep_m, unseen_s, bearings, urgency
        )

    def _bearings(self, bearing: float, range_m: float, there: complex) -> tuple[Array, float]:
        """Those that the style wants and the fence allows, and how much they matter."""
        settings, side = self._settings, 1 if self._settings.side == "right" else -1
        swing = settings.swing_m_s / range_m
        reach = swing * AHEAD_S
        if abs(self._steady) > _HEADING * settings.swing_m_s:
            self._heading = cmath.phase(self._steady)
        wanted = None
        if settings.style == "orbit":
            wanted = side * min(reach[-1], 3.0)
        elif settings.style != "nearest" and self._heading is not None:
            wanted = self._heading + (math.pi if settings.style == "behind" else side * math.pi / 2) - bearing

        turns = ((wanted or 0.0) + _TURNS + math.pi) % math.tau - math.pi
        if self._open is not None:
            swung = np.clip(turns[:, None], -swing * _LOOKS_S, swing * _LOOKS_S)
            paths = there + self._steady * _LOOKS_S + range_m * np.exp(1j * (bearing + swung))
            if not shapely.intersects_xy(self._open, paths[0].real, paths[0].imag).all():
                blocked = (~shapely.intersects_xy(self._open, paths.real, paths.imag)).sum(axis=1)
                costs = blocked + 0.5 * np.abs(turns) + 0.1 * np.abs(_TURNS)
                if self._dodge_s > 0:  # to change sides half way is to go straight in
                    costs += _STUBBORN * np.abs(np.angle(np.exp(1j * (bearing + turns - self._dodge))))
                self._dodge, self._dodge_s = bearing + turns[costs.argmin()], _DODGE_S
        if self._dodge_s > 0:
            return bearing + np.clip(wrap_angle(self._dodge - bearing), -reach, reach), _DODGE
        return bearing + np.clip(turns[0], -reach, reach), float(wanted is not None)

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
