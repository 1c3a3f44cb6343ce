"""Between lists of MAVLink items and the jumps, zones and rally points that they encode."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.plans import _checks
from drivers.plans._checks import PlanError
from drivers.plans._model import AltFrame, CircleZone, Item, Plan, Role, Zone, item_at
from estimation.frames import Vec2
from estimation.inputs import InputError

_VERTEX = {
    Role.INCLUSION: mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION,
    Role.EXCLUSION: mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION,
}
_CIRCLE = {
    Role.INCLUSION: mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION,
    Role.EXCLUSION: mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION,
}
ZONE_ROLES = {command: role for table in (_VERTEX, _CIRCLE) for role, command in table.items()}


def renumber_jumps(labelled: Sequence[tuple[float | None, Item]]) -> tuple[Item, ...]:
    """A file's jumps name labels. The result's count items from 1, as the autopilot does."""
    numbers: dict[float | None, list[int]] = {}
    for number, (label, _) in enumerate(labelled, start=1):
        numbers.setdefault(label, []).append(number)

    def renumbered(item: Item) -> Item:
        if item.command != mav.MAV_CMD_DO_JUMP:
            return item
        targets = numbers.get(item.params[0], [])
        if len(targets) != 1:
            how_many = f"{len(targets)} items have" if targets else "no item of the route has"
            raise PlanError(item.place, f"it jumps to {item.params[0]:g}, and {how_many} that number.")
        return replace(item, params=(float(targets[0]), *item.params[1:]))

    return tuple(renumbered(item) for _, item in labelled)


def zones_from(rows: Sequence[Item]) -> Iterator[Zone]:
    """Each vertex row declares its polygon's vertex count, and nothing else marks where a polygon ends."""
    start = 0
    while start < len(rows):
        first = rows[start]
        role, size = ZONE_ROLES[first.command], first.params[0]
        if first.command == _CIRCLE[role]:
            yield _checks.circle(first.place, role, located(first), size)
            start += 1
            continue
        count = max(_checks.whole(first.place, "vertex count", size), 1)
        vertices = []
        for row in rows[start : start + count]:
            if (row.command, row.params[0]) != (first.command, size):
                break
            vertices.append(located(row))
        if len(vertices) != size:
            raise PlanError(
                first.place,
                f"the polygon declares {size:g} vertices but has {len(vertices)}. "
                "Add what is missing, or correct the count in each of its rows.",
            )
        yield _checks.polygon(first.place, role, vertices)
        start += count


def located(row: Item) -> Vec2:
    if row.position_deg is None:
        raise PlanError(row.place, f"{row.name} needs a latitude and a longitude.")
    return row.position_deg


def fence_items(plan: Plan) -> tuple[Item, ...]:
    """The plan's inclusions, exclusions and return point, as an autopilot stores them."""
    items = []
    for zone in plan.zones:
        if zone.role is Role.AREA:
            continue
        if isinstance(zone, CircleZone):
            items.append(_fence_row(zone, _CIRCLE[zone.role], zone.radius_m, zone.centre_deg))
            continue
        if zone.holes_deg and zone.role is Role.EXCLUSION:
            raise InputError(
                f"{plan.path}, {zone.place}: an autopilot cannot store an exclusion with a hole."
            )
        for role, ring in [(zone.role, zone.vertices_deg), *((Role.EXCLUSION, h) for h in zone.holes_deg)]:
            items += [_fence_row(zone, _VERTEX[role], len(ring), vertex) for vertex in ring]
    if point := plan.fence_return:
        point = replace(point, alt_m=point.alt_m or 0.0, alt_frame=point.alt_frame or AltFrame.RELATIVE)
        items.append(item_at(point, mav.MAV_CMD_NAV_FENCE_RETURN_POINT))
    return tuple(items)


def rally_items(plan: Plan) -> tuple[Item, ...]:
    """The plan's rally points, as an autopilot stores them."""
    return tuple(item_at(point, mav.MAV_CMD_NAV_RALLY_POINT) for point in plan.rally_points)


def _fence_row(zone: Zone, command: int, size: float, position_deg: Vec2) -> Item:
    return Item(zone.place, command, mav.MAV_FRAME_GLOBAL, (float(size), 0.0, 0.0, 0.0), *position_deg)
