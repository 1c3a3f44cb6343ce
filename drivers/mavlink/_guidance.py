"""Setpoints as ArduCopter's GUIDED mode takes them, which suits PX4's OFFBOARD too.

Only velocities are sent. They lapse after GUID_TIMEOUT, whereas a position target is flown to its end with
nobody steering, and with GUID_OPTIONS bit 6 starts afresh at every repeat.

Only the local frame and whole vectors are used: any other mask stops the aircraft. Yaw is always given,
because otherwise the nose turns along the track.
"""

import math
from dataclasses import dataclass

from drivers.mavlink.codec import Message, dialect
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Position

RESPONSE_S = 0.7  # ArduCopter's, with its stock tuning
OLDEST_S = 1.0  # a position any older is not steered by
SLOWEST_CLIMB_M_S = 0.2  # that a take-off is waited for

# A set bit means "ignore".
_VELOCITY, _ACCELERATION, _YAW, _YAW_RATE = 0x038, 0x1C0, 0x400, 0x800
_NOTHING = 0xDFF
_VERTICAL_M_S2 = 1.0  # ArduCopter's stock limit


@dataclass(frozen=True, slots=True)
class Pace:
    """How briskly it is flown. The defaults are within ArduCopter's stock limits."""

    climb_m_s: float = 2.5
    descent_m_s: float = 1.5
    acceleration_m_s2: float = 2.0
    speed_m_s: float = 10.0
    turn_rad_s: float = math.radians(60)


def towards(
    goal: PositionTarget, own: Position | None, now: float, pace: Pace, lag_s: float
) -> VelocityTarget:
    """Along the straight line, at a speed from which braking that begins `lag_s` late ends at the goal."""
    if own is None or now - own.t > OLDEST_S:
        return VelocityTarget(goal.t, yaw=goal.yaw)
    north, east, down = (
        there - here - speed * (now - own.t)
        for there, here, speed in zip(goal.position_ned, own.position_ned, own.velocity_ned, strict=True)
    )
    distance_m = max(math.hypot(north, east, down), 1e-9)
    slope = max(abs(down) / distance_m, 1e-9)
    braking_m_s2 = min(pace.acceleration_m_s2, _VERTICAL_M_S2 / slope)
    lost_m_s = braking_m_s2 * lag_s
    stoppable_m_s = math.sqrt(lost_m_s**2 + 2 * braking_m_s2 * distance_m) - lost_m_s
    steepest_m_s = (pace.descent_m_s if down > 0 else pace.climb_m_s) / slope
    share = min(goal.speed_m_s, stoppable_m_s, steepest_m_s) / distance_m
    return VelocityTarget(goal.t, (north * share, east * share, down * share), goal.yaw)


def velocity_message(target: VelocityTarget, autopilot: tuple[int, int]) -> Message:
    used = _VELOCITY | (_YAW_RATE if target.yaw is None else _YAW)
    used |= _ACCELERATION * any(target.acceleration_ned)
    return dialect.MAVLink_set_position_target_local_ned_message(
        0,
        *autopilot,
        dialect.MAV_FRAME_LOCAL_NED,
        _NOTHING & ~used,
        *(0.0, 0.0, 0.0),
        *target.velocity_ned,
        *target.acceleration_ned,
        target.yaw or 0.0,
        target.yaw_rate,
    )
