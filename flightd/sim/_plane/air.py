"""The wind, and turbulence that drifts with it, so that a follower meets the gusts its leader met."""

import math

import numpy as np

from flightd.sim._world import generator
from flightd.sim.settings import SimSettings

_WAVES = 48
_WAVELENGTHS_M = (6.0, 1500.0)
_SCALES_M = np.array([[200.0], [200.0], [60.0]])  # Dryden's, some 60 m above the ground
_VERTICAL_SHARE = 0.65
_SHELTER_M = 10.0


class Air:
    """A sum of plane waves with Dryden's spectrum. One serves every aircraft of a run."""

    def __init__(self, settings: SimSettings) -> None:
        rng, wind = generator(settings.seed, "air"), settings.wind
        mean = wind.blowing(rng)
        self.mean_ne = mean.real, mean.imag
        numbers = math.tau / np.geomspace(*_WAVELENGTHS_M, _WAVES)
        power = numbers / (1 + (numbers * _SCALES_M) ** 2)
        spreads = wind.gust_m_s * np.array([[1.0], [1.0], [_VERTICAL_SHARE]])
        self._amplitudes = spreads * np.sqrt(2 * power / power.sum(axis=1, keepdims=True))
        directions = rng.normal(size=(3, _WAVES, 3))
        # Along any one line a wave is, on average, twice as long.
        self._waves = 2 * numbers[:, None] * directions / np.linalg.norm(directions, axis=2, keepdims=True)
        self._phases = rng.uniform(0, math.tau, (3, _WAVES))
        self._smooth = not wind.gust_m_s

    def at(self, t: float, north: float, east: float, down: float) -> tuple[float, float, float]:
        """The air's velocity. It dies away towards the ground."""
        (to_north, to_east), gust = self.mean_ne, [0.0, 0.0, 0.0]
        if not self._smooth:
            angles = self._waves @ (north - to_north * t, east - to_east * t, down) + self._phases
            gust = (self._amplitudes * np.sin(angles)).sum(axis=1).tolist()
        share = min(max(-down / _SHELTER_M, 0.0), 1.0)
        return share * (to_north + gust[0]), share * (to_east + gust[1]), share * gust[2]
