"""The lean that has been holding an aircraft against the wind, for when it can no longer be steered."""

import cmath
import math

from estimation._wind import beyond_drag, wind_lean_after
from estimation.navigation import Estimate
from estimation.pad_navigation import DRAG_PER_S
from estimation.setpoints import TiltTarget

_G = 9.80665
_LEAST_S, _MEAN_S = 1.0, 8.0  # it averages over what it has, between these
_PAUSE_S = 0.5
_CALM_M_S = 0.7  # in a swing, the lean says little of the wind
_BRAKE_PER_S = 0.5
_SHELTER_M, _LEAST_EXPOSURE = 3.0, 0.3  # below that height the wind fades towards the ground


class Trim:
    """It is kept along the nose and to its right, since part of it is the aircraft's own error of level."""

    def __init__(self) -> None:
        self._lean = self._velocity = 0j
        self._last: Estimate | None = None
        self._learnt_s, self._exposure = _LEAST_S, 0.0

    def learn(self, sound: Estimate, height_m: float) -> None:
        """From an estimate that rests on fresh measurements, whoever is flying."""
        before, self._last = self._last, sound
        (roll, pitch, yaw), velocity = sound.roll_pitch_yaw, complex(*sound.velocity_ned[:2])
        self._velocity = velocity * cmath.rect(1, -yaw)
        if before is None or not 0 < (dt := sound.t - before.t) < _PAUSE_S or abs(velocity) > _CALM_M_S:
            return
        self._learnt_s = min(self._learnt_s + dt, _MEAN_S)
        lean = beyond_drag(_G * complex(-math.tan(pitch), math.tan(roll)), self._velocity)
        gained = (velocity - complex(*before.velocity_ned[:2])) * cmath.rect(1, -yaw)
        self._lean = wind_lean_after(self._lean, lean, gained, dt, self._learnt_s)
        self._exposure += (_exposure(height_m) - self._exposure) * dt / self._learnt_s

    def target(self, now: float, height_m: float, most_tilt: float) -> TiltTarget:
        """At first it also takes off the speed that the aircraft was last known to have."""
        since_s = math.inf if self._last is None else now - self._last.t
        brake = _BRAKE_PER_S * self._velocity * math.exp(-(_BRAKE_PER_S + DRAG_PER_S) * since_s)
        lean = self._lean * _exposure(height_m) / max(self._exposure, _exposure(height_m) / 2, 0.1) - brake
        tilt = cmath.rect(min(math.atan(abs(lean) / _G), most_tilt), cmath.phase(lean))
        return TiltTarget(now, tilt.imag, -tilt.real, 0.0, 0.0)


def _exposure(height_m: float) -> float:
    return min(max(height_m / _SHELTER_M, _LEAST_EXPOSURE), 1.0)
