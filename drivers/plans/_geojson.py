"""GeoJSON, by RFC 7946, and the `crs` member of the 2008 specification."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drivers.plans import _json
from drivers.plans._checks import PlanError, check_position_count, shown
from drivers.plans._drawing import Coordinates, Drawing, Properties, meaningful, named
from drivers.plans._model import Plan
from estimation.inputs._syntax import MAX_NESTING

_WGS_84 = re.compile(r"(CRS:?84h?|\b4326|\b4979)$", re.IGNORECASE)


def read_geojson(path: Path, root: Any) -> Plan:
    drawing = Drawing()
    if isinstance(root, list):
        root = {"type": "FeatureCollection", "features": root}
    _walk(drawing, "", {}, root, depth=0)
    return drawing.plan(path, "geojson")


def _walk(drawing: Drawing, place: str, properties: Properties, value: Any, depth: int) -> None:
    if depth > MAX_NESTING:
        raise PlanError("", f"it is nested more than {MAX_NESTING} deep.")
    node = _json.table(place, "a feature or geometry", value)
    _check_crs(place, node.get("crs"))
    match node.get("type"):
        case "FeatureCollection":
            for inner, feature in _parts(place, "feature", node, "features"):
                _walk(drawing, inner, {}, feature, depth + 1)
        case "Feature":
            properties = _json.table(place, "properties", node.get("properties") or {})
            place = named(place or "feature 1", properties.get("name", properties.get("Name")))
            if node.get("geometry") is None:
                drawing.notes.append(f"{place}: it has no geometry.")
            else:
                _walk(drawing, place, meaningful(properties), node["geometry"], depth + 1)
        case "GeometryCollection":
            for inner, geometry in _parts(place, "part", node, "geometries"):
                _walk(drawing, inner, properties, geometry, depth + 1)
        case "MultiPoint" | "MultiLineString" | "MultiPolygon" as kind:
            for inner, part in _parts(place, "part", node, "coordinates"):
                _add(drawing, inner, properties, kind.removeprefix("Multi"), part)
        case kind:
            _add(drawing, place or "geometry 1", properties, kind, node.get("coordinates"))


def _add(drawing: Drawing, place: str, properties: Properties, kind: Any, coordinates: Any) -> None:
    def position(value: Any) -> Coordinates:
        return _json.numbers(place, "a position", value, 2, 4)

    def line(value: Any) -> list[Coordinates]:
        check_position_count(place, len(_json.array(place, "coordinates", value)))
        return [position(entry) for entry in value]

    match kind:
        case "Point":
            drawing.add_point(place, properties, position(coordinates))
        case "LineString":
            drawing.add_line(place, properties, line(coordinates))
        case "Polygon":
            rings = _json.array(place, "coordinates", coordinates)
            drawing.add_polygon(place, properties, [line(ring) for ring in rings])
        case _:
            raise PlanError(place, f"{shown(kind)} is not a GeoJSON type.")


def _parts(place: str, noun: str, node: _json.Table, key: str) -> Iterator[tuple[str, Any]]:
    prefix = f"{place}, " if place else ""
    entries = _json.array(place, key, node.get(key))
    return ((f"{prefix}{noun} {number}", entry) for number, entry in enumerate(entries, start=1))


def _check_crs(place: str, crs: Any) -> None:
    if isinstance(crs, dict) and isinstance(details := crs.get("properties"), dict):
        crs = details.get("name", details.get("code", details))
    if crs is not None and not _WGS_84.search(str(crs)):
        raise PlanError(
            place or "crs", f"the coordinates are in {shown(crs)}. Export them as WGS 84 (EPSG:4326)."
        )
