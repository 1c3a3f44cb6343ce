"""Routes that show a camera all of an area. Points are (north, east) metres."""

import math

import numpy as np
import shapely
from shapely import LinearRing, Point, Polygon, affinity
from shapely.geometry.base import BaseGeometry

from estimation.frames import Vec2
from estimation.shapes import polygons


def best_heading(area: BaseGeometry) -> float:
    """The lane heading that needs the fewest lanes: along the side across which the area is narrowest."""
    hull = shapely.get_coordinates(area.convex_hull)
    sides = np.diff(hull, axis=0)
    headings = np.arctan2(sides[:, 1], sides[:, 0]) % math.pi
    widths = np.ptp(hull @ np.array([-np.sin(headings), np.cos(headings)]), axis=0)
    return float(headings[np.argmin(widths.round(6))])


def lawnmower(area: BaseGeometry, spacing_m: float, heading: float, start: Vec2) -> list[Vec2]:
    """Parallel lanes along `heading`, at most `spacing_m` apart, as the two ends of each in flying order.

    Every point of the area is within half a spacing of a lane, and abeam of it. The area may be concave,
    have holes or be in pieces; the route between lanes is straight, and can leave it.
    """
    lanes: list[tuple[Vec2, Vec2]] = []
    for piece in polygons(area):
        aligned = affinity.rotate(piece, -heading, origin=(0, 0), use_radians=True)
        for ends in _lanes_along_x(aligned, spacing_m):
            first, last = (_rotated(end, heading) for end in ends)
            lanes.append((first, last))
    if not lanes:
        return []
    # Starting at the nearest lane can strand the lanes behind it, so the outermost ones are tried too.
    candidates = [_chain(lanes, start)]
    candidates += [_chain(lanes, end) for lane in (lanes[0], lanes[-1]) for end in lane]
    return min(candidates, key=lambda route: length([start, *route]))


def spiral(area: Polygon, spacing_m: float, start: Vec2) -> list[Vec2]:
    """Laps that follow the area's edge, `spacing_m` apart, flown from the middle outwards."""
    laps: list[LinearRing] = []
    inset_m = spacing_m / 2
    while pieces := polygons(area.buffer(-inset_m, join_style="mitre")):
        for piece in pieces:
            outline = shapely.orient_polygons(piece.simplify(spacing_m / 20))
            laps += list(shapely.get_rings(outline))
        inset_m += spacing_m

    # What the laps leave out gets short lanes: the very middle, sharp tips, and necks too thin for a lap.
    lapped = shapely.union_all(
        [lap.buffer(spacing_m * 0.55, join_style="mitre", mitre_limit=1.5) for lap in laps]
    )
    route: list[Vec2] = []
    for rest in polygons(area.difference(lapped)):
        route += lawnmower(rest, spacing_m, best_heading(rest), route[-1] if route else start)
    for lap in reversed(laps):
        corners: list[Vec2] = [(north, east) for north, east in lap.coords[:-1]]
        here = Point(route[-1] if route else start)
        nearest = int(np.argmin(shapely.distance(here, shapely.points(corners))))
        route += corners[nearest:] + corners[: nearest + 1]
    return route


def length(route: list[Vec2]) -> float:
    """The distance along a route."""
    return sum(map(math.dist, route, route[1:]))


def _lanes_along_x(area: Polygon, spacing_m: float) -> list[tuple[Vec2, Vec2]]:
    x_min, y_min, x_max, y_max = area.bounds
    count = max(math.ceil((y_max - y_min) / spacing_m - 1e-9), 1)
    pitch = (y_max - y_min) / count
    lanes: list[tuple[Vec2, Vec2]] = []
    for y in (y_min + pitch * (index + 0.5) for index in range(count)):
        strip = area.intersection(shapely.box(x_min, y - pitch / 2, x_max, y + pitch / 2))
        spans: list[list[float]] = []
        for begin, _, end, _ in sorted(part.bounds for part in polygons(strip)):
            if spans and begin - spans[-1][1] < spacing_m:  # flying on is quicker than stopping twice
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([begin, end])
        lanes += [((begin, y), (end, y)) for begin, end in spans]
    return lanes


def _chain(lanes: list[tuple[Vec2, Vec2]], here: Vec2) -> list[Vec2]:
    """Always fly to the nearest end of a lane that is left."""
    ends = np.array(lanes)
    route: list[Vec2] = []
    for _ in lanes:
        lane, end = divmod(int(np.argmin(np.linalg.norm(ends - here, axis=2))), 2)
        here = lanes[lane][1 - end]
        route += [lanes[lane][end], here]
        ends[lane] = np.inf
    return route


def _rotated(point: Vec2, angle: float) -> Vec2:
    cos, sin = math.cos(angle), math.sin(angle)
    return point[0] * cos - point[1] * sin, point[0] * sin + point[1] * cos
