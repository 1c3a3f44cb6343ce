"""From rasters to polygons."""

from typing import Any, cast

import numpy as np
import shapely
from contourpy import FillType, contour_generator
from numpy.typing import NDArray
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from estimation.frames import Array


def trace(field: NDArray[Any], level: float) -> list[list[Array]]:
    """The regions where `field` exceeds `level`, by marching squares.

    Each region is its outer ring and then its holes, as closed (column, row) arrays. Sample centres are
    at whole coordinates, so the edge of a binary mask traced at 0.5 falls between pixels, without bias.
    """
    generator = contour_generator(z=field, fill_type=FillType.OuterOffset)
    points, offsets = cast(tuple[list[Array], list[NDArray[np.uint32]]], generator.filled(level, np.inf))
    return [np.split(region, starts[1:-1]) for region, starts in zip(points, offsets, strict=True)]


def polygons(geometry: BaseGeometry) -> list[Polygon]:
    """The polygons in any geometry, without the lines and points that overlays leave behind."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, Polygon) and not part.is_empty]
