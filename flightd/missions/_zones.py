"""A plan's zones in the local frame."""

from collections.abc import Iterator

import shapely
from shapely import Polygon

from control.fence import circle
from drivers.plans import CircleZone, Plan, Role, Zone
from estimation.geodesy import LocalFrame


def outline(zone: Zone, frame: LocalFrame) -> Polygon:
    """In metres north and east. A circle errs on the side that is safe for its role."""
    if isinstance(zone, CircleZone):
        return circle(frame.to_local(*zone.centre_deg), zone.radius_m, exclusion=zone.role is Role.EXCLUSION)
    shell, *holes = (
        [frame.to_local(*vertex) for vertex in ring] for ring in (zone.vertices_deg, *zone.holes_deg)
    )
    return Polygon(shell, holes)


def frame_of(plan: Plan) -> LocalFrame:
    """A frame that starts within the plan, for when there is no aircraft to give one."""
    positions = [item.position_deg for item in plan.items if item.position_deg]
    positions += [z.centre_deg if isinstance(z, CircleZone) else z.vertices_deg[0] for z in plan.zones]
    positions += [(point.lat_deg, point.lon_deg) for point in (plan.home, *plan.rally_points) if point]
    return LocalFrame(*next(iter(positions), (0.0, 0.0)))


def outside_own_fence(plan: Plan) -> Iterator[str]:
    """Each item that sends the aircraft where the same file forbids it, as "place: cause"."""
    frame = frame_of(plan)
    # A camera may look anywhere, so only navigation counts.
    flown = [(item, at) for item in plan.items if (at := item.position_deg) and item.name.startswith("NAV_")]
    points = shapely.STRtree([shapely.Point(frame.to_local(*at)) for _, at in flown])
    broken: dict[int, Zone] = {}
    within = set(range(len(flown)))  # the fence so far
    for zone in (zone for zone in plan.zones if zone.role is not Role.AREA):
        inside = points.query(outline(zone, frame), "intersects").tolist()
        breaking = within.intersection(inside) if zone.role is Role.EXCLUSION else within.difference(inside)
        broken |= dict.fromkeys(breaking, zone)
        within -= breaking
    for index, zone in sorted(broken.items()):
        side = "inside" if zone.role is Role.EXCLUSION else "outside"
        yield f"{flown[index][0].place}: it is {side} the {zone.role} at {zone.place}."
