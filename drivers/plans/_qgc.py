"""QGroundControl's .plan, and the .mission that came before it. Positions are latitude first."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drivers.plans import _checks, _json, _rows
from drivers.plans._checks import PlanError
from drivers.plans._json import Table
from drivers.plans._model import AltFrame, Item, Plan, Point, Role, Zone
from estimation.frames import Vec2


def read_qgc(path: Path, root: Table) -> Plan:
    if "items" in root:
        root = {"mission": root}
    elif root.get("fileType", "Plan") != "Plan":
        raise PlanError("fileType", f"{_checks.shown(root['fileType'])} is not read. Save it as a .plan.")
    mission, fence, rally = (_section(root, key) for key in ("mission", "geoFence", "rallyPoints"))
    route = _Route()
    for number, entry in enumerate(_json.array("mission", "items", mission.get("items", [])), start=1):
        route.add(f"item {number}", entry)
    for number, entry in enumerate(
        _json.array("mission", "complexItems", mission.get("complexItems", [])), 1
    ):
        route.add(f"complex item {number}", entry)

    return Plan(
        path,
        "plan",
        _optional_point("plannedHomePosition", mission, AltFrame.AMSL),
        _rows.renumber_jumps(route.labelled),
        tuple(_checks.Zones(itertools.chain(route.areas, _fence_zones(fence)))),
        _optional_point("breachReturn", fence, AltFrame.RELATIVE),
        tuple(
            _point(place, entry, AltFrame.RELATIVE) for place, entry in _each("rally point", rally, "points")
        ),
        tuple(route.omissions),
    )


class _Route:
    def __init__(self) -> None:
        self.labelled: list[tuple[float | None, Item]] = []
        self.areas = _checks.Zones()
        self.omissions: list[str] = []

    def add(self, place: str, value: Any) -> None:
        entry = _json.table(place, "an item", value)
        if entry.get("type") != "ComplexItem" and "complexItemType" not in entry and "polygon" not in entry:
            self._add_simple(place, entry)
            return
        if entry.get("polygon"):
            self.areas.add(_checks.polygon(place, Role.AREA, _ring(place, entry["polygon"])))
        # Surveys and corridor scans are saved with their items. Other patterns are worked out at each load.
        transects = _json.table(place, "TransectStyleComplexItem", entry.get("TransectStyleComplexItem", {}))
        nested = _json.array(place, "Items", transects.get("Items", []))
        for number, inner in enumerate(nested, start=1):
            self._add_simple(f"{place}.{number}", _json.table(f"{place}.{number}", "an item", inner))
        if not nested:
            _checks.check_item_count(place, len(self.omissions) + 1)
            kind = _checks.shown(entry.get("complexItemType", entry.get("type")))
            self.omissions.append(
                f"{place}: the file does not hold the waypoints of this {kind}. "
                "Upload it with QGroundControl, and download the result."
            )

    def _add_simple(self, place: str, entry: Table) -> None:
        _checks.check_item_count(place, len(self.labelled) + 1)
        if "coordinate" in entry:  # older files keep the last three parameters apart
            params = entry.get("params", [entry.get(f"param{number}") for number in range(1, 5)])
            values = _json.numbers(place, "params", params, 4, 4)
            values += _json.numbers(place, "coordinate", entry["coordinate"], 3, 3)
        else:
            values = _json.numbers(place, "params", entry.get("params"), 7, 7)
        command, frame = (_json.field(place, entry, key) for key in ("command", "frame"))
        label = entry.get("doJumpId", entry.get("id"))
        self.labelled.append(
            (
                None if label is None else _checks.number(place, label),
                _checks.item(place, command, frame, values),
            )
        )


def _section(root: Table, key: str) -> Table:
    section = _json.table(key, "it", root.get(key) or {})
    if section.get("version", 2) not in (1, 2, "1", "2", "1.0"):
        raise PlanError(key, f"version {_checks.shown(section['version'])} is not known; those are 1 and 2.")
    return section


def _fence_zones(fence: Table) -> Iterator[Zone]:
    if fence.get("polygon"):  # version 1 had a single inclusion
        yield _checks.polygon("fence polygon", Role.INCLUSION, _ring("fence polygon", fence["polygon"]))
    for place, value in _each("fence polygon", fence, "polygons"):
        entry = _json.table(place, "it", value)
        yield _checks.polygon(place, _role(place, entry), _ring(place, entry.get("polygon")))
    for place, value in _each("fence circle", fence, "circles"):
        entry = _json.table(place, "it", value)
        circle = _json.table(place, "circle", entry.get("circle"))
        centre, radius_m = _position(place, circle.get("center")), _json.field(place, circle, "radius")
        yield _checks.circle(place, _role(place, entry), centre, radius_m)


def _each(name: str, parent: Table, key: str) -> list[tuple[str, Any]]:
    entries = _json.array(name, key, parent.get(key, []))
    _checks.check_item_count(key, len(entries))
    return [(f"{name} {number}", entry) for number, entry in enumerate(entries, start=1)]


def _role(place: str, entry: Table) -> Role:
    if not isinstance(entry.get("inclusion"), bool):
        raise PlanError(place, "inclusion must be true or false.")
    return Role.INCLUSION if entry["inclusion"] else Role.EXCLUSION


def _ring(place: str, value: Any) -> list[Vec2]:
    _checks.check_position_count(place, len(_json.array(place, "polygon", value)))
    return [_position(place, vertex) for vertex in value]


def _position(place: str, value: Any) -> Vec2:
    return _checks.position(place, *_json.numbers(place, "a position", value, 2, 3)[:2])


def _point(place: str, value: Any, alt_frame: AltFrame) -> Point:
    *_, alt_m = values = _json.numbers(place, "a position", value, 2, 3)
    if len(values) == 2 or math.isnan(alt_m):
        return Point(place, *_position(place, value))
    return Point(place, *_position(place, value), alt_m, alt_frame)


def _optional_point(key: str, parent: Table, alt_frame: AltFrame) -> Point | None:
    value = parent.get(key)
    if isinstance(value, dict):  # a .mission saves home as an item
        value = value.get("coordinate")
    unset = value is None or not any(_json.array(key, "it", value)[:2])
    return None if unset else _point(key, value, alt_frame)
