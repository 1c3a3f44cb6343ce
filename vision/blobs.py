"""Finds patches of one colour."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from estimation.frames import Vec2
from estimation.inputs import Count, Fraction, Number, Settings
from vision._blob_kernel import find_runs
from vision._outline_kernel import trace_runs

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


def find_blobs(bgr: NDArray[np.uint8], settings: BlobSettings) -> list[Blob]:
    """The 8-connected blobs of an 8-bit BGR picture, from the top down."""
    if bgr.dtype != np.uint8 or bgr.ndim != 3 or bgr.shape[2] != 3:
        raise ValueError(f"expected an 8-bit BGR picture, not {bgr.dtype} of shape {bgr.shape}")
    # One memory layout, so that no picture can make Numba compile another variant in flight.
    picture = np.ascontiguousarray(bgr).reshape(len(bgr), -1)
    picture.flags.writeable = False
    runs = find_runs(picture, _opencv_limits(settings), settings.opening_px // 2)
    areas = np.bincount(runs[:, 3], runs[:, 2] - runs[:, 1])
    kept = np.flatnonzero(areas >= settings.min_area_px)
    return [
        _blob(runs[runs[:, 3] == label], bgr.shape[1], bgr.shape[0], settings.min_area_px) for label in kept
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


def _opencv_limits(settings: BlobSettings) -> tuple[int, int, int, int, int, int]:
    """OpenCV counts hue in steps of two degrees, and the rest from 0 to 255."""
    hue = [math.floor(degrees / 2 + 0.5) for degrees in settings.hue_deg]
    if hue != [0, 180]:
        hue = [step % 180 for step in hue]
    s_low, s_high, v_low, v_high = (round(255 * level) for level in settings.saturation + settings.value)
    return hue[0], hue[1], s_low, s_high, v_low, v_high


def _blob(runs: NDArray[np.int32], width: int, height: int, min_area_px: int) -> Blob:
    rows, starts, ends = runs[:, :3].T.astype(np.int64)
    lengths = ends - starts
    area = int(lengths.sum())
    centre = float(lengths @ (starts + ends - 1)) / (2 * area), float(lengths @ rows) / area
    # A margin of one pixel closes the outline.
    left, top, right, bottom = int(starts.min()) - 1, int(rows[0]) - 1, int(ends.max()), int(rows[-1]) + 1
    scratch = np.zeros((bottom - top + 1, right - left + 1), np.uint8)
    # A hole with a shorter edge than the smallest blob's is noise too.
    points = trace_runs(runs, scratch, left, top, 4 * math.sqrt(min_area_px))
    corners = tuple(zip(points[:, 0].tolist(), points[:, 1].tolist(), strict=True))
    ring_starts = np.searchsorted(points[:, 2], np.arange(points[-1, 2] + 2))
    outline = tuple(corners[first:end] for first, end in pairwise(ring_starts))
    return Blob(centre, area, outline, left < 0 or top < 0 or right == width or bottom == height)
