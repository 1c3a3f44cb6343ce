"""Where the aircraft may be, the shortest way that stays there, and commands that stop in time.

Shapes have north as x and east as y, in metres.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import shapely
from shapely import LineString, Point, Polygon
from shapely.geometry.base import BaseGeometry

from control._braking import TICK_S, Walls, closing_speed
from control._detour import ROUNDING_M, Detours, Edges
from estimation.frames import Vec2, Vec3, vec3
from estimation.shapes import polygons

__all__ = ["Fence", "FenceError", "circle"]

_EVERYWHERE = shapely.box(-1e6, -1e6, 1e6, 1e6)  # far beyond where a flat Earth serves
_MITRE = 1.1  # margins are bevelled outside the true arc, which costs one or two corners and not dozens
_SAME_M = 1e-3
_ROUNDEST_M = 2e6  # a larger circle gets no more sides
_MAX_VERTICES = 25_000


class FenceError(Exception):
    """A route cannot be flown. `index` is the point at fault."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


def circle(centre_ne: Vec2, radius_m: float, *, exclusion: bool) -> Polygon:
    """A polygon around an exclusion's circle or inside an inclusion's. It errs by 0.5 %, at most by 0.5 m."""
    sides = max(32, math.ceil(math.pi / math.acos(1 - 0.5 / (min(radius_m, _ROUNDEST_M) + 0.5))))
    reach_m = radius_m / math.cos(math.pi / sides) if exclusion else radius_m
    angles = np.arange(sides) * math.tau / sides
    return Polygon(np.array(centre_ne) + reach_m * np.column_stack([np.cos(angles), np.sin(angles)]))


class Fence:
    """Inside every inclusion, outside every exclusion, and between floor and ceiling.

    Routes keep `margin_m` from the zones, and `height_margin_m`, by default the same, from floor and ceiling.
    `slow` stops `keep_m` from the zones, by default half the margin. `names` are for messages: the
    inclusions', then the exclusions'. Raises `ValueError` if no room is left.
    """

    def __init__(
        self,
        inclusions: Sequence[Polygon] = (),
        exclusions: Sequence[Polygon] = (),
        floor_down_m: float | None = None,
        ceiling_down_m: float | None = None,
        *,
        margin_m: float,
        height_margin_m: float | None = None,
        names: Sequence[str] | None = None,
        keep_m: float | None = None,
    ) -> None:
        self._margin_m = margin_m
        self._height_margin_m = margin_m if height_margin_m is None else height_margin_m
        if not (margin_m > 0 and self._height_margin_m >= 0):
            raise ValueError("a fence needs a margin above 0")
        self._floor = math.inf if floor_down_m is None else floor_down_m
        self._ceiling = -math.inf if ceiling_down_m is None else ceiling_down_m
        self._lowest, self._highest = (
            self._floor - self._height_margin_m,
            self._ceiling + self._height_margin_m,
        )
        if not self._highest <= self._lowest:
            raise ValueError(f"floor and ceiling leave no room for a margin of {self._height_margin_m:g} m")

        if names is None:
            names = [f"inclusion {n}" for n in range(1, len(inclusions) + 1)]
            names += [f"exclusion {n}" for n in range(1, len(exclusions) + 1)]
        zones = list(zip(names, [*inclusions, *exclusions], strict=True))
        if shapely.get_num_coordinates([*inclusions, *exclusions]).sum() > _MAX_VERTICES:
            raise ValueError(
                f"the zones have more than {_MAX_VERTICES} vertices, counting 32 or more for a circle"
            )
        for name, shape in zones:
            if shape.is_empty or not shape.is_valid:
                raise ValueError(f"{name} is empty or crosses itself")
        self._inclusions, self._exclusions = zones[: len(inclusions)], zones[len(inclusions) :]

        self._free = shapely.intersection_all(inclusions or [_EVERYWHERE]) - shapely.union_all(exclusions)
        self._free = shapely.MultiPolygon(polygons(self._free))
        self._allowed = self._free.buffer(-margin_m, join_style="mitre", mitre_limit=_MITRE)
        if self._allowed.is_empty:
            raise ValueError(f"the zones leave no room for a margin of {margin_m:g} m")
        self._boundary = self._free.boundary
        shapely.prepare([self._free, self._allowed, self._boundary])
        self._rim, self._detours = Edges(self._allowed), Detours(self._allowed)
        self._walls = Walls(self._free, margin_m / 2 if keep_m is None else keep_m)

    @property
    def allowed(self) -> BaseGeometry:
        """The ground that routes may cross. With no inclusion, it ends 1000 km out."""
        return self._allowed

    def breach(self, position_ned: Vec3) -> str | None:
        """How a position breaks the fence, as in "inside the barn"; None if it does not."""
        if not all(map(math.isfinite, position_ned)):
            return "at an unknown position"
        if (down := position_ned[2]) > self._floor:
            return f"{down - self._floor:.1f} m below the floor"
        if down < self._ceiling:
            return f"{self._ceiling - down:.1f} m above the ceiling"
        if self._free.intersects(point := Point(position_ned[:2])):
            return None
        outside = (f"outside {name}" for name, shape in self._inclusions if not shape.intersects(point))
        inside = (f"inside {name}" for name, shape in self._exclusions if shape.intersects(point))
        return next(itertools.chain(outside, inside), "outside the fence")

    def clearance_m(self, position_ned: Vec3) -> float:
        """The distance to the nearest wall, floor or ceiling. It is negative in a breach."""
        level_m = (
            self.level_clearance_m(position_ned[:2]) if self._inclusions or self._exclusions else math.inf
        )
        return min(level_m, self._floor - position_ned[2], position_ned[2] - self._ceiling)

    def level_clearance_m(self, point_ne: Vec2) -> float:
        """The same, for the walls alone."""
        point = Point(point_ne)
        return self._boundary.distance(point) * (1 if self._free.intersects(point) else -1)

    def nearest_allowed(self, point_ned: Vec3) -> Vec3:
        """The nearest point that keeps the margins. It may lie beyond a zone."""
        return (*self._nearest(point_ned[:2]), self._allowed_down(point_ned[2]))

    def route(self, points_ned: Sequence[Vec3]) -> list[Vec3]:
        """The points, and the shortest detours between them.

        The first is where the aircraft is. If that is in a margin or a breach, the route first leaves it.
        """
        if not points_ned:
            return []
        route = self._way_out(points_ned[0])
        for index, goal in enumerate(points_ned[1:], start=1):
            route += self._leg(route[-1], goal, index)
        return route

    def clip(self, points_ned: Sequence[Vec3]) -> list[Vec3]:
        """The parts of a polyline that are over allowed ground, joined by detours. There may be none.

        Raises `FenceError` for a height that is not allowed, or for a part that cannot be reached.
        """
        route: list[Vec3] = []
        legs = itertools.pairwise([*points_ned[:1], *points_ned])
        for index, (start, end) in enumerate(legs):
            self._check_height(end, index)
            for point in self._allowed_parts(start, end):
                if not route:
                    route.append(point)
                elif math.dist(point, route[-1]) > _SAME_M:
                    route += self._leg(route[-1], point, index)
        return route

    def slow(
        self,
        position_ned: Vec3,
        measured_ned: Vec3,
        wanted_ned: Vec3,
        acceleration_m_s2: float,
        response_s: float,
    ) -> Vec3:
        """The velocity nearest to `wanted_ned` that lets the aircraft stop short of the fence.

        `measured_ned` is its velocity now. Level and vertical motion are limited apart, each with all of
        `acceleration_m_s2`. In a breach, each keeps only the part that leads out.
        """
        if not all(map(math.isfinite, (*position_ned, *measured_ned, *wanted_ned))):
            return 0.0, 0.0, 0.0
        braking = acceleration_m_s2, response_s + TICK_S
        position, measured, wanted = np.array([position_ned, measured_ned, wanted_ned], np.float64)[:, :2]
        if self._free.intersects(Point(position)):
            level = self._walls.slow(position, measured, wanted, *braking)
        else:
            way_out = self._nearest(position_ned[:2]) - position
            distance_m = math.hypot(*way_out)
            out = way_out / distance_m
            fastest = closing_speed(distance_m + self._margin_m / 2, float(measured @ out), *braking)
            level = out * min(max(float(wanted @ out), 0.0), fastest)

        down, keep_m = position_ned[2], self._height_margin_m / 2
        descent = closing_speed(self._floor - keep_m - down, measured_ned[2], *braking)
        climb = closing_speed(down - self._ceiling - keep_m, -measured_ned[2], *braking)
        return float(level[0]), float(level[1]), min(max(wanted_ned[2], -climb), descent)

    def _way_out(self, start: Vec3) -> list[Vec3]:
        if not all(map(math.isfinite, start)):
            raise FenceError(0, "at an unknown position")
        here, down = start[:2], self._allowed_down(start[2])
        way = [start] if down == start[2] else [start, (*here, down)]
        if self._keeps_margin(here, here):
            return way
        if not self._free.intersects(Point(here)):
            return [*way, (*self._nearest(here), down)]
        # From a narrow place, the nearest allowed ground may lie beyond a zone.
        offsets = self._rim.offsets_from(np.array(here))
        for north, east in (here + offsets[np.argsort(np.hypot(*offsets.T))]).tolist():
            if self._free.covers(LineString([here, (north, east)])):
                return [*way, (north, east, down)]
        raise FenceError(0, f"in a gap too narrow for the margin of {self._margin_m:g} m")

    def _leg(self, start: Vec3, goal: Vec3, index: int) -> list[Vec3]:
        """What follows `start`, up to `goal`."""
        if breach := self.breach(goal):
            raise FenceError(index, breach)
        self._check_height(goal, index)
        here, there = start[:2], goal[:2]
        if self._keeps_margin(here, there):
            return [goal]
        if not self._keeps_margin(there, there):
            point = Point(there)
            gap_m, name = min(
                (shape.boundary.distance(point), name) for name, shape in self._inclusions + self._exclusions
            )
            raise FenceError(
                index, f"{gap_m:.1f} m from the edge of {name}, and the margin is {self._margin_m:g} m"
            )

        # An end may keep the margin and still be off allowed ground, under a bevel.
        first, last = self._nearest(here), self._nearest(there)
        joined = self._keeps_margin(here, first) and self._keeps_margin(last, there)
        corners = self._detours.between(first, last) if joined else None
        if corners is None:
            raise FenceError(index, f"cut off: no way to it keeps the margin of {self._margin_m:g} m")
        track = [here]
        for corner in (first, *corners, last):
            if min(math.dist(corner, track[-1]), math.dist(corner, there)) > ROUNDING_M:
                track.append(corner)
        flown = np.cumsum([math.dist(a, b) for a, b in itertools.pairwise([*track, there])])
        downs = start[2] + (goal[2] - start[2]) * flown[:-1] / flown[-1]
        return [*((*corner, float(down)) for corner, down in zip(track[1:], downs, strict=True)), goal]

    def _allowed_parts(self, start: Vec3, end: Vec3) -> list[Vec3]:
        """Where a leg enters and leaves allowed ground, in order."""
        if self._keeps_margin(start[:2], end[:2]):
            return [start, end]
        if start[:2] == end[:2]:
            return []
        leg = LineString([start[:2], end[:2]])
        parts = [part for part in shapely.get_parts(leg & self._allowed) if part.length > _SAME_M]
        shares = sorted(
            leg.project(Point(part.coords[n]), normalized=True) for part in parts for n in (0, -1)
        )
        return [vec3(np.array(start) * (1 - share) + np.array(end) * share) for share in shares]

    def _check_height(self, point: Vec3, index: int) -> None:
        if not all(map(math.isfinite, point)):
            raise FenceError(index, "at an unknown position")
        for name, gap_m in (("floor", self._floor - point[2]), ("ceiling", point[2] - self._ceiling)):
            if gap_m < self._height_margin_m - _SAME_M:
                side = "from" if gap_m >= 0 else "beyond"
                raise FenceError(
                    index,
                    f"{abs(gap_m):.1f} m {side} the {name}, and the margin is {self._height_margin_m:g} m",
                )

    def _keeps_margin(self, start: Vec2, end: Vec2) -> bool:
        track = Point(start) if start == end else LineString([start, end])
        if self._allowed.covers(track):
            return True
        # The rim of `allowed` must pass, and GEOS may smooth it by 1 % of the margin.
        near = shapely.dwithin(self._boundary, track, 0.99 * self._margin_m)
        return not near and self._free.intersects(track)

    def _nearest(self, point_ne: Vec2) -> Vec2:
        if self._allowed.intersects(Point(point_ne)):
            return point_ne
        offsets = self._rim.offsets_from(np.array(point_ne))
        north, east = (point_ne + offsets[np.hypot(*offsets.T).argmin()]).tolist()
        return north, east

    def _allowed_down(self, down: float) -> float:
        return min(max(down, self._highest), self._lowest)
