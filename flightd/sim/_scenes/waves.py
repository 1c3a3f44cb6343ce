"""Open water, on which nothing stands still."""

import math
from typing import cast

import cv2
import numpy as np
from scipy import fft

from flightd.sim._lens import Image, View

_G = 9.80665
_TILE = 256
_PIXELS_PER_TEXEL = 3  # so that the tile is longer than a view
_BANDS = (400, 8.0), (100, 4.5), (15, 4.5)  # swell to ripples: the wavelength in pixels, and the contrast
_BAND_WIDTH = 0.5  # the spread of the wavelength's logarithm
_MEAN = 80  # the level that the contrasts are of


class Waves:
    """Each runs at the speed that deep water gives its length, so the pattern both travels and dissolves."""

    def __init__(self, colour: tuple[int, int, int], pixel_m: float, rng: np.random.Generator) -> None:
        self._colour, self._texel_m = colour, _PIXELS_PER_TEXEL * pixel_m
        cycles = np.fft.fftfreq(_TILE, self._texel_m)
        numbers = math.tau * (cycles + 1j * cycles[:, None])
        size = np.maximum(np.abs(numbers), 1e-9)
        downwind = np.cos((np.angle(numbers) - rng.uniform(0, math.tau)) / 2) ** 4
        power = np.zeros_like(size)
        for pixels, contrast in _BANDS:
            off = np.log(size * pixels * pixel_m / math.tau) / _BAND_WIDTH
            band = downwind * np.exp(-(off**2) / 2) / size**2
            power += 2 * contrast**2 * band / band.sum()
        self._amplitudes = np.sqrt(power).astype(np.float32)
        self._phases = rng.uniform(0, math.tau, size.shape).astype(np.float32)
        self._rates = np.sqrt(_G * size).astype(np.float32)

    def paint(self, view: View, run_time_s: float) -> Image:
        phases = self._phases - self._rates * np.float32(run_time_s)
        spectrum = self._amplitudes * (np.cos(phases) + 1j * np.sin(phases))
        texture = np.ascontiguousarray(fft.ifft2(spectrum, norm="forward").real)
        tile = cv2.merge([cv2.convertScaleAbs(texture, alpha=c / _MEAN, beta=c) for c in self._colour])
        return view.ground(cast(Image, tile), np.diag([1 / self._texel_m, 1 / self._texel_m, 1]), 0.0, step=2)
