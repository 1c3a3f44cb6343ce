"""What is particular to ArduPlane's messages, without I/O."""

import math

from drivers.mavlink.codec import Message, dialect
from estimation.frames import quaternion_from_euler
from estimation.wings import WingTarget

# Plane reads the mask in its own way: a clear bit selects that angle, not a rate, and a clear bit 7 would
# force all three angles.
_NOTHING, _ROLL, _PITCH, _THROTTLE = 0xFF, 0x01, 0x02, 0x40
_RUNNING_M_S, _CLEAR_M = 5.0, 10.0  # under both, ArduPlane itself keeps the motor off


def is_grounded(speed_m_s: float, height_m: float) -> bool:
    """Whatever the autopilot says: it reports IN_AIR from 1.5 m/s, so even when it is carried."""
    return speed_m_s < _RUNNING_M_S and abs(height_m) < _CLEAR_M


def attitude_target(target: WingTarget, autopilot: tuple[int, int]) -> Message:
    """For GUIDED mode, which holds each part for 3 s and then goes back to its own navigation."""
    used = _ROLL | _PITCH * (target.pitch is not None) | _THROTTLE * (target.throttle is not None)
    attitude = quaternion_from_euler(target.roll, target.pitch or 0.0, 0.0)
    return dialect.MAVLink_set_attitude_target_message(
        0, *autopilot, _NOTHING & ~used, attitude, 0.0, 0.0, 0.0, target.throttle or 0.0
    )


def demanded_attitude(output: Message, t: float) -> WingTarget:
    """From NAV_CONTROLLER_OUTPUT: what the attitude loops were asked for, whoever asked."""
    return WingTarget(t, math.radians(output.nav_roll), math.radians(output.nav_pitch))
