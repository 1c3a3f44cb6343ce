"""A tile of the page's map, and how a picture is laid on it."""

from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.geodesy import LocalFrame

Pixels = NDArray[np.uint8]

SIDE_PX = 256
_KNOTS = 17  # a side. Only these are projected, and the pixels between them are interpolated
_MOST_BYTES = 12_000  # half a second at 200 kbit/s
_ECONOMIES = (1, 70), (1, 40), (2, 60), (4, 50)  # by how much a tile is shrunk, and its quality


@dataclass(frozen=True, slots=True)
class Square:
    """As Leaflet's `CRS.Simple` counts them: x runs east and y south, and a metre has 2 ** zoom pixels."""

    zoom: int
    x: int
    y: int

    @property
    def pixel_m(self) -> float:
        return 2.0**-self.zoom

    def to_pixels(self, points_ne: Array) -> Array:
        """The (column, row) of each. Pixels' centres are at whole numbers."""
        corner = self.x * SIDE_PX, self.y * SIDE_PX
        return np.asarray(points_ne[:, ::-1] * (1, -1) / self.pixel_m - corner - 0.5, np.float64)

    def knots(self, columns: range = range(SIDE_PX), rows: range = range(SIDE_PX)) -> Array:
        """North and east of a lattice that spans those pixels, row by row."""
        easts = (self.x * SIDE_PX + 0.5 + np.linspace(columns[0], columns[-1], _KNOTS)) * self.pixel_m
        souths = (self.y * SIDE_PX + 0.5 + np.linspace(rows[0], rows[-1], _KNOTS)) * self.pixel_m
        return np.column_stack([np.repeat(-souths, _KNOTS), np.tile(easts, _KNOTS)])

    def knots_on_earth(self, frame: LocalFrame) -> Array:
        """Latitude and longitude. Longitudes run on past 180, so that no tile is torn."""
        lats, lons = np.transpose([frame.to_geodetic(*knot) for knot in self.knots().tolist()])
        return np.column_stack([lats, np.unwrap(lons, period=360)])


class Source(Protocol):
    @property
    def attribution(self) -> str: ...

    def draw(self, square: Square, frame: LocalFrame | None) -> Pixels | None:
        """BGRA, or None where it has nothing. It blocks, and raises `InputError`."""


def spread(at_knots: Array, width: int = SIDE_PX, height: int = SIDE_PX) -> NDArray[np.float32]:
    """From values at the knots, those of every pixel."""
    across, down = (
        np.maximum(1 - abs(np.linspace(0, _KNOTS - 1, side)[:, None] - np.arange(_KNOTS)), 0)
        for side in (width, height)
    )
    planes = [down @ plane.reshape(_KNOTS, _KNOTS) @ across.T for plane in at_knots.T]
    return np.dstack(planes).astype(np.float32)


def resample(bgra: Pixels, knots_px: Array) -> Pixels:
    """The tile whose knots lie at those (column, row) of the picture."""
    weighted = cv2.cvtColor(bgra, cv2.COLOR_RGBA2mRGBA)  # or what is transparent would stain the edges
    columns, rows = cv2.split(spread(knots_px))
    tile = cv2.remap(weighted, columns, rows, cv2.INTER_LINEAR)
    return np.asarray(cv2.cvtColor(tile, cv2.COLOR_mRGBA2RGBA), np.uint8)


def encode(bgra: Pixels | None) -> bytes:
    """WebP, as coarse as a slow link needs. Empty if there is nothing to see."""
    if bgra is None or not bgra[..., 3].any():
        return b""
    for shrink, quality in _ECONOMIES:
        small = cv2.resize(bgra, (SIDE_PX // shrink,) * 2, interpolation=cv2.INTER_AREA)
        webp = cv2.imencode(".webp", small, (cv2.IMWRITE_WEBP_QUALITY, quality))[1]
        if len(webp) <= _MOST_BYTES:
            break
    return webp.tobytes()
