"""The map as a picture, north up."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from estimation.frames import Array, Vec2
from estimation.object_map import MapSnapshot, SizeClass
from estimation.shapes import polygons

_Colour = tuple[int, int, int]  # blue, green, red

_PAPER, _INK, _TRACK = (238, 236, 234), (40, 35, 30), (200, 160, 110)
_SEEN, _GAP, _AREA, _CUT = (112, 68, 24), (90, 90, 225), (50, 200, 250), (40, 130, 255)
_FILLS = {
    SizeClass.FLOE: (255, 255, 255),
    SizeClass.ICEBERG: (250, 225, 160),
    SizeClass.SOLID_ICE: (190, 235, 190),
}
_WIDTH, _MAX_HEIGHT, _MARGIN, _HEADER, _FOOTER = 1100, 1000, 30, 40, 80
_SHIFT = 4  # bits of sub-pixel precision


def draw_map(snapshot: MapSnapshot, area: Polygon | None, track: Sequence[Vec2]) -> bytes:
    """A PNG of the ground seen, the gaps, the track and the numbered objects."""
    shown = [shape for shape in (snapshot.seen, area) if shape is not None and not shape.is_empty]
    sheet = _Sheet(shapely.total_bounds(shown or [shapely.box(-10, -10, 10, 10)]))
    if area is not None:
        sheet.fill(area, _GAP)
    sheet.fill(snapshot.seen, _SEEN)
    if track:
        sheet.line(np.array(track), _TRACK)
    for found in snapshot.objects:
        sheet.fill(found.outline, _FILLS[found.size_class])
        if not found.whole:
            sheet.line(shapely.get_coordinates(found.outline.exterior), _CUT, 2)
    if area is not None:
        sheet.line(shapely.get_coordinates(area.exterior), _AREA)
    for found in snapshot.objects:
        sheet.label(str(found.id), found.position_ne, math.sqrt(found.area_m2))

    seen = f"{snapshot.seen.area:.0f} m2" if area is None else f"{snapshot.coverage(area):.1%} of the area"
    sheet.text(f"{len(snapshot.objects)} objects, {seen} seen. North is up.", _MARGIN, 32, 0.65)
    key = {kind.value: colour for kind, colour in _FILLS.items()} | {
        "seen in part": _CUT,
        "ground seen": _SEEN,
    }
    sheet.footer(key | ({} if area is None else {"not seen": _GAP, "survey area": _AREA}) | {"track": _TRACK})
    return cv2.imencode(".png", sheet.image)[1].tobytes()


class _Sheet:
    def __init__(self, bounds: Array) -> None:
        south, west, north, east = bounds
        self._scale = min((_WIDTH - 2 * _MARGIN) / (east - west), _MAX_HEIGHT / (north - south))
        self._corner = np.array([north, (west + east - _WIDTH / self._scale) / 2])
        height = round((north - south) * self._scale) + _HEADER + _FOOTER + _MARGIN
        self.image = cv2.repeat(np.full((1, _WIDTH, 3), _PAPER, np.uint8), height, 1)

    def fill(self, shape: BaseGeometry, colour: _Colour) -> None:
        for polygon in polygons(shape):
            rings = [self._fixed(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon)]
            cv2.fillPoly(self.image, rings, colour, cv2.LINE_AA, _SHIFT)

    def line(self, points_ne: Array, colour: _Colour, thickness: int = 1) -> None:
        cv2.polylines(self.image, [self._fixed(points_ne)], False, colour, thickness, cv2.LINE_AA, _SHIFT)

    def label(self, text: str, place_ne: Vec2, size_m: float) -> None:
        """On the object if it fits, else beside it."""
        ((x, y),), size_px = self._pixels(np.array([place_ne])), size_m * self._scale
        if size_px > 24:
            self.text(text, round(x - 4 * len(text)), round(y + 4), 0.42)
        else:
            self.text(text, round(x + size_px * 0.7 + 3), round(y + 4), 0.42, (255, 255, 255))

    def text(self, text: str, x: int, y: int, size: float = 0.45, colour: _Colour = _INK) -> None:
        cv2.putText(self.image, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, size, colour, 1, cv2.LINE_AA)

    def footer(self, key: dict[str, _Colour]) -> None:
        """A scale bar and the key."""
        x, y = _MARGIN, len(self.image) - 20
        longest_m = 250 / self._scale
        decade = 10 ** math.floor(math.log10(longest_m))
        bar_m = max(step * decade for step in (1, 2, 5) if step * decade <= longest_m)
        bar_end = x + round(bar_m * self._scale)
        cv2.rectangle(self.image, (x, y - 42), (bar_end, y - 38), _INK, cv2.FILLED)
        self.text(f"{bar_m:g} m", bar_end + 8, y - 35)
        for name, colour in key.items():
            cv2.rectangle(self.image, (x, y - 13), (x + 16, y + 3), colour, cv2.FILLED)
            cv2.rectangle(self.image, (x, y - 13), (x + 16, y + 3), _INK)
            self.text(name, x + 22, y)
            x += 48 + 8 * len(name)

    def _pixels(self, points_ne: Array) -> Array:
        north, east = ((points_ne - self._corner) * self._scale).T
        return np.column_stack([east, _HEADER + _MARGIN / 2 - north])

    def _fixed(self, points_ne: Array) -> NDArray[np.int32]:
        return np.rint(self._pixels(points_ne) * (1 << _SHIFT)).astype(np.int32)
