"""Flies a route from a plan file, or from the config."""

import itertools
import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, model_validator

from control.fence import FenceError
from drivers import plans
from drivers.plans import AltFrame, Plan
from drivers.plans._checks import MAX_ITEMS
from estimation.frames import Vec3, euler_from_quaternion, wrap_angle
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError, Latitude, Longitude, Number, Positive
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Airframe, Origin
from flightd import topics
from flightd._tables import Tables
from flightd.airspace import Airspace, ZoneSettings, zones_of
from flightd.bus import Bus
from flightd.missions._course import Course, detoured
from flightd.missions._zones import frame_of
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight

_log = logging.getLogger(__name__)

_LOWEST_M = 0.3
_ROUTE = Field(min_length=1, max_length=MAX_ITEMS)


class WaypointSettings(MissionSettings):
    kind: Literal["waypoints"] = "waypoints"
    file: Path | None = None
    points_m: Annotated[tuple[tuple[Number, Number, Number], ...], _ROUTE] | None = None
    points_deg: Annotated[tuple[tuple[Latitude, Longitude, Number], ...], _ROUTE] | None = None
    height_m: Positive = 20.0  # for a route that has no altitudes
    speed_m_s: Positive = 5.0

    @cached_property
    def plan(self) -> Plan | None:
        """The file, read on first use."""
        return None if self.file is None else plans.load_plan(self.file)

    @property
    def _on_earth(self) -> bool:
        return self.points_m is None

    @model_validator(mode="after")
    def _one_route(self) -> Self:
        if sum(route is not None for route in (self.file, self.points_m, self.points_deg)) != 1:
            raise ValueError(
                "give either a file, or points_m = [[north, east, height], ...], "
                "or points_deg = [[lat, lon, height], ...]"
            )
        return self


@dataclass(frozen=True)
class _Stop:
    """A point of the route in the local frame, and what is done there."""

    place: str
    point_ned: Vec3
    speed_m_s: float
    wait_s: float = 0.0
    turn: plans.SetHeading | None = None
    land: bool = False


class Waypoints(PlainMission):
    settings = WaypointSettings
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})
    sees = None

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._config, self._bus = config, bus
        self._settings = cast(WaypointSettings, config.mission)
        self._reached = 0
        for note in self._settings.plan.notes if self._settings.plan else ():
            _log.warning("%s, %s", self._settings.file, note)

    async def fly(self, flight: Flight) -> None:
        stops = _route(self._config, flight.airspace, flight.launch_ned, self._bus.latest(topics.ORIGIN))
        await flight.take_off(max(flight.launch_ned[2] - stops[0].point_ned[2], _LOWEST_M))
        yaw: float | None = None  # until the route says, the nose follows the legs
        leg: list[_Stop] = []
        for stop, following in zip(stops, [*stops[1:], None], strict=True):
            leg.append(stop)
            if following and following.speed_m_s == stop.speed_m_s and not (stop.wait_s or stop.turn):
                continue
            onwards = "" if leg[0].place == stop.place else f", and on to {stop.place}"
            flight.announce(f"Flying to {leg[0].place}{onwards}")
            await flight.follow([flight.position_ned, *(each.point_ned for each in leg)], stop.speed_m_s, yaw)
            self._reached, leg = self._reached + len(leg), []
            if stop.turn is not None:
                heading = euler_from_quaternion(flight.ned_from_body)[2]
                await flight.turn_to(yaw := wrap_angle(stop.turn.yaw + heading * stop.turn.relative))
            await flight.hover(stop.wait_s)
        if stops[-1].land:
            await flight.land()

    @classmethod
    def check(cls, config: Tables) -> None:
        """Plans from the file's home, or else from below its first point."""
        settings, origin = cast(WaypointSettings, config.mission), None
        if settings._on_earth and config.indoors:
            key = "file" if settings.file else "points_deg"
            raise InputError(f"mission.{key}: indoors there is no latitude. Use mission.points_m.")
        if settings.points_deg is not None:
            origin = Origin(0.0, *settings.points_deg[0][:2], math.nan)
        elif (plan := settings.plan) is not None:
            frame = LocalFrame(plan.home.lat_deg, plan.home.lon_deg) if plan.home else frame_of(plan)
            amsl_m = plan.home.alt_m if plan.home and plan.home.alt_m else math.nan
            origin = Origin(0.0, frame.lat_deg, frame.lon_deg, amsl_m)
        # Zones measured from the launch point cannot be placed on the Earth yet, nor the reverse.
        placeable = [
            zone
            for zone in cls.zones(config)
            if zone.in_degrees == settings._on_earth
            and (settings._on_earth or config.fence.zones_from == "launch")
        ]
        airspace = Airspace(config.limits, (0.0, 0.0, 0.0), config.fence, placeable, origin)
        _route(config, airspace, (0.0, 0.0, 0.0), origin)

    @classmethod
    def zones(cls, config: Tables) -> tuple[ZoneSettings, ...]:
        plan = cast(WaypointSettings, config.mission).plan
        own = (
            zones_of(replace(plan, zones=tuple(z for z in plan.zones if z.role is not plans.Role.AREA)))
            if plan
            else ()
        )
        return *super().zones(config), *own

    @classmethod
    def _course(cls, config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> Course:
        stops = _route(config, airspace, launch_ned, origin)
        places = itertools.groupby([stop.point_ned for stop in stops], key=lambda point: point[:2])
        plan = cast(WaypointSettings, config.mission).plan
        return Course(
            *detoured(airspace, launch_ned, [(stop.point_ned, stop.speed_m_s) for stop in stops]),
            numbered_ned=[next(points) for _, points in places][1:]
            if plan
            else [s.point_ned for s in stops[1:]],
            wait_s=sum(stop.wait_s for stop in stops),
            returns=not stops[-1].land,
            doubts=plan.notes if plan else (),
        )

    def needs(self) -> str | None:
        if self._settings._on_earth and self._bus.latest(topics.ORIGIN) is None:
            return "the autopilot has not said where on Earth it is"
        return None

    def results(self) -> dict[str, Any]:
        return {"points_reached": self._reached}


def _route(config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> list[_Stop]:
    """Every stop, from the top of the take-off on. One that cannot be flown raises `InputError`."""
    settings = cast(WaypointSettings, config.mission)
    if settings.plan is None:
        stops = [
            _Stop(f"point {number}", (north, east, launch_ned[2] - height), settings.speed_m_s)
            for number, (north, east, height) in enumerate(_points(settings, launch_ned, origin), start=1)
        ]
    else:
        assert origin is not None
        stops = _from_steps(
            settings, plans.flyable_steps(settings.plan, settings.height_m), launch_ned, origin
        )
    stops.insert(
        0,
        replace(
            stops[0], point_ned=(*launch_ned[:2], stops[0].point_ned[2]), wait_s=0.0, turn=None, land=False
        ),
    )

    def refusal(stop: _Stop, cause: str) -> InputError:
        key = "mission.points_m" if settings.points_m else "mission.points_deg"
        return InputError(f"{settings.file or key}, {stop.place}: {cause}.")

    lowest_m = _LOWEST_M if config.fence.floor_m is None else config.fence.floor_m
    for stop in stops:
        if stop.speed_m_s > config.limits.speed_m_s:
            raise refusal(
                stop, f"{stop.speed_m_s:g} m/s is above limits.speed_m_s, {config.limits.speed_m_s:g}"
            )
        if outside := config.limits.outside(stop.point_ned, launch_ned):
            raise refusal(stop, f"it is {outside}")
        if (height_m := launch_ned[2] - stop.point_ned[2]) < lowest_m:
            raise refusal(
                stop,
                f"it is {height_m:.1f} m above the launch point. To fly so low, set fence.floor_m below it",
            )
    try:
        airspace.fence.route([stops[0].point_ned, *(stop.point_ned for stop in stops[1:])])
    except FenceError as error:
        raise refusal(stops[error.index], f"it is {error}") from error
    return stops


def _points(settings: WaypointSettings, launch_ned: Vec3, origin: Origin | None) -> list[Vec3]:
    """North and east in the local frame, and the height."""
    if settings.points_deg is None:
        return [(launch_ned[0] + n, launch_ned[1] + e, height) for n, e, height in settings.points_m or ()]
    assert origin is not None
    frame = LocalFrame(origin.lat_deg, origin.lon_deg)
    return [(*frame.to_local(lat, lon), height) for lat, lon, height in settings.points_deg]


def _from_steps(
    settings: WaypointSettings, steps: tuple[plans.Step, ...], launch_ned: Vec3, origin: Origin
) -> list[_Stop]:
    frame, speed_m_s = LocalFrame(origin.lat_deg, origin.lon_deg), settings.speed_m_s

    def down_m(step: plans.TakeOff | plans.GoTo) -> float:
        if step.alt_frame is AltFrame.RELATIVE:
            return launch_ned[2] - step.alt_m
        # Where the file has no home, the level of the sea is known only once the aircraft is met.
        return (
            launch_ned[2] - settings.height_m
            if math.isnan(origin.alt_amsl_m)
            else origin.alt_amsl_m - step.alt_m
        )

    first = next((step for step in steps if isinstance(step, plans.TakeOff | plans.GoTo)), None)
    here = (*launch_ned[:2], down_m(first) if first else launch_ned[2] - settings.height_m)
    stops = []
    for step in steps:
        if isinstance(step, plans.ChangeSpeed):
            speed_m_s = step.speed_m_s or settings.speed_m_s
            continue
        if isinstance(step, plans.GoTo | plans.Land) and step.position_deg is not None:
            here = (*frame.to_local(*step.position_deg), here[2])
        if isinstance(step, plans.TakeOff | plans.GoTo):
            here = (*here[:2], down_m(step))
        wait_s = (
            step.hold_s
            if isinstance(step, plans.GoTo)
            else step.duration_s
            if isinstance(step, plans.Delay)
            else 0.0
        )
        turn = step if isinstance(step, plans.SetHeading) else None
        stops.append(_Stop(step.place, here, speed_m_s, wait_s, turn, land=isinstance(step, plans.Land)))
    return stops or [_Stop(steps[0].place, here, speed_m_s)]
