"""The sums of a correlation filter. Each inner loop is long and independent, so that it vectorises."""

import numpy as np

from estimation.jit import kernel, kernel_loop
from vision._follow.boxes import Planes


@kernel
def multiply(left: Planes, right: Planes, out: Planes) -> None:
    """Add the product of two matrices to `out`. BLAS would give other bits on another CPU."""
    for i in range(len(left)):
        whole = len(right) // 4 * 4
        for k in range(0, whole, 4):
            _add_four(left[i, k:], right[k], right[k + 1], right[k + 2], right[k + 3], out[i])
        for k in range(whole, len(right)):
            weight, row, total = left[i, k], right[k], out[i]
            for j in range(len(total)):
                total[j] += weight * row[j]


@kernel
def correlate(cells: Planes, columns: int, taps: Planes, out: Planes) -> None:
    """Add the filter's response to `out`. That and each plane of `cells` has its rows in one line."""
    for y in range(taps.shape[0]):
        for x in range(taps.shape[1]):
            at = y * columns + x
            for k in range(0, len(cells), 4):
                a, b, c, d = cells[k, at:], cells[k + 1, at:], cells[k + 2, at:], cells[k + 3, at:]
                _add_four(taps[y, x, k:], a, b, c, d, out)


@kernel
def blend_power(spectrum: Planes, rate: np.float32, power: Planes) -> None:
    """Move `power`, the cross spectra of each pair of planes, towards those of `spectrum`.

    Both have the real part first, then the imaginary. The pairs are those of a lower triangle, by rows.
    """
    pair = 0
    for i in range(spectrum.shape[1]):
        for j in range(i + 1):
            a, b, c, d = spectrum[0, i], spectrum[1, i], spectrum[0, j], spectrum[1, j]
            real, imaginary = power[0, pair], power[1, pair]
            for f in range(len(real)):
                real[f] += rate * (a[f] * c[f] + b[f] * d[f] - real[f])
                imaginary[f] += rate * (b[f] * c[f] - a[f] * d[f] - imaginary[f])
            pair += 1


@kernel
def apply_power(power: Planes, spectrum: Planes, out: Planes) -> None:
    """Add to `out`, at each frequency, the Hermitian matrix `power` times the vector `spectrum`."""
    pair = 0
    for i in range(spectrum.shape[1]):
        for j in range(i + 1):
            a, b = power[0, pair], power[1, pair]
            _add_product(a, b, spectrum[0, j], spectrum[1, j], out[0, i], out[1, i])
            if j < i:  # the conjugate's product, which is the same with the parts exchanged
                _add_product(a, b, spectrum[1, i], spectrum[0, i], out[1, j], out[0, j])
            pair += 1


@kernel_loop
def _add_four(weights: Planes, a: Planes, b: Planes, c: Planes, d: Planes, out: Planes) -> None:
    p, q, r, s = weights[0], weights[1], weights[2], weights[3]
    for i in range(len(out)):
        out[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])


@kernel_loop
def _add_product(a: Planes, b: Planes, c: Planes, d: Planes, real: Planes, imaginary: Planes) -> None:
    for f in range(len(real)):
        p, q, r, s = a[f], b[f], c[f], d[f]
        real[f] += p * r - q * s
        imaginary[f] += p * s + q * r
