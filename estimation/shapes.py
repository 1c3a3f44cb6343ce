"""Helpers for Shapely's shapes."""

from collections.abc import Sequence

import shapely
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

_MAX_CORNERS = 10_000


def polygons(geometry: BaseGeometry) -> list[Polygon]:
    """The polygons in any geometry, without the lines and points that overlays leave behind."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, Polygon) and not part.is_empty]


def check_outline(corners: Sequence[tuple[float, float]]) -> None:
    """Raise `ValueError` unless the corners make a simple polygon."""
    if len(corners) > _MAX_CORNERS + 1:  # the last may repeat the first
        raise ValueError(f"it has more than {_MAX_CORNERS} corners. Simplify the outline")
    if len(set(corners)) < 3 or shapely.MultiPoint(corners).convex_hull.area == 0:
        raise ValueError("an area needs at least three corners that are not in one line")
    if not shapely.Polygon(corners).is_valid:
        raise ValueError("the outline crosses itself. List the corners in order around the edge")
