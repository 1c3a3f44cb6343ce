"""A correlation filter: the taps whose response is 1 on the subject and 0 on all that has been round it.

The taps cover little more than the subject, so they learn from real background and can search any window.
Least squares over all past samples needs only their mean spectra, and a few steps of conjugate gradients
a frame keep the taps at its solution.
"""

import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Planes
from vision._follow.feature_kernel import ODDS, PLANES
from vision._follow.filter_kernel import apply_power, blend_power, correlate, multiply

SAMPLE = 27  # cells a side; odd, so that one is in the middle

_HALF = SAMPLE // 2 + 1  # a real sample's other frequencies mirror these
_SURROUND = 1.15  # the taps' size over the subject's
_PEAK_WIDTH = 0.12  # of the wanted response, in subjects
_RIDGE, _EDGE_RIDGE = 0.3, 3.0  # the cost of a tap, and what it adds at the subject's edge
_TAPER = 4  # cells, over which a sample fades out
_BLOT = 0.7  # the weight of the subject's colours alone


class _Fourier:
    """The spectrum of rows x columns x planes, centred in a sample of zeros. Tables beat an FFT here."""

    def __init__(self, rows: int, columns: int) -> None:
        down = 2 * np.pi / SAMPLE * np.outer(np.arange(_HALF), np.arange(rows) - rows // 2)
        across = 2 * np.pi / SAMPLE * np.outer(np.arange(SAMPLE), np.arange(columns) - columns // 2)
        cos, sin = np.cos(across), np.sin(across)
        self._down = np.vstack([np.cos(down), -np.sin(down)]).astype(np.float32)
        self._across = np.block([[cos, sin], [-sin, cos]]).astype(np.float32)
        mirrored = np.tile(np.minimum(np.arange(_HALF) + 1, 2), 2) / SAMPLE**2
        self._up = np.ascontiguousarray(self._down.T * mirrored, np.float32)
        self._back = np.ascontiguousarray(self._across.T)

    def forward(self, cells: Planes) -> Planes:
        """Real and imaginary parts x planes x frequencies."""
        _, columns, planes = cells.shape
        half = _product(self._down, cells).reshape(2, _HALF, columns, planes).transpose(0, 2, 3, 1)
        whole = _product(self._across, half).reshape(2, SAMPLE, planes, _HALF).transpose(0, 2, 1, 3)
        return np.ascontiguousarray(whole).reshape(2, planes, -1)

    def inverse(self, spectrum: Planes) -> Planes:
        whole = spectrum.reshape(2, PLANES, SAMPLE, _HALF).transpose(0, 2, 1, 3)
        half = _product(self._back, whole).reshape(2, -1, PLANES, _HALF).transpose(0, 3, 1, 2)
        return _product(self._up, half).reshape(len(self._up), -1, PLANES)


_WHOLE = _Fourier(SAMPLE, SAMPLE)


class Filter:
    def __init__(self, subject: Array) -> None:
        """For a subject of so many cells across and down."""
        self.columns, self.rows = (2 * int(_SURROUND * side / 2) + 1 for side in subject)
        self._fourier = _Fourier(self.rows, self.columns)
        self._taps: Planes = np.zeros((self.rows, self.columns, PLANES), np.float32)
        self._power = np.zeros((2, PLANES * (PLANES + 1) // 2, SAMPLE * _HALF), np.float32)
        self._wanted = np.zeros_like(self._taps)

        y, x = np.ogrid[: self.rows, : self.columns]
        outward = ((x - self.columns // 2) / subject[0]) ** 2 + ((y - self.rows // 2) / subject[1]) ** 2
        self._ridge = (_RIDGE + _EDGE_RIDGE * 4 * outward).astype(np.float32)[..., None]
        # Least squares prefers sharp edges, which a turn or a branch spoils. So some taps are not learnt:
        # they ask only for a blot of the subject's colours.
        blot = np.exp(-5 * outward)
        blot -= blot.mean()
        self._blot = np.zeros_like(self._taps)
        self._blot[..., ODDS] = _BLOT * blot / (blot**2).sum()
        offsets = np.arange(SAMPLE) - SAMPLE // 2
        bell = np.exp(-0.5 * offsets**2 / (_PEAK_WIDTH**2 * subject.prod()))
        self._peak = _WHOLE.forward(np.outer(bell, bell).astype(np.float32)[..., None])[0]
        edge = np.sin(np.pi / 2 * np.minimum((_HALF - np.abs(offsets)) / _TAPER, 1)) ** 2
        self._taper = np.outer(edge, edge).astype(np.float32)

    def learn(self, sample: Planes, rate: float) -> None:
        """Take in a sample with the subject in its middle. `solve` then brings the taps up to date."""
        level = (sample - sample.mean(axis=(1, 2), keepdims=True)) * self._taper
        spectrum = _WHOLE.forward(level.transpose(1, 2, 0))
        blend_power(spectrum, np.float32(rate), self._power)
        self._wanted += rate * (self._fourier.inverse(spectrum * self._peak) - self._wanted)

    def solve(self, steps: int) -> None:
        """Each plane's taps sum to nothing, so that a level picture has no response."""
        direction = residual = _centred(self._wanted - self._normal(self._taps))
        size = (residual * residual).sum()
        for _ in range(steps):
            if size < 1e-12:
                return
            change = _centred(self._normal(direction))
            length = size / (direction * change).sum()
            self._taps = self._taps + length * direction
            residual = residual - length * change
            size, before = (residual * residual).sum(), size
            direction = residual + size / before * direction

    def score(self, cells: Planes) -> float:
        """The response to as many cells as there are taps."""
        return float((cells * (self._taps + self._blot).transpose(2, 0, 1)).sum())

    def respond(self, cells: Planes) -> Planes:
        """The response wherever the taps lie wholly on `cells`."""
        _, rows, columns = cells.shape
        out = np.zeros((rows - self.rows + 1, columns), np.float32)
        line = out.reshape(-1)[: out.size - self.columns + 1]
        correlate(cells.reshape(PLANES, -1), columns, self._taps + self._blot, line)
        return out[:, : columns - self.columns + 1]

    def _normal(self, taps: Planes) -> Planes:
        spectrum = self._fourier.forward(taps)
        out = np.zeros_like(spectrum)
        apply_power(self._power, spectrum, out)
        return np.asarray(self._fourier.inverse(out) + self._ridge * taps)


def _product(table: Planes, values: Planes) -> Planes:
    right = np.ascontiguousarray(values).reshape(table.shape[1], -1)
    out = np.zeros((len(table), right.shape[1]), np.float32)
    multiply(table, right, out)
    return out


def _centred(taps: Planes) -> Planes:
    return np.asarray(taps - taps.mean(axis=(0, 1)))
