"""Reads a file, and chooses its reader by what it holds."""

import re
from pathlib import Path

from drivers.plans import _geojson, _json, _kml, _qgc, _text
from drivers.plans._checks import MAX_MB, PlanError
from drivers.plans._model import Plan
from estimation.inputs import InputError, read_bytes
from estimation.inputs._text import decode

_FORMATS = "flightd reads .waypoints, .poly, .fen, .plan, KML, KMZ and GeoJSON."
_QGC_KEYS = {"fileType", "mission", "geoFence", "items"}
_OPENS_OBJECT = re.compile(r"^\{", re.MULTILINE)
_ROW_OF_TWELVE = re.compile(r"^[ \t]*\d+(?:[ \t,;]+[-\d.]+){11}[ \t]*$", re.MULTILINE)


def load_plan(path: Path) -> Plan:
    """What the file holds, or an `InputError` that names the file, the place and the cause."""
    data = read_bytes(path, max_mb=MAX_MB)
    try:
        # An unknown code page can spoil only names and comments: a spoilt number is no longer a number.
        plan = _read(path, decode(_kml.unzip(data) if data.startswith(b"PK\x03\x04") else data))
        if not (plan.items or plan.zones or plan.rally_points or plan.omissions or plan.home):
            raise PlanError("", "it holds no route, no zone and no point.")
    except PlanError as error:
        raise InputError(f"{path}{',' if error.place else ':'} {error}") from None
    return plan


def _read(path: Path, text: str) -> Plan:
    if "\0" in text:
        raise PlanError("", f"this is not a text file. {_FORMATS}")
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
