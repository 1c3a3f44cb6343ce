"""The `[fence]` table, and the space that it and `[limits]` leave to one flight."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, NamedTuple, Self

import shapely
from pydantic import model_validator
from shapely.geometry.base import BaseGeometry

from control.fence import Fence, circle
from control.limits import Limits
from drivers.plans import CircleZone, Plan, Role, load_plan
from estimation.frames import Vec2, Vec3
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError, Latitude, Longitude, Number, Positive, Settings
from estimation.setpoints import PositionTarget, Setpoint, VelocityTarget
from estimation.shapes import check_outline
from estimation.state import Origin, Position

_Metres = tuple[Number, Number]
_Degrees = tuple[Latitude, Longitude]


class ZoneSettings(Settings):
    """A polygon, a circle, or every shape in a file."""

    role: Literal["inclusion", "exclusion"]
    name: str | None = None
    corners_m: tuple[_Metres, ...] | None = None
    corners_deg: tuple[_Degrees, ...] | None = None
    holes_deg: tuple[tuple[_Degrees, ...], ...] = ()
    centre_m: _Metres | None = None
    centre_deg: _Degrees | None = None
    radius_m: Positive | None = None
    file: Path | None = None

    @property
    def in_degrees(self) -> bool:
        return self.corners_m is None and self.centre_m is None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        shapes = self.corners_m, self.corners_deg, self.centre_m, self.centre_deg, self.file
        if sum(shape is not None for shape in shapes) != 1:
            raise ValueError("give one of corners_m, corners_deg, centre_m, centre_deg and file")
        if (self.radius_m is None) != (self.centre_m is None and self.centre_deg is None):
            raise ValueError("a circle needs a centre and a radius_m, and nothing else has a radius")
        if (corners := self.corners_m if self.corners_deg is None else self.corners_deg) is not None:
            check_outline(corners)
        return self


class FenceSettings(Settings):
    file: Path | None = None
    zones: tuple[ZoneSettings, ...] = ()
    zones_from: Literal["launch", "origin"] = "launch"  # for those in metres
    floor_m: Number | None = None  # above the launch point
    ceiling_m: Positive | None = None
    margin_m: Positive = 3.0

    @cached_property
    def all_zones(self) -> tuple[ZoneSettings, ...]:
        """With the files read, on first use."""
        zones = list(zones_of(load_plan(self.file))) if self.file else []
        for number, zone in enumerate(self.zones, start=1):
            named = zone.model_copy(update={"name": zone.name or f"the {zone.role} fence.zones[{number}]"})
            zones += zones_of(load_plan(zone.file), zone.role) if zone.file else [named]
        if self.file and not zones:
            raise InputError(f"fence.file: {self.file} holds no fence.")
        return tuple(zones)


def zones_of(plan: Plan, role: Literal["inclusion", "exclusion"] | None = None) -> tuple[ZoneSettings, ...]:
    """A file's fence.

    `role` is for the shapes that do not say theirs; without it, a lone one is an inclusion.
    """
    shapes = [zone for zone in plan.zones if zone.role is not Role.AREA or plan.format != "plan"]
    areas = [zone for zone in shapes if zone.role is Role.AREA]
    if role is None and areas and (len(areas) > 1 or any(zone.role is Role.INCLUSION for zone in shapes)):
        raise InputError(f"{plan.path}, {areas[0].place}: give it the role inclusion or exclusion.")
    if role is not None and not shapes:
        raise InputError(f"{plan.path}: it holds no zone.")
    zones = []
    for zone in shapes:
        own = role or "inclusion" if zone.role is Role.AREA else zone.role.value
        shape = (
            {"centre_deg": zone.centre_deg, "radius_m": zone.radius_m}
            if isinstance(zone, CircleZone)
            else {"corners_deg": zone.vertices_deg, "holes_deg": zone.holes_deg}
        )
        zones.append(
            ZoneSettings.model_validate(
                {"role": own, "name": f"the {own} at {zone.place} of {plan.path.name}"} | shape
            )
        )
    return tuple(zones)


class _Layout(NamedTuple):
    """It is replaced whole, so that another thread may lay out the next."""

    fence: Fence
    low: Fence  # with no floor
    margin_m: float
    keep_m: float
    home_ne: Vec2


class Airspace:
    """The limits' cylinder, and any fence within it. One that leaves no room raises `InputError`.

    The floor holds only for an aircraft that is above it, so that it can take off.
    """

    def __init__(
        self,
        limits: Limits,
        launch_ned: Vec3,
        settings: FenceSettings | None = None,
        zones: Sequence[ZoneSettings] = (),
        origin: Origin | None = None,
    ) -> None:
        settings = settings or FenceSettings()
        self.fenced = bool(zones) or (settings.floor_m, settings.ceiling_m) != (
            None,
            None,
        )  # so that the autopilot's way home will not do
        self.margin_m = settings.margin_m if zones else min(1.0, 0.08 * limits.distance_m)
        self._limits, self._launch_ned = limits, launch_ned
        self._floor_down_m = None if settings.floor_m is None else launch_ned[2] - settings.floor_m
        self._above_floor = False

        shift = launch_ned[:2] if settings.zones_from == "launch" else (0.0, 0.0)
        ordered = sorted(zones, key=lambda zone: zone.role == "exclusion")
        shapes = [circle(launch_ned[:2], limits.distance_m, exclusion=False)]
        shapes += [_outline(zone, shift, origin) for zone in ordered]
        names = ["the circle of limits.distance_m", *(zone.name or f"an {zone.role}" for zone in ordered)]
        count = 1 + sum(zone.role == "inclusion" for zone in ordered)
        self._reach, self._exclusions = shapes[0], list(zip(names[count:], shapes[count:], strict=True))
        ceiling_m = min(limits.height_m, settings.ceiling_m or math.inf)

        height_margin_m = min(1.0, 0.04 * ceiling_m)
        self.highest_m = ceiling_m - height_margin_m  # these two are above the launch point
        self.lowest_m = -math.inf if settings.floor_m is None else settings.floor_m + height_margin_m
        self._lay_out = partial(
            Fence,
            shapes[:count],
            shapes[count:],
            ceiling_down_m=launch_ned[2] - ceiling_m,
            height_margin_m=height_margin_m,
            names=names,
        )
        try:
            self._layout = self._first = self._laid_out(self.margin_m / 2)
        except ValueError as error:
            raise InputError(f"fence: {error}. Check the zones, and fence.margin_m.") from error

    @property
    def fence(self) -> Fence:
        return self._layout.fence

    @property
    def keep_m(self) -> float:
        """How far short of the zones the aircraft is stopped."""
        return self._layout.keep_m

    @property
    def home_ne(self) -> Vec2:
        """As near to the launch point as the margin allows."""
        return self._layout.home_ne

    def keep(self, keep_m: float) -> None:
        """Keep this far from the zones, or half the margin. Raises `ValueError` if that leaves no room."""
        self._layout = self._laid_out(keep_m) if keep_m > self._first.keep_m else self._first

    def eased(self, point_ned: Vec3) -> Vec3:
        """A point that kept the configured margin, moved out of a wider one. Any other stays as it is."""
        if self._layout is self._first or not all(map(math.isfinite, point_ned)):
            return point_ned
        if 0.99 * self.margin_m <= self.fence.level_clearance_m(point_ned[:2]) < self._layout.margin_m:
            return *self.fence.nearest_allowed(point_ned)[:2], point_ned[2]
        return point_ned

    def check_launch(self) -> None:
        if breach := self._layout.low.breach(self._launch_ned):
            raise InputError(f"fence: the launch point is {breach}.")

    def breach(self, position_ned: Vec3, *, landing: bool) -> str | None:
        """Call it every tick. The floor counts from when the aircraft has cleared it, until it comes down."""
        clear = (
            self._floor_down_m is not None and self.fence.nearest_allowed(position_ned)[2] == position_ned[2]
        )
        self._above_floor = not landing and (self._above_floor or clear)
        return self._in_force.breach(position_ned)

    def guard(self, setpoint: Setpoint, own: Position, response_s: float) -> Setpoint:
        """A velocity slowed in time to stop, or a position replaced by the next corner of the detour to it.

        Raises `FenceError` for a position that cannot be reached.
        """
        fence = self._in_force
        if isinstance(setpoint, PositionTarget):
            setpoint = replace(setpoint, position_ned=self.eased(setpoint.position_ned))
            route = fence.route([own.position_ned, setpoint.position_ned])
            ahead = (
                point for point in route if math.dist(point[:2], own.position_ned[:2]) > self.margin_m / 3
            )
            corner = next(ahead, setpoint.position_ned)
            return setpoint if corner == route[-1] else replace(setpoint, position_ned=corner)
        slowed = fence.slow(
            own.position_ned,
            own.velocity_ned,
            setpoint.velocity_ned,
            self._limits.acceleration_m_s2,
            response_s,
        )
        unchanged = slowed == tuple(setpoint.velocity_ned)
        return setpoint if unchanged else VelocityTarget(setpoint.t, slowed, setpoint.yaw, setpoint.yaw_rate)

    def way_home(self, here_ned: Vec3) -> list[Vec3]:
        """To above the launch point, as level as the fence allows. Raises `FenceError` if there is no way."""
        low = self._layout.low
        return low.route([here_ned, low.nearest_allowed((*self._launch_ned[:2], here_ned[2]))])

    def _exclusions_in_reach(self) -> list[tuple[str, BaseGeometry]]:
        """Each one's name, and its part within the limits."""
        return [
            (name, shape & self._reach) for name, shape in self._exclusions if shape.intersects(self._reach)
        ]

    @property
    def _in_force(self) -> Fence:
        return self.fence if self._above_floor else self._layout.low

    def _laid_out(self, keep_m: float) -> _Layout:
        margin_m = max(self.margin_m, keep_m + self.margin_m / 3)  # routes need room to turn in
        lay_out = partial(self._lay_out, margin_m=margin_m, keep_m=keep_m)
        fence = lay_out(floor_down_m=self._floor_down_m)
        low = fence if self._floor_down_m is None else lay_out(floor_down_m=None)
        return _Layout(fence, low, margin_m, keep_m, low.nearest_allowed(self._launch_ned)[:2])


def _outline(zone: ZoneSettings, shift: Vec2, origin: Origin | None) -> shapely.Polygon:
    def local(point: Vec2) -> Vec2:
        if not zone.in_degrees:
            return point[0] + shift[0], point[1] + shift[1]
        assert origin is not None
        return LocalFrame(origin.lat_deg, origin.lon_deg).to_local(*point)

    if zone.radius_m is not None:
        centre = zone.centre_m or zone.centre_deg
        assert centre is not None
        return circle(local(centre), zone.radius_m, exclusion=zone.role == "exclusion")
    shell, *holes = (
        [local(corner) for corner in ring]
        for ring in (zone.corners_m or zone.corners_deg or (), *zone.holes_deg)
    )
    return shapely.Polygon(shell, holes)
