"""How the shapes of a map editor become a plan. KML and GeoJSON share these rules."""

import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TypeVar

from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.plans import _checks
from drivers.plans._checks import PlanError
from drivers.plans._model import AltFrame, Plan, Point, Role, item_at
from estimation.frames import Vec2

Coordinates = Sequence[float]  # longitude, latitude and perhaps altitude
Properties = Mapping[str, object]

_MEANINGFUL = "role", "radius_m", "alt_frame"
_Choice = TypeVar("_Choice", bound=StrEnum)


class Drawing:
    """Polygons are zones and lines are the route. Points are the route only if there is no line."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._zones = _checks.Zones()
        self._route: list[Point] = []
        self._points: list[Point] = []

    def add_polygon(self, place: str, properties: Properties, rings: Sequence[Sequence[Coordinates]]) -> None:
        role = _choice(place, properties, "role", Role) or Role.AREA
        outline, *holes = [[_position(place, vertex) for vertex in ring] for ring in rings] or [[]]
        self._zones.add(_checks.polygon(place, role, outline, *holes))

    def add_line(
        self,
        place: str,
        properties: Properties,
        line: Sequence[Coordinates],
        alt_frame: AltFrame | None = None,
    ) -> None:
        if _choice(place, properties, "role", Role):
            self.add_polygon(place, properties, [line])
            return
        _checks.check_item_count(place, len(self._route) + len(line))
        if self._route and line:
            self.notes.append(f"{place}: this line is joined to the end of the one before.")
        for number, vertex in enumerate(line, start=1):
            self._route.append(_point(f"{place}, point {number}", properties, vertex, alt_frame))

    def add_point(
        self, place: str, properties: Properties, point: Coordinates, alt_frame: AltFrame | None = None
    ) -> None:
        role, radius_m = _choice(place, properties, "role", Role), properties.get("radius_m")
        if radius_m is not None:
            centre = _position(place, point)
            self._zones.add(_checks.circle(place, role or Role.AREA, centre, _checks.number(place, radius_m)))
        elif role:
            raise PlanError(place, f"a point with the role {role} needs a radius_m.")
        else:
            self._points.append(_point(place, properties, point, alt_frame))
        _checks.check_item_count(place, len(self._points))

    def plan(self, path: Path, format_name: str) -> Plan:
        notes = list(self.notes)
        if self._route and self._points:
            notes.append(f"{self._points[0].place}: the route is the line, so points are taken as labels.")
        items = tuple(item_at(point, mav.MAV_CMD_NAV_WAYPOINT) for point in self._route or self._points)
        return Plan(path, format_name, items=items, zones=tuple(self._zones), notes=tuple(notes))


def meaningful(properties: Properties) -> Properties:
    """The few that say what a shape means. A table of attributes may have thousands more."""
    return {name: value for name, value in properties.items() if name.strip().lower() in _MEANINGFUL}


def named(place: str, name: object) -> str:
    """A place with the name that its author gave it, if any."""
    words = " ".join(name.lstrip()[:1000].split()) if isinstance(name, str) else ""
    printable = "".join(filter(str.isprintable, words))[:40]
    return f'{place} "{printable}"' if printable else place


def _position(place: str, coordinates: Coordinates) -> Vec2:
    return _checks.position(place, coordinates[1], coordinates[0])


def _point(place: str, properties: Properties, coordinates: Coordinates, alt_frame: AltFrame | None) -> Point:
    alt_frame = _choice(place, properties, "alt_frame", AltFrame) or alt_frame
    alt_m = coordinates[2] if len(coordinates) > 2 else math.nan
    if math.isnan(alt_m) or (alt_m == 0 and alt_frame is None):  # editors pad flat shapes with zeros
        return Point(place, *_position(place, coordinates))
    return Point(place, *_position(place, coordinates), alt_m, alt_frame)


def _choice(place: str, properties: Properties, key: str, choices: type[_Choice]) -> _Choice | None:
    value = next((value for name, value in properties.items() if name.strip().lower() == key), None)
    if value is None or value == "":
        return None
    try:
        return choices(str(value).strip().lower())
    except ValueError:
        raise PlanError(
            place, f"{key} is {_checks.shown(value)}; write one of {', '.join(choices)}."
        ) from None
