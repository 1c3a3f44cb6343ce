"""Helpers for Shapely's shapes."""

import shapely
from shapely import Polygon
from shapely.geometry.base import BaseGeometry


def polygons(geometry: BaseGeometry) -> list[Polygon]:
    """The polygons in any geometry, without the lines and points that overlays leave behind."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, Polygon) and not part.is_empty]
