"""The stand-in's estimate indoors, which is only as right as the poses it is sent."""

import math

import numpy as np

from flightd.sim._airframe import Airframe

_SPACING_S, _HEALTHY_AFTER_S, _LOST_AFTER_S = 0.02, 1.0, 8.0
_ASSUMED_DELAY_S = 0.02
_BLEND = 0.15
_DRIFT_M_S2 = 0.01


class ExternalEstimate:
    def __init__(self, airframe: Airframe, rng: np.random.Generator) -> None:
        self.yaw_error = 0.0
        self._airframe = airframe
        self._level_error: complex = 0
        self._down_error = 0.0
        self._drift = complex(*rng.normal(0, _DRIFT_M_S2, 2))
        self.forget()

    def forget(self) -> None:
        self._first_at, self._last_at = math.inf, -math.inf

    def has_position(self, now: float) -> bool:
        return now - self._first_at > _HEALTHY_AFTER_S and now - self._last_at < _LOST_AFTER_S

    def errors(self, now: float) -> tuple[complex, float]:
        """Between poses it coasts on its accelerometers."""
        coasting_s = min(now - self._last_at, _LOST_AFTER_S)
        return self._level_error + self._drift * coasting_s**2 / 2, self._down_error

    def receive(self, now: float, level: complex, down: float, yaw: float) -> None:
        if now - self._last_at < _SPACING_S:
            return
        frame, blend = self._airframe, 1.0 if self._first_at > now else _BLEND
        level_error = self.errors(now)[0]
        self._level_error = level_error + blend * (
            level + frame.level_velocity * _ASSUMED_DELAY_S - frame.level - level_error
        )
        self._down_error += blend * (
            down + frame.down_velocity * _ASSUMED_DELAY_S - frame.down - self._down_error
        )
        turned = yaw + frame.yaw_rate * _ASSUMED_DELAY_S - frame.yaw
        self.yaw_error += blend * math.remainder(turned - self.yaw_error, math.tau)
        self._first_at, self._last_at = min(self._first_at, now), now
