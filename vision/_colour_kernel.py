"""HSV threshold and opening, into a mask of one bit for each pixel.

The arithmetic is OpenCV's fixed-point BGR to HSV, so the mask equals that of `cvtColor`, `inRange` and
`morphologyEx` pixel for pixel. Pixel (x, y) is bit x + 64 of row y + 1, lowest bit first: there is a margin
of one clear word all round.
"""

import numpy as np
from numpy.typing import NDArray

from estimation.jit import kernel, kernel_loop

Mask = NDArray[np.uint64]
_Bytes = NDArray[np.uint8]
_Limits = tuple[int, int, int, int, int, int]

WORD = 64
ONE, TOP = np.uint64(1), np.uint64(WORD - 1)

_SHIFT = 12
_HALF = 1 << (_SHIFT - 1)
_LEVELS = np.maximum(np.arange(256), 1)
_PER_VALUE = np.rint((255 << _SHIFT) / _LEVELS).astype(np.int32)
_PER_CHROMA = np.rint((30 << _SHIFT) / _LEVELS).astype(np.int32)

_DOUBT = 2  # beside 0 and 1, a pixel that needs the exact test
_ANY_DOUBT = np.uint64(0x0202020202020202)
_GATHER = np.uint64(0x0102040810204080)  # a product with this has the lowest bits of 8 bytes in its top byte


@kernel
def threshold(rows: _Bytes, limits: _Limits) -> Mask:
    """`rows` is the picture, with each row's BGR bytes in one line.

    `limits` is the low and high hue, saturation and value on OpenCV's scales. A low hue above the high one
    wraps.
    """
    height, width = rows.shape[0], rows.shape[1] // 3
    words = (width + WORD - 1) // WORD
    mask, verdicts = np.zeros((height + 2, words + 2), np.uint64), np.zeros(words * WORD, np.uint8)
    _threshold_rows(rows, limits, verdicts, verdicts.view(np.uint64), mask.view(np.uint8))
    return mask


@kernel
def open_mask(mask: Mask, width: int, radius: int) -> None:
    """Erode and dilate in place by a square of side `2 * radius + 1`. The outside does neither."""
    inside, across = np.zeros(mask.shape[1], np.uint64), np.zeros(mask.size, np.uint64)
    for word in range(1, len(inside) - 1):
        inside[word] = ~np.uint64(0) >> np.uint64(max(word * WORD - width, 0))
    for _ in range(2):  # to erode is to dilate the background
        _invert(mask, inside)
        for _ in range(radius):
            _dilate(mask, mask.reshape(-1), across, inside)


@kernel_loop
def _threshold_rows(rows: _Bytes, limits: _Limits, verdicts: _Bytes, eights: Mask, mask: _Bytes) -> None:
    for y in range(len(rows)):
        row, packed = rows[y], mask[y + 1, WORD // 8 :]
        if _judge_roughly(row, limits, verdicts) & _DOUBT:
            for group in range(len(eights)):
                if eights[group] & _ANY_DOUBT:
                    for x in range(8 * group, 8 * group + 8):
                        if verdicts[x] == _DOUBT:
                            verdicts[x] = _judge(row[3 * x], row[3 * x + 1], row[3 * x + 2], limits)
        for group in range(len(eights)):
            packed[group] = (eights[group] * _GATHER) >> np.uint64(56)


@kernel_loop
def _judge_roughly(row: _Bytes, limits: _Limits, verdicts: _Bytes) -> np.uint8:
    """With no division and no branch, so that it vectorises. Returns the union of the verdicts.

    Saturation is 255 * chroma / value, rounded. Only within one step of a limit can the rounding matter.
    """
    s_low, s_high = np.uint16(limits[2]), np.uint16(limits[3])
    v_low, v_high = (
        np.uint8(max(limits[4], min(limits[2], 1))),
        np.uint8(limits[5]),
    )  # black has no saturation
    any_hue, union = (limits[0] == 0) & (limits[1] >= 179), np.uint8(0)
    for x in range(len(row) // 3):
        b, g, r = row[3 * x], row[3 * x + 1], row[3 * x + 2]
        value = max(b, g, r)
        scaled = np.uint16(255 * np.uint8(value - min(b, g, r)))
        low, high = np.uint16(s_low * value), np.uint16(s_high * value)
        possible = (np.uint16(scaled + value) >= low) & (scaled <= np.uint16(high + value))
        certain = (scaled >= low) & (scaled <= high) & any_hue
        verdict = np.uint8(1) if certain else np.uint8(_DOUBT)
        verdict = verdict if possible & (value >= v_low) & (value <= v_high) else np.uint8(0)
        verdicts[x], union = verdict, np.uint8(union | verdict)
    return union


@kernel_loop
def _judge(blue: np.uint8, green: np.uint8, red: np.uint8, limits: _Limits) -> bool:
    h_low, h_high, s_low, s_high = limits[:4]
    b, g, r = np.int32(blue), np.int32(green), np.int32(red)
    value = max(b, g, r)
    chroma = value - min(b, g, r)
    if not s_low <= (chroma * _PER_VALUE[value] + _HALF) >> _SHIFT <= s_high:
        return False
    sector = g - b if value == r else b - r + 2 * chroma if value == g else r - g + 4 * chroma
    hue = ((sector * _PER_CHROMA[chroma] + _HALF) >> _SHIFT) % 180
    return bool((h_low <= hue <= h_high) if h_low <= h_high else (hue >= h_low or hue <= h_high))


@kernel_loop
def _invert(mask: Mask, inside: Mask) -> None:
    for y in range(1, len(mask) - 1):
        row = mask[y]
        for word in range(len(row)):
            row[word] ^= inside[word]


@kernel_loop
def _dilate(mask: Mask, flat: Mask, across: Mask, inside: Mask) -> None:
    """By one pixel each way. `flat` is the mask in one line, whose margins keep the rows apart."""
    stride = len(inside)
    for i in range(len(flat) - 2):
        word = flat[i + 1]
        across[i + 1] = word | word << ONE | word >> ONE | flat[i] >> TOP | flat[i + 2] << TOP
    level, below, out = across[stride:], across[2 * stride :], flat[stride:]
    for i in range(len(below)):
        out[i] = across[i] | level[i] | below[i]
    for y in range(len(mask)):
        mask[y, 0] = mask[y, stride - 1] = 0
        mask[y, stride - 2] &= inside[stride - 2]
