"""The map as GeoJSON and CSV. `docs/files.md` describes them."""

import csv
import io
import math
from typing import Any

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from estimation.frames import Array
from estimation.geodesy import LocalFrame
from estimation.object_map import MappedObject, MapSnapshot
from estimation.shapes import polygons
from flightd.recorder._cells import cell
from flightd.recorder._files import json_bytes

_FORMAT_VERSION = 1
_COLUMNS = ("id", "class", "area_m2", "north_m", "east_m", "lat", "lon", "whole", "error_m")


def tables(snapshot: MapSnapshot, frame: LocalFrame | None, area: Polygon | None) -> dict[str, bytes]:
    """By the name of each file."""
    rows = [_properties(found, frame) for found in snapshot.objects]
    outlines = [
        _feature(found.outline, row, frame) for found, row in zip(snapshot.objects, rows, strict=True)
    ]

    text = io.StringIO()
    table = csv.DictWriter(text, _COLUMNS)
    table.writeheader()
    table.writerows({key: cell(value) for key, value in row.items()} for row in rows)

    ground = {"seen": snapshot.seen}
    if area is not None:
        ground |= {"area": area, "unseen": area.difference(snapshot.seen)}
    regions = [
        _feature(MultiPolygon(polygons(shape)), {"role": role, "area_m2": round(shape.area, 2)}, frame)
        for role, shape in ground.items()
    ]
    return {
        "map.geojson": json_bytes(_collection(outlines, frame), indent=None),
        "map.csv": text.getvalue().encode(),
        "coverage.geojson": json_bytes(_collection(regions, frame), indent=None),
    }


def _properties(found: MappedObject, frame: LocalFrame | None) -> dict[str, Any]:
    north, east = found.position_ne
    properties = {
        "id": found.id,
        "class": found.size_class,
        "area_m2": round(found.area_m2, 5),
        "north_m": round(north, 3),
        "east_m": round(east, 3),
    }
    if frame is not None:
        lat, lon = frame.to_geodetic(north, east)
        properties |= {"lat": round(lat, 9), "lon": round(lon, 9)}
    return properties | {"whole": found.whole, "error_m": round(found.error_m, 3)}


def _collection(features: list[dict[str, Any]], frame: LocalFrame | None) -> dict[str, Any]:
    origin = frame and {"lat": frame.lat_deg, "lon": frame.lon_deg}
    about = {"format_version": _FORMAT_VERSION, "origin": origin}
    return {"type": "FeatureCollection", "flightd": about, "features": features}


def _feature(shape: BaseGeometry, properties: dict[str, Any], frame: LocalFrame | None) -> dict[str, Any]:
    def to_xy(points_ne: Array) -> Array:
        if frame is None:
            return points_ne[:, ::-1].round(4)
        return (
            np.array([frame.to_geodetic(*point)[::-1] for point in points_ne.tolist()])
            .reshape(-1, 2)
            .round(9)
        )

    # Smoothing the pixel steps away changes an area by less than 0.5 %.
    smooth = shape.simplify(min(0.003 * math.sqrt(shape.area), 0.05))
    geometry = mapping(shapely.orient_polygons(shapely.transform(smooth, to_xy)))
    return {"type": "Feature", "properties": properties, "geometry": geometry}
