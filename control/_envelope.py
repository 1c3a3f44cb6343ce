"""Keeps a plane off the stall and the ground. A forced pitch and throttle bypass the autopilot's guard."""

import math
from dataclasses import replace

from control._bounds import clamp
from estimation.wings import WingTarget

CLEAR_M = 10.0  # lower than this, a plane is taking off or landing

_SLOW_BANK, _LOW_BANK = math.radians(25), math.radians(10)
_RECOVERY_PITCH = math.radians(-3)


def protected(target: WingTarget, too_slow: bool, height_m: float) -> WingTarget:
    """Silence would be no recovery: the autopilot keeps the last pitch and throttle for three seconds."""
    if too_slow:
        pitch = min(target.pitch or 0.0, _RECOVERY_PITCH)
        target = WingTarget(target.t, clamp(target.roll, _SLOW_BANK), pitch, 1.0)
    if height_m < CLEAR_M:
        level_or_up = None if target.pitch is None else max(target.pitch, 0.0)
        target = replace(target, roll=clamp(target.roll, _LOW_BANK), pitch=level_or_up)
    return target
