"""Routes that show a camera all of an area. Points are (north, east) metres."""

import math
from collections.abc import Iterator

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import LinearRing, MultiPolygon, Point, Polygon, affinity
from shapely.geometry.base import BaseGeometry

from estimation.frames import Vec2
from estimation.shapes import polygons

_Lane = tuple[Vec2, Vec2]

_STRIPS_AT_ONCE = 32
_NEIGHBOURS = 12


def best_heading(area: BaseGeometry) -> float:
    """The lane heading that needs the fewest lanes: along the side across which the area is narrowest."""
    hull = shapely.get_coordinates(area.convex_hull)
    sides = np.diff(hull, axis=0)
    angles = np.arctan2(sides[:, 1], sides[:, 0])
    # Rotating calipers: the corner farthest from a side is where the outline has turned half round.
    turned = np.cumsum(np.abs((np.diff(angles, prepend=angles[0]) + math.pi) % math.tau - math.pi))
    across = hull[np.searchsorted(turned, (turned + math.pi) % math.tau)] - hull[:-1]
    headings = angles % math.pi
    widths = np.abs(across[:, 1] * np.cos(headings) - across[:, 0] * np.sin(headings))
    return float(headings[np.argmin(widths.round(6))])


def lawnmower(area: BaseGeometry, spacing_m: float, heading: float, start: Vec2) -> list[Vec2]:
    """Parallel lanes along `heading`, at most `spacing_m` apart, as the two ends of each in flying order.

    Every point of the area is within half a spacing of a lane, and abeam of it. The area may be concave,
    have holes or be in pieces; the route between lanes is straight, and can leave it.
    """
    lanes: list[_Lane] = []
    for piece in polygons(area):
        aligned = affinity.rotate(piece, -heading, origin=(0, 0), use_radians=True)
        for ends in _lanes_along_x(aligned, spacing_m):
            first, last = (_rotated(end, heading) for end in ends)
            lanes.append((first, last))
    if not lanes:
        return []
    # Starting at the nearest lane can strand the lanes behind it, so the outermost ones are tried too.
    chain = _Chain(lanes)
    candidates = [chain.starting_near(point) for point in (start, *lanes[0], *lanes[-1])]
    return min(candidates, key=lambda route: length([start, *route]))


def spiral(area: BaseGeometry, spacing_m: float, start: Vec2) -> list[Vec2]:
    """Laps that follow the area's edge, `spacing_m` apart, flown from the middle outwards."""
    laps: list[LinearRing] = []
    pieces = polygons(area.buffer(-spacing_m / 2, join_style="mitre"))
    while pieces:  # each lap is made from the last, so the edge's fine detail is paid for once
        outlines = [shapely.orient_polygons(piece.simplify(spacing_m / 20)) for piece in pieces]
        laps += list(shapely.get_rings(outlines))
        pieces = [part for lap in outlines for part in polygons(lap.buffer(-spacing_m, join_style="mitre"))]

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


def _lanes_along_x(area: Polygon, spacing_m: float) -> list[_Lane]:
    x_min, y_min, x_max, y_max = area.bounds
    count = max(math.ceil((y_max - y_min) / spacing_m - 1e-9), 1)
    pitch = (y_max - y_min) / count

    def strips(part: BaseGeometry, middles: list[float]) -> Iterator[tuple[float, BaseGeometry]]:
        """By halves, so that each strip is not cut from the whole outline."""
        step = 1 if len(middles) <= _STRIPS_AT_ONCE else math.ceil(len(middles) / 2)
        for some in (middles[index : index + step] for index in range(0, len(middles), step)):
            band = part.intersection(shapely.box(x_min, some[0] - pitch / 2, x_max, some[-1] + pitch / 2))
            yield from [(some[0], band)] if step == 1 else strips(MultiPolygon(polygons(band)), some)

    lanes: list[_Lane] = []
    for y, strip in strips(area, [y_min + pitch * (index + 0.5) for index in range(count)]):
        spans: list[list[float]] = []
        for begin, _, end, _ in sorted(part.bounds for part in polygons(strip)):
            if spans and begin - spans[-1][1] < spacing_m:  # flying on is quicker than stopping twice
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([begin, end])
        lanes += [((begin, y), (end, y)) for begin, end in spans]
    return lanes


class _Chain:
    """Always flies to the nearest end of a lane that is left. Lane n has the ends 2n and 2n + 1."""

    def __init__(self, lanes: list[_Lane]) -> None:
        self._ends = [end for lane in lanes for end in lane]
        self._points = points = np.array(self._ends)
        near = np.asarray(KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1])
        order = np.lexsort((near, np.linalg.norm(points[near] - points[:, None], axis=2)))
        self._neighbours: list[list[int]] = np.take_along_axis(near, order, axis=1).tolist()

    def starting_near(self, here: Vec2) -> list[Vec2]:
        left = np.ones(len(self._ends), bool)
        route: list[Vec2] = []
        neighbours: list[int] = []
        while len(route) < len(self._ends):
            end = next((end for end in neighbours if left[end]), None)
            if end is None:  # a dead end
                far = np.flatnonzero(left)
                end = int(far[np.argmin(np.linalg.norm(self._points[far] - here, axis=1))])
            left[end] = left[end ^ 1] = False
            here, neighbours = self._ends[end ^ 1], self._neighbours[end ^ 1]
            route += [self._ends[end], here]
        return route


def _rotated(point: Vec2, angle: float) -> Vec2:
    cos, sin = math.cos(angle), math.sin(angle)
    return point[0] * cos - point[1] * sin, point[0] * sin + point[1] * cos
