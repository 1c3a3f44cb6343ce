"""Keeps station on a point that moves."""

import math

import numpy as np

from control.limits import Limits
from control.path import approach_speed
from estimation.frames import Array, Vec3, vec3
from estimation.pad_track import PadState
from estimation.setpoints import VelocityTarget
from estimation.state import Position

# In units of the aircraft's response time, so that one set serves any aircraft.
_CLOSING, _DAMPING = 1.1, 0.4
_HEIGHT_GAIN_PER_S = 1.0


def keep_station(
    own: Position,
    point: Position,
    limits: Limits,
    response_s: float,
    *,
    acceleration_ned: Vec3 = (0.0, 0.0, 0.0),
    yaw: float | None = None,
) -> VelocityTarget:
    """The target for `point.t`. The point's own motion is fed forward, so a steady turn leaves no error.

    The loop closes on the aircraft's own position, which is fresh. A late camera only moves the point.
    """
    way = way_to(point, own)
    distance_m = math.hypot(way[0], way[1])
    braking = (1 + _DAMPING) * approach_speed(distance_m, 0.0, limits.acceleration_m_s2, 0.0) / 2
    velocity = np.array(point.velocity_ned) + _DAMPING * np.subtract(point.velocity_ned, own.velocity_ned)
    velocity[:2] += way[:2] * min(_CLOSING / response_s, braking / max(distance_m, 1e-9))
    velocity[2] = point.velocity_ned[2] + _HEIGHT_GAIN_PER_S * way[2]
    target = limits.clamp(VelocityTarget(point.t, vec3(velocity), yaw, acceleration_ned=acceleration_ned))
    assert isinstance(target, VelocityTarget)
    return target


def way_to(point: Position, own: Position) -> Array:
    """From the aircraft to the point, at the point's time."""
    return np.asarray(
        np.subtract(point.position_ned, own.position_ned) - np.multiply(own.velocity_ned, point.t - own.t)
    )


def station_on(pad: PadState, offset_frd: Vec3) -> Position:
    """The point at this offset in the pad's frame, which swings round as the pad turns."""
    forward, right, down = offset_frd
    north, east = (
        math.cos(pad.yaw) * forward - math.sin(pad.yaw) * right,
        math.sin(pad.yaw) * forward + math.cos(pad.yaw) * right,
    )
    swing = -pad.yaw_rate * east, pad.yaw_rate * north, 0.0
    return Position(
        pad.t, vec3(np.add(pad.position_ned, (north, east, down))), vec3(np.add(pad.velocity_ned, swing))
    )
