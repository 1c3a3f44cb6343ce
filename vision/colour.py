"""Learns a colour's range from a patch of a picture."""

import cv2
import numpy as np
from numpy.typing import NDArray

from vision.blobs import BlobSettings

_GREY_BELOW = 0.25  # saturation, under which hue is noise
_SPREADS = 3.5
_LEAST = np.array([10.0, 0.15, 0.25])  # half-widths, for light that the patch did not show


def learn_colour(
    bgr: NDArray[np.uint8], box_px: tuple[int, int, int, int], base: BlobSettings | None = None
) -> BlobSettings:
    """`base`, set to find what fills most of the box: left, top, width and height.

    Medians are used, so the box may hold some background. Raises `ValueError` if it is outside the picture.
    """
    left, top, width, height = box_px
    patch = bgr[max(top, 0) : max(top + height, 0), max(left, 0) : max(left + width, 0)]
    if width <= 0 or height <= 0 or not patch.size:
        raise ValueError(f"the patch lies outside the {bgr.shape[1]}x{bgr.shape[0]} picture")
    hsv = np.asarray(cv2.cvtColor(patch.astype(np.float32) / 255, cv2.COLOR_BGR2HSV), np.float64).reshape(
        -1, 3
    )
    # Hue is a circle, so it is measured from the commonest one.
    counts = np.bincount((hsv[:, 0] // 10).astype(int) % 36, minlength=36)
    commonest = 10.0 * np.argmax(counts + np.roll(counts, 1) + np.roll(counts, -1)) + 5
    hsv[:, 0] = (hsv[:, 0] - commonest + 180) % 360 - 180
    grey = np.median(hsv[:, 1]) < _GREY_BELOW
    alike = hsv[hsv[:, 1] < 1.5 * _GREY_BELOW] if grey else hsv[np.abs(hsv[:, 0]) <= 30]
    middle = np.median(alike, axis=0)
    half = np.maximum(_SPREADS * 1.4826 * np.median(np.abs(alike - middle), axis=0), _LEAST)
    (hue_low, *low), (hue_high, *high) = (middle - half).tolist(), (middle + half).tolist()
    hue = (0, 360) if grey else tuple(round(commonest + edge) % 360 for edge in (hue_low, hue_high))
    saturation, value = (
        (round(max(a, 0.0), 2), round(min(b, 1.0), 2)) for a, b in zip(low, high, strict=True)
    )
    learnt = {"hue_deg": hue, "saturation": saturation, "value": value}
    return BlobSettings.model_validate((base or BlobSettings()).model_dump() | learnt)
