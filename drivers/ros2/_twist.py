"""Which Twists may be obeyed, in what axes, and as of when."""

import math

from drivers.ros2._cdr import Twist, decode_twist
from estimation.setpoints import BodyVelocity

FRESH_S = 0.4

_BODY_FRAMES = "base_link", "base_footprint", "base_stabilized"
_EAST = math.pi / 2


class TwistError(Exception):
    """Why one is not obeyed. The sender chooses none of the words."""


class TwistReader:
    """For the aircraft whose frames begin with `name`. The numbers are the supervisor's to judge.

    A stamp is an age only on a clock that both sides share. An old message and a wrong clock look the same,
    however steadily they come, so neither is obeyed. But a clock that has agreed with the sender's once
    goes on doing so when the wall clock jumps, since it is carried forward on the monotonic one.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._agreed_unix_minus_t_s = math.inf
        own = (prefix + frame for prefix in ("", f"{name}/") for frame in _BODY_FRAMES)
        self._headings = dict.fromkeys(("", *own)) | {f"{name}/odom": _EAST}

    def read(self, cdr: bytes, arrival: float, unix_minus_t_s: float) -> BodyVelocity:
        if (twist := decode_twist(cdr)) is None:
            raise TwistError("it is no Twist or TwistStamped")
        if (frame := twist.frame.removeprefix("/")) not in self._headings:
            raise TwistError(f"its frame_id must be {self._name}/base_link, {self._name}/odom or empty")
        t = self._sent_at(twist.unix_s, arrival, unix_minus_t_s) if twist.unix_s else arrival
        return _velocity(twist, t, self._headings[frame])

    def _sent_at(self, unix_s: float, arrival: float, unix_minus_t_s: float) -> float:
        for offset_s in (unix_minus_t_s, self._agreed_unix_minus_t_s):
            if abs((t := unix_s - offset_s) - arrival) <= FRESH_S:
                self._agreed_unix_minus_t_s = offset_s
                return min(t, arrival)
        side = "behind" if unix_s - unix_minus_t_s < arrival else "ahead of"
        raise TwistError(
            f"its stamp is over {FRESH_S} s {side} this computer's clock. "
            "If it is new, synchronise the clocks or leave the stamp at zero"
        )


def read_twist(cdr: bytes, arrival: float) -> BodyVelocity | None:
    """None unless it is a Twist, or a TwistStamped in a body's frame. Nothing here judges its stamp."""
    twist = decode_twist(cdr)
    if twist is None or twist.frame.rpartition("/")[2] not in ("", *_BODY_FRAMES):
        return None
    return _velocity(twist, arrival, None)


def _velocity(twist: Twist, t: float, heading: float | None) -> BodyVelocity:
    """ENU is the FLU of a body that faces east."""
    forward, left, up = twist.linear
    return BodyVelocity(t, (forward, -left, -up), -twist.angular[2], heading)
