"""Reads a file, and chooses its reader by what it holds."""

import json
import re
from pathlib import Path

from drivers.plans import _checks, _geojson, _json, _kml, _qgc, _text
from drivers.plans._checks import MAX_BYTES, PlanError
from drivers.plans._model import Plan, PolygonZone
from estimation.inputs import InputError, unreadable

_FORMATS = "flightd reads .waypoints, .poly, .fen, .plan, KML, KMZ and GeoJSON."
_QGC_KEYS = {"fileType", "mission", "geoFence", "items"}
_OPENS_OBJECT = re.compile(r"^\{", re.MULTILINE)
_ROW_OF_TWELVE = re.compile(r"^[ \t]*\d+(?:[ \t,;]+[-\d.]+){11}[ \t]*$", re.MULTILINE)


def load_plan(path: Path) -> Plan:
    """What the file holds, or an `InputError` that names the file, the place and the cause."""
    try:
        with path.open("rb") as file:
            data = _within_limit(file.read(MAX_BYTES + 1))
        if data.startswith(b"PK\x03\x04"):
            data = _within_limit(_kml.unzip(data))
        plan = _read(path, _decode(data))
        if not (plan.items or plan.zones or plan.rally_points or plan.omissions or plan.home):
            raise PlanError("", "it holds no route, no zone and no point.")
        _checks.check_vertex_count("", _vertex_count(plan))
    except OSError as error:
        raise unreadable(path, error) from error
    except PlanError as error:
        raise InputError(f"{path}{',' if error.place else ':'} {error}") from None
    return plan


def _within_limit(data: bytes) -> bytes:
    if len(data) > MAX_BYTES:
        raise PlanError("", f"it holds more than {MAX_BYTES >> 20} MB. Export only the shapes you need.")
    return data


def _decode(data: bytes) -> str:
    """A legacy code page can spoil only names and comments: a spoilt number is no longer a number."""
    text = data.decode(json.detect_encoding(data), errors="replace")  # UTF-8, 16 or 32, marked or not
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise PlanError("", f"this is not a text file. {_FORMATS}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read(path: Path, text: str) -> Plan:
    first = text.lstrip()[:1]
    if not first:
        raise PlanError("", "the file is empty.")
    if first == "<":
        return _kml.read_kml(path, text)
    if _text.WPL_HEADER.search(text):
        return _text.read_waypoints(path, text)
    if first in "{[" or _OPENS_OBJECT.search(text):
        root = _json.parse(text)
        if not isinstance(root, dict) or "type" in root:
            return _geojson.read_geojson(path, root)
        if _QGC_KEYS & root.keys():
            return _qgc.read_qgc(path, root)
        raise PlanError("", "this is JSON, but neither GeoJSON nor a QGroundControl plan.")
    if _ROW_OF_TWELVE.search(text):
        return _text.read_waypoints(path, text)
    if path.suffix.lower() in (".poly", ".fen") or _text.COORDINATE.search(text):
        return _text.read_polygon(path, text)
    raise PlanError("", f"this is not a known format. {_FORMATS}")


def _vertex_count(plan: Plan) -> int:
    return sum(
        len(zone.vertices_deg) + sum(map(len, zone.holes_deg)) if isinstance(zone, PolygonZone) else 1
        for zone in plan.zones
    )
