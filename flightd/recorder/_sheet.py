"""A sheet to draw ground on, north up."""

import math
from collections.abc import Iterable

import cv2
import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from estimation.frames import Array, Vec2
from estimation.shapes import polygons

Colour = tuple[int, int, int]  # blue, green, red

_PAPER, INK = (238, 236, 234), (40, 35, 30)
_WIDTH, _MAX_HEIGHT, MARGIN, _HEADER, _FOOTER = 1100, 1000, 30, 40, 80
_TINT = 0.4
_SHIFT = 4  # bits of sub-pixel precision


class Sheet:
    def __init__(self, bounds: Array) -> None:
        south, west, north, east = bounds
        self._scale = min((_WIDTH - 2 * MARGIN) / (east - west), _MAX_HEIGHT / (north - south))
        self._corner = np.array([north, (west + east - _WIDTH / self._scale) / 2])
        height = round((north - south) * self._scale) + _HEADER + _FOOTER + MARGIN
        self.image = cv2.repeat(np.full((1, _WIDTH, 3), _PAPER, np.uint8), height, 1)

    def fill(self, shape: BaseGeometry, colour: Colour) -> None:
        for polygon in polygons(shape):
            rings = [self._fixed(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon)]
            cv2.fillPoly(self.image, rings, colour, cv2.LINE_AA, _SHIFT)

    def tint(self, shapes: Iterable[tuple[BaseGeometry, Colour]]) -> None:
        """As `fill`, but what lies below shows through."""
        below = self.image.copy()
        for shape, colour in shapes:
            self.fill(shape, colour)
        cv2.addWeighted(self.image, _TINT, below, 1 - _TINT, 0, self.image)

    def line(self, points_ne: Array, colour: Colour, thickness: int = 1) -> None:
        cv2.polylines(self.image, [self._fixed(points_ne)], False, colour, thickness, cv2.LINE_AA, _SHIFT)

    def lay(self, bgra: NDArray[np.uint8], ne_from_pixel: Array) -> None:
        """A picture, placed by the matrix that takes its (column, row, 1) to north and east."""
        origin, across, down = self.pixels(np.array([(0, 0, 1), (1, 0, 1), (0, 1, 1)]) @ ne_from_pixel.T)
        placing, size = np.column_stack([across - origin, down - origin, origin]), self.image.shape[1::-1]
        shrink = 1 / math.hypot(*placing[:, 0])
        smooth = cv2.GaussianBlur(bgra, (0, 0), 0.4 * shrink) if shrink > 1.5 else bgra
        laid = cv2.warpAffine(smooth, placing, size)
        inside = laid[..., 3] > 250
        self.image[inside] = laid[inside, :3]

    def label(self, text: str, place_ne: Vec2, size_m: float) -> None:
        """On the object if it fits, else beside it."""
        ((x, y),), size_px = self.pixels(np.array([place_ne])), size_m * self._scale
        if size_px > 24:
            self.text(text, round(x - 4 * len(text)), round(y + 4), 0.42)
        else:
            left, base = round(x + size_px * 0.7 + 3), round(y + 4)
            for dx, dy in ((-1, -1), (-1, 1), (1, -1), (1, 1)):  # a dark rim, for any ground
                self.text(text, left + dx, base + dy, 0.42)
            self.text(text, left, base, 0.42, (255, 255, 255))

    def text(self, text: str, x: int, y: int, size: float = 0.45, colour: Colour = INK) -> None:
        cv2.putText(self.image, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, size, colour, 1, cv2.LINE_AA)

    def footer(self, key: dict[str, Colour]) -> None:
        """A scale bar and the key."""
        x, y = MARGIN, len(self.image) - 20
        longest_m = 250 / self._scale
        decade = 10 ** math.floor(math.log10(longest_m))
        bar_m = max(step * decade for step in (1, 2, 5) if step * decade <= longest_m)
        bar_end = x + round(bar_m * self._scale)
        cv2.rectangle(self.image, (x, y - 42), (bar_end, y - 38), INK, cv2.FILLED)
        self.text(f"{bar_m:g} m", bar_end + 8, y - 35)
        for name, colour in key.items():
            cv2.rectangle(self.image, (x, y - 13), (x + 16, y + 3), colour, cv2.FILLED)
            cv2.rectangle(self.image, (x, y - 13), (x + 16, y + 3), INK)
            self.text(name, x + 22, y)
            x += 48 + 8 * len(name)

    def pixels(self, points_ne: Array) -> Array:
        north, east = ((points_ne - self._corner) * self._scale).T
        return np.column_stack([east, _HEADER + MARGIN / 2 - north])

    def _fixed(self, points_ne: Array) -> NDArray[np.int32]:
        return np.rint(self.pixels(points_ne) * (1 << _SHIFT)).astype(np.int32)
