"""How long the motors have run."""

import math

from estimation.state import VehicleStatus


class ArmedTime:
    def __init__(self) -> None:
        self._before_s, self._armed_at = 0.0, math.inf

    def note(self, status: VehicleStatus) -> None:
        if status.armed:
            self._armed_at = min(self._armed_at, status.t)
        else:
            self._before_s, self._armed_at = self.total_s(status.t), math.inf

    def total_s(self, now: float) -> float:
        return self._before_s + max(now - self._armed_at, 0.0)
