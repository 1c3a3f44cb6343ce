"""What the yaw stick does, by fc.c of FlightCtrl 0.84a, 2.00a and 2.12a, and the counts that give a rate.

For `s` counts past the dead band, each control cycle turns the heading that the board holds by
`gain * s // 4 + gain * s**2 // 512` units. The gain is its setting Gier_P.
"""

import math
from bisect import bisect_left

from drivers.mikrokopter.replies import Version

USUAL_GAIN = 6  # six of the ten slots that 0.84 and 2.12 come with

_UNIT_DEG_S = 1 / (1220 * 0.002048)  # the gyro sums to 1220 a degree, in cycles of 2.048 ms
_FULL_STICK, _DEAD_BAND = 127, 4
_AS_A_CHANNEL = (2, 10)  # from here our counts join the pilot's before the dead band, and not after it
_GAIN_AT, _REVISIONS = 25, range(85, 107)  # of the settings; the place is the same in 85, 95 and 106


def stored_gain(block: bytes) -> int | None:
    """Gier_P, from settings whose layout is known."""
    return block[_GAIN_AT] if len(block) > _GAIN_AT and block[0] in _REVISIONS else None


def gain_for(deg_s_per_count: float) -> int:
    """The gain whose curve starts with the nearest slope."""
    return round(4 * deg_s_per_count / _UNIT_DEG_S)


def slope_deg_s(gain: int) -> float:
    return gain * _UNIT_DEG_S / 4


class YawStick:
    """The board's rates are steps of 0.4°/s or more, so what a frame misses is carried into the next."""

    def __init__(self, gain: int) -> None:
        self.gain = gain
        self._owed = 0.0

    def counts(self, yaw_rate: float, version: Version) -> int:
        """For the next frame. Positive turns right."""
        dead_band = _DEAD_BAND if (version.major, version.minor) >= _AS_A_CHANNEL else 0
        most = _FULL_STICK - dead_band
        wanted = math.degrees(yaw_rate) / _UNIT_DEG_S + self._owed
        size, sign = min(abs(wanted), self._units(most)), -1 if wanted < 0 else 1
        enough = bisect_left(range(most), size, key=self._units)
        stick = min(max(enough - 1, 0), enough, key=lambda stick: abs(self._units(stick) - size))
        self._owed = sign * (size - self._units(stick))
        return sign * (stick + dead_band) if self._units(stick) else 0

    def _units(self, stick: int) -> int:
        return self.gain * stick // 4 + self.gain * stick**2 // 512
