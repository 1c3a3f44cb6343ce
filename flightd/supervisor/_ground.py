"""Where the aircraft is, against the ground and any pad."""

import math
from dataclasses import dataclass

from control.limits import Limits
from estimation.frames import Vec3
from estimation.state import Position
from flightd.supervisor._facts import Approach

_FRESH_S = 0.5
_AHEAD_S = 2.0  # about how long it takes to stop a descent and to slow down
_OVER_M = 6.0  # further from a pad, it is only on its way there
_AS_NEAR_M = 2.0  # a pad that is no more than this further than home counts as nearer


@dataclass(frozen=True, slots=True)
class OverPad:
    """What a mission says of the pad that it steers by."""

    t: float
    approach: Approach
    pad_ned: Vec3
    touches_below_m: float = -math.inf  # above the pad; it goes lower only to land


def is_low(own: Position, launch_ned: Vec3, limits: Limits) -> bool:
    """The ground is taken to be level with the launch point. Well below that level, it clearly is not."""
    height_m = launch_ned[2] - own.position_ned[2]
    soon_m = height_m - _AHEAD_S * max(own.velocity_ned[2], 0.0)
    return soon_m < limits.low_height_m and height_m > -limits.low_height_m and limits.low_height_m > 0


def approach_of(over: OverPad, own: Position, launch_ned: Vec3, now: float) -> Approach:
    if now - over.t > _FRESH_S:
        return Approach.NONE
    pad_m, home_m = (math.dist(own.position_ned[:2], place[:2]) for place in (over.pad_ned, launch_ned))
    if pad_m > _OVER_M and over.approach is not Approach.COMMITTED:
        return Approach.NONE
    too_far = over.approach is Approach.LANDING and pad_m > home_m + _AS_NEAR_M
    return Approach.FOLLOWING if too_far else over.approach


def is_led(over: OverPad, own: Position, now: float) -> bool:
    """Whether the mission is steering by the pad, and knows where the aircraft is."""
    return now - min(over.t, own.t) <= _FRESH_S


def is_touching(over: OverPad, own: Position, led_s: float) -> bool:
    """A descent goes on through a cut link. One that the mission has led for `led_s` is its own affair."""
    return led_s < _FRESH_S and over.pad_ned[2] - own.position_ned[2] < over.touches_below_m
