"""The stand-in's precision landing, which is only as right as the targets it is sent."""

import math
from typing import Any

from scipy.spatial.transform import Rotation

from flightd.sim._airframe import Airframe

_BODY_FRD = 12
_INITIALISE_S, _GAP_S, _LOST_S, _LAG_S = 2.0, 0.5, 2.0, 0.02
_POSITION_SHARE, _VELOCITY_SHARE = 0.3, 0.04


class PrecisionTarget:
    def __init__(self, airframe: Airframe) -> None:
        self.velocity: complex = 0
        self._airframe = airframe
        self._place: complex = 0
        self._first_at, self._last_at = math.inf, -math.inf

    def place(self, now: float) -> complex | None:
        """None until it has been seen steadily for a while, and again once it is lost."""
        known = self._last_at - self._first_at > _INITIALISE_S and now - self._last_at < _LOST_S
        return self._place + self.velocity * (now - self._last_at) if known else None

    def receive(self, now: float, own: complex, message: Any) -> None:
        """Any other frame, or no distance, and it is dropped without a word."""
        if message.frame != _BODY_FRD or not message.distance > 0:
            return
        towards = [-math.tan(message.angle_y), math.tan(message.angle_x), 1.0]
        towards = [message.x, message.y, message.z] if message.position_valid else towards
        turn = Rotation.from_euler("ZYX", self._airframe.truth(now).roll_pitch_yaw[::-1])
        north, east, _ = turn.apply(towards) * message.distance / math.hypot(*towards)
        seen, dt = own + complex(north, east) - _LAG_S * self._airframe.level_velocity, now - self._last_at
        if dt > (_GAP_S if self.place(now) is None else _LOST_S):
            self._first_at, self._place, self.velocity = now, seen, self._airframe.level_velocity
        else:
            miss = seen - self._place - self.velocity * dt
            self._place += self.velocity * dt + _POSITION_SHARE * miss
            self.velocity += _VELOCITY_SHARE * miss / max(dt, 0.05)
        self._last_at = now
