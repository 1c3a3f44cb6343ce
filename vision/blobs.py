"""Finds patches of one colour."""

import logging
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Annotated

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from estimation.frames import Vec2
from estimation.inputs import Count, Fraction, Number, Settings
from vision._blob_kernel import count_runs, label
from vision._colour_kernel import open_mask, threshold
from vision._outline_kernel import trace

_log = logging.getLogger(__name__)

_MOST_RINGS, _MOST_POINTS = 2000, 100_000  # the outlines of blobs and of their holes
_PIXELS_PER_RUN, _FEW_RUNS = 20, 5000  # a colour that comes and goes more often along the rows is noise

_Hue = Annotated[Number, Field(ge=0, le=360)]
Ring = tuple[Vec2, ...]


class BlobSettings(Settings):
    """The colour to find, as (low, high) ranges. The default is white: ice on water."""

    hue_deg: tuple[_Hue, _Hue] = (0.0, 360.0)  # (340, 20) wraps through red
    saturation: tuple[Fraction, Fraction] = (0.0, 0.3)
    value: tuple[Fraction, Fraction] = (0.58, 1.0)
    opening_px: Annotated[Count, Field(le=31)] = 3
    min_area_px: Count = 20

    @field_validator("saturation", "value")
    @classmethod
    def _rising(cls, limits: Vec2) -> Vec2:
        if limits[0] > limits[1]:
            raise ValueError("give the low limit first; only hue can wrap")
        return limits

    @field_validator("opening_px")
    @classmethod
    def _odd(cls, side: int) -> int:
        if side % 2 == 0:
            raise ValueError(f"must be odd, so that outlines do not shift; try {side + 1}")
        return side


@dataclass(frozen=True, slots=True)
class Blob:
    """Coordinates are (column, row), with pixel centres at whole numbers."""

    centre_px: Vec2
    area_px: int
    outline_px: tuple[Ring, ...]  # the outer ring, then any holes
    touches_edge: bool
    label: str | None = None  # its class, if it is a box that a model has found
    score: float = 1.0

    @property
    def is_clutter(self) -> bool:
        """It stands for a whole picture of which nothing can be said, not even that it is empty."""
        return self.area_px == 0


def find_blobs(bgr: NDArray[np.uint8], settings: BlobSettings) -> list[Blob]:
    """The 8-connected blobs of an 8-bit BGR picture, from the top down.

    A picture of noise, or one with too many blobs, gives a single blob that `is_clutter`.
    """
    if bgr.dtype != np.uint8 or bgr.ndim != 3 or bgr.shape[2] != 3:
        raise ValueError(f"expected an 8-bit BGR picture, not {bgr.dtype} of shape {bgr.shape}")
    # One memory layout, so that no picture can make Numba compile another variant in flight.
    picture = np.ascontiguousarray(bgr).reshape(len(bgr), -1)
    picture.flags.writeable = False
    height, width = bgr.shape[:2]
    mask = threshold(picture, _opencv_limits(settings))
    if count_runs(mask) > max(height * width // _PIXELS_PER_RUN, _FEW_RUNS):
        return [_clutter(width, height)]
    open_mask(mask, width, settings.opening_px // 2)
    runs, sums = label(mask, width, settings.min_area_px)
    if not len(sums):
        return []
    # A hole with a shorter edge than the smallest blob's is noise too.
    points, rings = trace(mask, runs, 4 * math.sqrt(settings.min_area_px), _MOST_POINTS)
    if not 0 < len(rings) <= _MOST_RINGS:
        return [_clutter(width, height)]

    corners = tuple(zip(*points.tolist(), strict=True))
    outlines: list[list[Ring]] = [[] for _ in range(len(sums))]
    for blob, first, end in rings.tolist():
        outlines[blob].append(corners[first:end])
    return [
        Blob((columns / (2 * area), rows / area), area, tuple(outline), bool(at_edge))
        for (area, columns, rows, at_edge), outline in zip(sums.tolist(), outlines, strict=True)
    ]


def colour_mask(bgr: NDArray[np.uint8], settings: BlobSettings) -> NDArray[np.bool_]:
    """The pixels that have the colour, before specks are removed."""
    h_low, h_high, s_low, s_high, v_low, v_high = _opencv_limits(settings)
    hue, saturation, value = cv2.split(cv2.cvtColor(bgr, cv2.COLOR_BGR2HSV))
    in_hue = (hue >= h_low) & (hue <= h_high) if h_low <= h_high else (hue >= h_low) | (hue <= h_high)
    return in_hue & (saturation >= s_low) & (saturation <= s_high) & (value >= v_low) & (value <= v_high)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    find_blobs(np.full((8, 8, 3), 255, np.uint8), BlobSettings())


@lru_cache(maxsize=8)
def _opencv_limits(settings: BlobSettings) -> tuple[int, int, int, int, int, int]:
    """OpenCV counts hue in steps of two degrees, and the rest from 0 to 255."""
    hue = [math.floor(degrees / 2 + 0.5) for degrees in settings.hue_deg]
    if hue != [0, 180]:
        hue = [step % 180 for step in hue]
    s_low, s_high, v_low, v_high = (round(255 * level) for level in settings.saturation + settings.value)
    return hue[0], hue[1], s_low, s_high, v_low, v_high


@cache
def _clutter(width: int, height: int) -> Blob:
    """Cached, so that the warning comes once."""
    _log.warning(
        "A picture is noise, or has over %d blobs and holes. None such is used. Check the camera and "
        "[blobs].",
        _MOST_RINGS,
    )
    right, bottom = width - 0.5, height - 0.5
    border = (-0.5, -0.5), (right, -0.5), (right, bottom), (-0.5, bottom)
    return Blob(((width - 1) / 2, (height - 1) / 2), 0, (border,), touches_edge=True)
