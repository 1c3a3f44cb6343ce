"""The lean that has been holding an aircraft against the wind, for when it can no longer be steered."""

import cmath
import math

from estimation.pad_navigation import DRAG_PER_S
from estimation.setpoints import TiltTarget
from estimation.state import Position

_G = 9.80665
_MEAN_S = 5.0
_PAUSE_S = 0.5
_MOST_M_S2 = 1.5


class Trim:
    """It takes the nose to stay where it was last known to be."""

    def __init__(self) -> None:
        self._lean = 0j  # as an acceleration: north + east * j
        self._last: Position | None = None
        self._yaw = self._height_m = 0.0

    def learn(self, sent: TiltTarget, own: Position, yaw: float, height_m: float) -> None:
        """From a command that was steered by a sound estimate."""
        before, self._last, self._yaw, self._height_m = self._last, own, yaw, height_m
        if before is None or not 0 < (dt := own.t - before.t) < _PAUSE_S:
            return
        lean = _G * complex(-math.tan(sent.pitch), math.tan(sent.roll)) * cmath.rect(1, yaw)
        velocity, earlier = complex(*own.velocity_ned[:2]), complex(*before.velocity_ned[:2])
        self._lean += ((lean - DRAG_PER_S * velocity - self._lean) * dt - (velocity - earlier)) / _MEAN_S

    def target(self, now: float, height_m: float) -> TiltTarget:
        """It fades towards the ground, as the wind does."""
        share = min(max(height_m / max(self._height_m, 0.1), 0.0), 1.0)
        lean = self._lean * share * min(1.0, _MOST_M_S2 / max(abs(self._lean), 1e-9))
        forward_right = lean * cmath.rect(1 / _G, -self._yaw)
        return TiltTarget(now, math.atan(forward_right.imag), -math.atan(forward_right.real), 0.0, 0.0)
