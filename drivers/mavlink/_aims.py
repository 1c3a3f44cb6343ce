"""Tells the autopilot where something is."""

import math

from drivers.mavlink.codec import Message, dialect
from estimation.setpoints import Aim, LandingTarget


def aim_message(target: Aim, autopilot: tuple[int, int]) -> Message:
    if isinstance(target, LandingTarget):
        return _landing_target(target)
    # The command, since Copter 4.3 ignores the message of that name, and MAVLink 1 cannot carry it.
    # Angles, never rates: a rate does not time out.
    angles = math.degrees(target.pitch), math.degrees(math.remainder(target.yaw, math.tau))
    lock, no_rates = dialect.GIMBAL_MANAGER_FLAGS_YAW_LOCK, (math.nan, math.nan)
    return dialect.MAVLink_command_long_message(
        *autopilot, dialect.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW, 0, *angles, *no_rates, lock, 0, 0
    )


def _landing_target(target: LandingTarget) -> Message:
    """Only BODY_FRD works for a landing target. The angles are for MAVLink 1, which has no vector."""
    forward, right, down = target.position_frd
    return dialect.MAVLink_landing_target_message(
        round(target.t * 1e6),
        0,
        dialect.MAV_FRAME_BODY_FRD,
        math.atan2(right, down),
        math.atan2(-forward, down),
        math.hypot(forward, right, down),
        0.0,
        0.0,
        forward,
        right,
        down,
        (1.0, 0.0, 0.0, 0.0),
        dialect.LANDING_TARGET_TYPE_VISION_FIDUCIAL,
        1,
    )
