"""Maps as aircraft exchange them: in one frame, so that all who hold the same parts draw the same map."""

from itertools import chain, repeat

import numpy as np
import shapely
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from estimation.frames import Array
from estimation.geodesy import LocalFrame
from estimation.object_map import MapSettings, MapSnapshot
from estimation.object_map import _classed as classed
from estimation.shapes import polygons
from flightd.topics import MapPart, Outline

_PER_M = 1000
_SURROUNDINGS = 10.0  # in heights
_FEW_CORNERS, _CORNERS_PER_VIEW = 3000, 50


def reframed(shape: BaseGeometry, source: LocalFrame | None, target: LocalFrame | None) -> BaseGeometry:
    """Indoors there are no frames, since all share the room's."""
    if source is None or target is None:
        return shape

    def convert(points: Array) -> Array:
        return np.array([target.to_local(*source.to_geodetic(*p)) for p in points.tolist()]).reshape(-1, 2)

    return shapely.transform(shape, convert)


def outlines(shape: BaseGeometry) -> tuple[Outline, ...]:
    """Rounded in a way that keeps them valid."""
    rounded = shapely.set_precision(shape.buffer(0), 1 / _PER_M)
    return tuple(
        tuple(
            tuple(np.rint(shapely.get_coordinates(ring)[:-1] * _PER_M).astype(int).ravel().tolist())
            for ring in shapely.get_rings(polygon)
        )
        for polygon in polygons(rounded)
    )


def snapshot_of(
    part: MapPart, settings: MapSettings, area: BaseGeometry, height_m: float, error_m: float = 0.0
) -> MapSnapshot:
    """Less every outline that is not a proper polygon, or lies nowhere near the area.

    The ground seen decides where we fly. If it is more intricate than a flight could leave it, none counts.
    """
    surroundings = area.envelope.buffer(_SURROUNDINGS * height_m)
    corners = sum(len(ring) for outline in part.seen for ring in outline) / 2
    plausible = corners <= _FEW_CORNERS + _CORNERS_PER_VIEW * area.area / height_m**2

    def proper(encoded: tuple[Outline, ...]) -> list[Polygon]:
        shapes = (polygon_of(outline) for outline in encoded)
        return [shape for shape in shapes if shape and shape.is_valid and shape.intersects(surroundings)]

    labels = chain(part.labels, repeat(None))
    objects = tuple(
        classed(settings, outline, number < len(part.whole), error_m, label or None)
        for number, (encoded, label) in enumerate(zip((*part.whole, *part.cut), labels, strict=False))
        for outline in proper((encoded,))
    )
    return MapSnapshot(objects, shapely.union_all(proper(part.seen if plausible else ())))


def polygon_of(outline: Outline) -> Polygon | None:
    if not outline or any(len(ring) < 6 or len(ring) % 2 for ring in outline):
        return None
    shell, *holes = (np.reshape(ring, (-1, 2)) / _PER_M for ring in outline)
    return Polygon(shell, holes)
