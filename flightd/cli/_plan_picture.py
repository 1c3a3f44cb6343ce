"""A plan as a picture, north up."""

import cv2
import numpy as np
import shapely

from drivers.plans import Plan, Role
from estimation.frames import Vec2
from flightd.missions._zones import frame_of, outline
from flightd.recorder._sheet import INK, MARGIN, Colour, Sheet

_ALLOWED, _ROUTE, _HOME, _RALLY = (205, 235, 205), (170, 90, 20), (20, 20, 20), (170, 50, 160)
_EDGES = {Role.INCLUSION: (60, 140, 40), Role.AREA: (20, 150, 220), Role.EXCLUSION: (50, 50, 200)}
_FILLS = {Role.AREA: (190, 235, 250), Role.EXCLUSION: (190, 190, 245)}
_LABELS = 100  # more would hide the route


def draw_plan(plan: Plan) -> bytes:
    """A PNG of the zones, and of the route as it is written: without jumps or detours."""
    frame = frame_of(plan)
    zones = [(zone.role, outline(zone, frame)) for zone in plan.zones]
    route = [
        (item.place, frame.to_local(*item.position_deg))
        for item in plan.items
        if item.position_deg and item.name.startswith("NAV_")
    ]
    marks = [("home", _HOME, plan.home), ("fence return", _RALLY, plan.fence_return)]
    marks += [("rally", _RALLY, point) for point in plan.rally_points]
    spots = [(name, colour, frame.to_local(p.lat_deg, p.lon_deg)) for name, colour, p in marks if p]

    points = [(0.0, 0.0), *(point for _, point in route), *(point for _, _, point in spots)]
    bounds = shapely.total_bounds([shapely.MultiPoint(points), *(shape for _, shape in zones)])
    sheet = Sheet(bounds + np.array([-1, -1, 1, 1]) * max(0.07 * max(bounds[2:] - bounds[:2]), 5.0))

    if inclusions := [shapely.make_valid(shape) for role, shape in zones if role is Role.INCLUSION]:
        sheet.fill(shapely.intersection_all(inclusions), _ALLOWED)
    for filled, colour in _FILLS.items():
        sheet.fill(shapely.GeometryCollection([shape for role, shape in zones if role is filled]), colour)
    for role, shape in zones:
        for ring in shapely.get_rings(shape):
            sheet.line(shapely.get_coordinates(ring), _EDGES[role], 2)
    if route:
        sheet.line(np.array([point for _, point in route]), _ROUTE, 2)
    for place, point in route[:: len(route) // _LABELS + 1]:
        _mark(sheet, point, place.rpartition(", ")[2].split()[1], _ROUTE)
    for name, colour, point in spots:
        _mark(sheet, point, name, colour)

    title = plan.path.name.encode("ascii", "replace").decode()
    sheet.text(f"{title}. North is up; numbers are lines, items or points.", MARGIN, 32, 0.6)
    key: dict[str, Colour] = {"route": _ROUTE} if route else {}
    key |= {"inside every inclusion": _ALLOWED} if inclusions else {}
    sheet.footer(key | {role.value: _EDGES[role] for role, _ in zones})
    return cv2.imencode(".png", sheet.image)[1].tobytes()


def _mark(sheet: Sheet, point_ne: Vec2, text: str, colour: Colour) -> None:
    x, y = (round(value) for value in sheet.pixels(np.array([point_ne]))[0])
    cv2.circle(sheet.image, (x, y), 4, colour, cv2.FILLED, cv2.LINE_AA)
    sheet.text(text, x + 7, y - 7, colour=INK)
