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
    fence = [(zone, outline(zone, frame)) for zone in plan.zones if zone.role is not Role.AREA]
    for item in plan.items:
        if item.position_deg is None or not item.name.startswith("NAV_"):  # a camera may look anywhere
            continue
        north, east = frame.to_local(*item.position_deg)
        for zone, shape in fence:
            inside = bool(shapely.intersects_xy(shape, north, east))
            if inside == (zone.role is Role.EXCLUSION):
                side = "inside" if inside else "outside"
                yield f"{item.place}: it is {side} the {zone.role} at {zone.place}."
                break
