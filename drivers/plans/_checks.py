"""The limits, and the checks that every format's numbers and shapes must pass."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence

import shapely

from drivers.plans._model import CircleZone, Item, PolygonZone, Role, Zone
from estimation.frames import Vec2

MAX_MB = 16  # also of a KMZ, once unpacked
MAX_ITEMS = 10_000  # also of steps, once jumps are unrolled
MAX_VERTICES = 10_000  # of all zones together
_MAX_RADIUS_M, _MAX_RADII_M = 1e6, 1e7  # the larger a circle, the more sides its polygon has
_MAX_FLOAT32 = 3.4e38


class PlanError(Exception):
    """A fault at one place. Whoever knows the file's name turns it into an `InputError`."""

    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}" if place else cause)
        self.place = place


class Zones:
    """Those of one file, refused as soon as they pass a limit together."""

    def __init__(self, zones: Iterable[Zone] = ()) -> None:
        self._zones: list[Zone] = []
        self._vertices, self._radii_m = 0, 0.0
        for zone in zones:
            self.add(zone)

    def __iter__(self) -> Iterator[Zone]:
        return iter(self._zones)

    def add(self, zone: Zone) -> None:
        if isinstance(zone, CircleZone):
            self._vertices, self._radii_m = self._vertices + 1, self._radii_m + zone.radius_m
        else:
            self._vertices += len(zone.vertices_deg) + sum(map(len, zone.holes_deg))
        check_vertex_count(zone.place, self._vertices)
        if self._radii_m > _MAX_RADII_M:
            raise PlanError(zone.place, f"the circles' radii add up to over {_MAX_RADII_M / 1000:g} km.")
        self._zones.append(zone)


def shown(value: object) -> str:
    """A value from a file, short and safe to print."""
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def number(place: str, value: object) -> float:
    """A number or its text, as MAVLink can carry it. It may be NaN."""
    try:
        if isinstance(value, str):
            result = float(value.replace("\N{MINUS SIGN}", "-").replace("_", "?"))  # Python reads 1_0 as 10
        elif isinstance(value, int | float) and not isinstance(value, bool):
            result = float(value)
        else:
            raise ValueError(value)
    except (ValueError, OverflowError):
        raise PlanError(place, f"{shown(value)} is not a number.") from None
    if abs(result) > _MAX_FLOAT32:
        raise PlanError(place, f"{shown(value)} is too large.")
    return result


def whole(place: str, what: str, value: float, highest: int = 65_535) -> int:
    if not (value.is_integer() and 0 <= value <= highest):
        raise PlanError(place, f"the {what} is {value:g}, and must be a whole number from 0 to {highest}.")
    return int(value)


def position(place: str, lat_deg: float, lon_deg: float) -> Vec2:
    if abs(lat_deg) <= 90 and abs(lon_deg) <= 180:
        return lat_deg, lon_deg
    swapped = abs(lon_deg) <= 90 and abs(lat_deg) <= 180
    advice = "They may be swapped." if swapped else "Give WGS 84 degrees."
    raise PlanError(place, f"latitude {lat_deg:.10g}, longitude {lon_deg:.10g} is not on Earth. {advice}")


def item(place: str, command: float, frame: float, values: Sequence[float]) -> Item:
    """`values` are MAVLink's seven parameters."""
    p1, p2, p3, p4, x, y, z = values
    made = Item(
        place, whole(place, "command", command), whole(place, "frame", frame, 255), (p1, p2, p3, p4), x, y, z
    )
    if made.position_deg or (made.takes_location and math.isnan(x) != math.isnan(y)):
        position(place, x, y)
    return made


def circle(place: str, role: Role, centre_deg: Vec2, radius_m: float) -> CircleZone:
    if not 0 < radius_m <= _MAX_RADIUS_M:
        raise PlanError(
            place, f"the circle's radius is {radius_m:g} m; it must be above 0, and at most 1000 km."
        )
    return CircleZone(place, role, centre_deg, radius_m)


def polygon(place: str, role: Role, outline: Sequence[Vec2], *holes: Sequence[Vec2]) -> PolygonZone:
    check_vertex_count(place, len(outline) + sum(map(len, holes)) - 1)
    rings = [_ring(place, ring) for ring in (outline, *holes)]
    first_lon = rings[0][0][1]  # longitudes are taken from it, so a shape may span the antimeridian
    flat = [[(lat, math.remainder(lon - first_lon, 360)) for lat, lon in ring] for ring in rings]
    shape = shapely.Polygon(flat[0], flat[1:])
    if not shape.convex_hull.area:
        raise PlanError(place, "the polygon's vertices lie on one line.")
    if fault := re.fullmatch(r"(.*)\[(\S+) (\S+)\]", shapely.is_valid_reason(shape)):
        near = f"{float(fault[2]):.7f}, {math.remainder(float(fault[3]) + first_lon, 360):.7f}"
        if "intersection" in fault[1]:
            raise PlanError(place, f"the polygon crosses itself at {near}. Put its vertices in order.")
        raise PlanError(place, f"the polygon is not valid at {near}: {fault[1].lower()}.")
    return PolygonZone(place, role, rings[0], tuple(rings[1:]))


def check_vertex_count(place: str, count: int) -> None:
    if count > MAX_VERTICES:
        raise PlanError(place, f"more than {MAX_VERTICES} vertices. Simplify the shapes.")


def check_position_count(place: str, count: int) -> None:
    """Of one line or ring, before its numbers are read. A ring may end on its first."""
    if count > max(MAX_ITEMS, MAX_VERTICES + 1):
        raise PlanError(place, f"more than {MAX_VERTICES} vertices in one line or ring. Simplify it.")


def check_item_count(place: str, count: int) -> None:
    if count > MAX_ITEMS:
        raise PlanError(place, f"more than {MAX_ITEMS} items. Simplify or split the route.")


def _ring(place: str, vertices: Sequence[Vec2]) -> tuple[Vec2, ...]:
    ring = [vertex for vertex, _ in itertools.groupby(vertices)]
    if len(ring) > 1 and ring[0] == ring[-1]:
        ring.pop()
    if len(ring) < 3:
        raise PlanError(place, f"a polygon needs 3 different vertices, and this has {len(ring)}.")
    return tuple(ring)
