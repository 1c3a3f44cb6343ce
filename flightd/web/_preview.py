"""The route as it will be flown from where the aircraft stands, by the mission's own planner."""

import asyncio
import math
from collections.abc import Sequence

from control.fence import FenceError
from drivers.vehicle import CommandError
from estimation.frames import Vec3
from estimation.inputs import InputError
from estimation.state import Origin
from flightd import topics
from flightd.config import Config
from flightd.daemon import Daemon
from flightd.missions import MISSIONS
from flightd.recorder._files import DiskThread
from flightd.web._answers import Json, on_thread
from flightd.web._scene import launch_ned, rings_of

_MOVED_M = 0.05
_MOST_NUMBERS = 200

PLANNER = DiskThread("planner")  # for all that an operator's plan costs, one job at a time


class Previews:
    """Once the flight has begun its launch point is fixed, so it is planned once more at most."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._turn = daemon, asyncio.Lock()
        self._made: tuple[Config, Vec3, Origin | None, Json] | None = None

    async def in_force(self) -> Json:
        async with self._turn:
            config, (launch, origin) = self._daemon.config, self._place()
            if self._made is None or self._outdated(config, launch, origin):
                self._made = config, launch, origin, await on_thread(PLANNER, _plan, config, launch, origin)
            return self._made[-1]

    async def of(self, table: Json) -> Json:
        """Of a `[mission]` table that is only being tried."""
        async with self._turn:
            self._daemon._check_choosing()
            place = self._place()
            return await on_thread(PLANNER, lambda: _plan(self._daemon._with_mission(table), *place))

    def _place(self) -> tuple[Vec3, Origin | None]:
        bus = self._daemon.bus
        if bus.latest(topics.POSITION) is None:
            raise CommandError("the route can be shown once the aircraft knows where it is")
        return launch_ned(bus), bus.latest(topics.ORIGIN)

    def _outdated(self, config: Config, launch: Vec3, origin: Origin | None) -> bool:
        assert self._made is not None
        for_config, for_launch, for_origin, _ = self._made
        moved = math.dist(launch, for_launch) > _MOVED_M
        return moved or config is not for_config or (origin is None) != (for_origin is None)


def _plan(config: Config, launch: Vec3, origin: Origin | None) -> Json:
    """What would end the flight as it begins is the `problem`."""
    kind = MISSIONS[config.mission.kind]
    try:
        if origin is None and (config.mission._on_earth or any(z.in_degrees for z in kind.zones(config))):
            raise InputError("the autopilot has not said where on Earth it is")
        airspace = kind.airspace_for(config, launch, origin)
        airspace.check_launch()
        course = kind._course(config, airspace, launch, origin)
        home = course.way_home(airspace)
    except InputError as error:
        return {"problem": str(error)}
    except FenceError as error:
        return {"problem": f"a part of the route is {error}"}
    return {
        "problem": None,
        "route": _flat(course.points_ned),
        "way_home": _flat(home),
        "numbered": _flat(course.numbered_ned[:_MOST_NUMBERS]),
        "area": rings_of(course.area),
        "area_m2": course.area.area,
        "height_m": launch[2] - min(point[2] for point in course.points_ned),
        "length_m": course.length_m(home),
        "duration_s": course.duration_s(home, config.limits),
        "doubts": course.doubts,
    }


def _flat(points_ned: Sequence[Vec3]) -> list[list[float]]:
    return [[round(north, 2), round(east, 2)] for north, east, _ in points_ned]
