"""Mission Planner's files of rows: waypoint lists, polygons, and the older fences."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.plans import _checks, _rows
from drivers.plans._checks import PlanError
from drivers.plans._model import AltFrame, Item, Plan, Point, Role, point_of

WPL_HEADER = re.compile(r"""^[ \t"']*QGC[ \t,;"]+WPL[ \t,;"]+(\d+)""", re.IGNORECASE | re.MULTILINE)
COORDINATE = re.compile(r"\d[.,]\d{3}")  # a line without one may be a title

_WPL_COLUMNS = "index, current, frame, command, 4 parameters, latitude, longitude, altitude, autocontinue"
_STARTS_WITH_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.]+(?:[\s,;]|$)")
_LONGITUDE_FIRST = re.compile(r"(?:lon\w*|lng|x)\W+(?:lat\w*|y)", re.IGNORECASE)
_MAX_LINES, _MAX_ROW = 200_000, 10_000
_NOT_ROUTE = {*_rows.ZONE_ROLES, mav.MAV_CMD_NAV_FENCE_RETURN_POINT, mav.MAV_CMD_NAV_RALLY_POINT}


def read_waypoints(path: Path, text: str) -> Plan:
    lines = list(_lines(text))
    version = _version(lines)
    rows: list[tuple[int, Item]] = []
    for place, line in _below_titles([entry for entry in lines if not WPL_HEADER.match(entry[1])]):
        _checks.check_item_count(place, len(rows))
        index, _, frame, command, *values, _ = _numbers(place, line, 12, _WPL_COLUMNS)
        rows.append((_checks.whole(place, "index", index), _checks.item(place, command, frame, values)))

    notes = [
        f"{item.place}: row {index} follows row {before}. Rows are taken in the file's order."
        for (before, _), (index, item) in itertools.pairwise(rows)
        if index != before + 1
    ][:1]
    home = None
    if rows and rows[0][0] == 0 and version == "110":  # version 120 has no home row
        first = rows[0][1]
        if first.command in (0, mav.MAV_CMD_NAV_WAYPOINT):
            rows.pop(0)
            home = _home(first)
        elif first.command not in _NOT_ROUTE:
            notes.append(f"{first.place}: row 0 should be home, but is {first.name}. It is kept as an item.")

    def points(command: int) -> tuple[Point, ...]:
        return tuple(point_of(item) for _, item in rows if item.command == command and _rows.located(item))

    return Plan(
        path,
        "wpl",
        home,
        _rows.renumber_jumps([(index, item) for index, item in rows if item.command not in _NOT_ROUTE]),
        tuple(
            _checks.Zones(_rows.zones_from([item for _, item in rows if item.command in _rows.ZONE_ROLES]))
        ),
        next(iter(points(mav.MAV_CMD_NAV_FENCE_RETURN_POINT)), None),
        points(mav.MAV_CMD_NAV_RALLY_POINT),
        notes=tuple(notes),
    )


def read_polygon(path: Path, text: str) -> Plan:
    """A .poly lists vertices. A .fen puts its return point first, and closes on its second row."""
    lines = list(_lines(text))
    if lines and lines[-1][1] == "END":
        raise PlanError(
            lines[-1][0], "this is an Osmosis polygon, not Mission Planner's. Convert it to GeoJSON."
        )
    rows = _below_titles(lines)
    if not rows:
        raise PlanError("", "there are no vertices in it.")
    _checks.check_vertex_count("", len(rows) - 2)
    order = -1 if any(_LONGITUDE_FIRST.match(line) for _, line in lines[: -len(rows)]) else 1
    vertices = [
        _checks.position(place, *_numbers(place, line, 2, "latitude, longitude")[::order])
        for place, line in rows
    ]
    named_fence = path.suffix.lower() == ".fen"
    if vertices[0] != vertices[-1] and (named_fence or (len(vertices) > 4 and vertices[1] == vertices[-1])):
        zone = _checks.polygon(rows[1][0], Role.INCLUSION, vertices[1:])
        return Plan(path, "fen", zones=(zone,), fence_return=Point(rows[0][0], *vertices[0]))
    role = Role.INCLUSION if named_fence else Role.AREA
    return Plan(path, "poly", zones=(_checks.polygon(rows[0][0], role, vertices),))


def waypoints_text(items: Sequence[Item], home: Point | None = None) -> str:
    """A .waypoints file. Row 0 is home, or zeros, in a fence as in a route."""
    where = (home.lat_deg, home.lon_deg, home.alt_m or 0.0) if home else (0.0, 0.0, 0.0)
    first = Item("home", mav.MAV_CMD_NAV_WAYPOINT, mav.MAV_FRAME_GLOBAL, (0.0, 0.0, 0.0, 0.0), *where)
    lines = ["QGC WPL 110"]
    for index, item in enumerate([first, *items]):
        values = [f"{value:.8f}" for value in (*item.params, item.lat_deg, item.lon_deg, item.alt_m)]
        cells = index, int(index == 0), item.frame, item.command, *values, 1
        lines.append("\t".join(map(str, cells)).replace("nan", "NaN"))  # as .NET spells it
    return "\n".join(lines) + "\n"


def _home(row: Item) -> Point | None:
    home = replace(row, command=mav.MAV_CMD_NAV_WAYPOINT)
    if home.position_deg is None:
        return None
    position = _checks.position(home.place, *home.position_deg)
    return point_of(home) if home.alt_frame is AltFrame.AMSL else Point(home.place, *position)


def _version(lines: Sequence[tuple[str, str]]) -> str:
    headers = [(place, found[1]) for place, line in lines if (found := WPL_HEADER.match(line))]
    if not headers:
        raise PlanError("line 1", "the header is missing. A waypoint file starts with QGC WPL 110.")
    if len(headers) > 1:
        raise PlanError(headers[1][0], "a second header. Keep one list in a file.")
    place, version = headers[0]
    if version not in ("110", "120"):
        raise PlanError(place, f"QGC WPL {version[:9]} is not a known version; those are 110 and 120.")
    return version


def _lines(text: str) -> Iterator[tuple[str, str]]:
    """Those with content, without comments, quotes, or the empty cells that a spreadsheet pads with."""
    if text.count("\n") > _MAX_LINES:
        raise PlanError("", f"more than {_MAX_LINES} lines. Simplify or split it.")
    for number, line in enumerate(text.split("\n"), start=1):
        if content := re.sub("[\"'\ufeff\u200b\x1a]", "", line.partition("#")[0]).strip(" \t\xa0,;"):
            yield f"line {number}", content


def _below_titles(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    for start, (_, line) in enumerate(lines):
        if COORDINATE.search(line) or (
            _STARTS_WITH_NUMBER.match(line) and not re.search(r"[^\W\d]{3}", line)
        ):
            return lines[start:]
    return []


def _numbers(place: str, line: str, count: int, columns: str) -> list[float]:
    """A comma is a decimal mark if something else parts the cells and no cell has a decimal point."""
    if len(line) > _MAX_ROW:
        raise PlanError(place, f"it is over {_MAX_ROW} characters long. Give each row a line: {columns}.")
    cells = re.split(r"\s*[;|]\s*|\s+", line)
    if len(cells) == count and not any(cell.endswith(",") or cell.startswith(",") for cell in cells):
        if "," in line and "." in line:
            raise PlanError(place, "it mixes decimal points and commas. Write every number with a point.")
        cells = [cell.replace(",", ".") for cell in cells]
    elif "." in line or len(cells) == 1 or ", " in line:
        cells = re.split(r"\s*[,;|]\s*|\s+", line)
    if len(cells) != count:
        raise PlanError(place, f"it has {len(cells)} values, and needs {count}: {columns}.")
    return [_checks.number(place, cell) for cell in cells]
