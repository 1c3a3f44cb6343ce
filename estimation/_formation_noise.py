"""How far each state of the joint filter is unknown at first, and how it wanders."""

import math

import numpy as np

from estimation import _formation_kernel as k
from estimation.frames import Array
from estimation.inputs import Positive, Settings

_GUST_S, _SLOW_S, _LEARN_S = 10.0, 3.0, 8.0
_WHOLE_PER_QUICK = (_GUST_S + _SLOW_S) / _SLOW_S  # of a first-order process's variance
_SMOOTHEST_M_S, _ROUGHEST_M_S = 0.02, 1.5


class WingFilterSettings(Settings):
    """The spreads of the errors in what each autopilot reports, and in how the camera is mounted."""

    gps_m: Positive = 2.0
    barometer_m: Positive = 0.5
    height_offset_m: Positive = 3.0  # between the two aircraft's ideas of sea level
    velocity_m_s: Positive = 0.06
    tilt_deg: Positive = 0.3
    yaw_deg: Positive = 1.5
    airspeed_m_s: Positive = 0.3
    mount_deg: Positive = 0.5


class Noise:
    def __init__(self, settings: WingFilterSettings) -> None:
        self.prior, self.decay, self.per_second = np.zeros(k.SIZE), np.zeros(k.SIZE), np.zeros(k.SIZE)
        tilt, yaw = math.radians(settings.tilt_deg), math.radians(settings.yaw_deg)
        for base in (k.OWN, k.LEADER):
            self._walks(base + k.POSITION, [1e3] * 3, [0.002] * 3)
            self._walks(base + k.VELOCITY, [30.0] * 3, [0.03] * 3)
            # Loose, since the autopilot has used its gyros already: they must not be blamed on the biases.
            self._walks(base + k.ANGLES, [3.0] * 3, [0.015] * 3)
            self._fades(base + k.RATES, [0.25, 0.12], 0.5)
            self._walks(base + k.RATES + 2, [1.0], [0.15])
            self._fades(base + k.PUSH, [0.6, 1.0, 0.9], 2.0)
            self._fades(base + k.POSITION_BIAS, [settings.gps_m] * 2 + [settings.barometer_m], 120.0)
            self._fades(base + k.VELOCITY_BIAS, [settings.velocity_m_s] * 3, 8.0)
            self._fades(base + k.ANGLE_BIAS, [tilt, tilt, yaw], 60.0)
            self._walks(base + k.SCALE, [0.05], [1e-4])
        self._fades(k.LEADER + k.POSITION_BIAS + 2, [settings.height_offset_m], 2000.0)
        self._walks(k.BORESIGHT, [math.radians(settings.mount_deg)] * 3, [1e-5] * 3)
        self.gust_m_s, self._slow_gust_m_s = 1.0, 0.0
        self.feel(0.0, 0.0)

    def feel(self, gust_m_s: float, dt: float) -> None:
        """Learn how rough the air is from the gusts estimated along the heading, where the pitot sees them.

        It matters because a sideways gust and an error in yaw look alike. Only in smooth air may the
        direction of flight correct the compass, and with it the bearing of the leader.
        """
        # Only the quick part counts: the slow part may be an error in the wind, or in the pitot's scale.
        self._slow_gust_m_s += (gust_m_s - self._slow_gust_m_s) * min(dt / _SLOW_S, 1.0)
        felt = (
            _WHOLE_PER_QUICK * min(abs(gust_m_s - self._slow_gust_m_s), _ROUGHEST_M_S) ** 2
            + _SMOOTHEST_M_S**2
        )
        self.gust_m_s = math.sqrt(self.gust_m_s**2 + (felt - self.gust_m_s**2) * min(dt / _LEARN_S, 1.0))
        for base in (k.OWN, k.LEADER):
            self._fades(base + k.GUST, [self.gust_m_s] * 2, _GUST_S)
        self._walks(k.WIND, [8.0] * 2, [0.002 + 0.03 * self.gust_m_s**1.5] * 2)

    def forget(self, p: Array, first: int, end: int) -> None:
        """Make these states as unknown as they were at the start."""
        p[first:end] = p[:, first:end] = 0.0
        p[range(first, end), range(first, end)] = self.prior[first:end]

    def _walks(self, first: int, spreads: list[float], in_a_second: list[float]) -> None:
        for i, (spread, step) in enumerate(zip(spreads, in_a_second, strict=True), first):
            self.prior[i], self.per_second[i] = spread**2, step**2

    def _fades(self, first: int, spreads: list[float], memory_s: float) -> None:
        for i, spread in enumerate(spreads, first):
            self.prior[i], self.decay[i], self.per_second[i] = (
                spread**2,
                1 / memory_s,
                2 * spread**2 / memory_s,
            )
