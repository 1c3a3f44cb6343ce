"""What `hold` and `land` share: knowing where the pad is, and looking for it."""

import asyncio
import math
from collections import deque
from pathlib import Path
from typing import cast

import shapely

from control import coverage
from estimation.frames import Vec3
from estimation.history import STEERING_AHEAD_S, PoseHistory
from estimation.inputs import InputError, NonNegative, Number, Positive
from estimation.pad_track import PadState, PadTrack
from estimation.setpoints import PositionTarget, Setpoint, VelocityTarget
from estimation.sightings import PadSighting
from estimation.state import Airframe, Attitude, Origin, Position
from flightd import topics
from flightd._devices import DRIVERS
from flightd._tables import Tables
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.missions._course import Course, detoured
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight, MissionError
from vision.ground import swath

_IN_SIGHT_S = 0.5
_SEARCH_M_S = 1.5


class PadMissionSettings(MissionSettings):
    search_m: tuple[Number, Number] = (0.0, 0.0)  # north and east of the launch point
    search_height_m: Positive = 4.0
    search_radius_m: NonNegative = 0.0  # with none, it waits there for the pad to come
    search_s: Positive = 60.0

    @property
    def flies_at_m(self) -> float:
        return self.search_height_m


class PadMission(PlainMission):
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})
    sees = "pad"
    relative = True

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._config, self._bus, self._track = config, bus, PadTrack()
        self._search = cast(PadMissionSettings, config.mission)
        self._inbox = bus.subscribe(topics.ATTITUDE, topics.POSITION, topics.PAD, size=2000)
        steered = DRIVERS[config.vehicle.driver].steered  # an autopilot shifts the origin
        self._at_origin = config.navigation.mode == "pad" and steered
        self._came_at = -math.inf

    @classmethod
    def check(cls, config: Tables) -> None:
        search, limits = cast(PadMissionSettings, config.mission), config.limits
        limits.check_height("mission.search_height_m", search.search_height_m)
        if outside := limits.outside((*search.search_m, 0.0), (0.0, 0.0, 0.0), search.search_radius_m):
            raise InputError(f"mission.search_m: the search is centred {outside}, less its radius.")
        if config.camera.mount.body_from_camera[2, 2] < math.cos(math.radians(45)):
            raise InputError(
                "camera.mount: the pad lies level, so the camera must look down: pitch_deg = -90."
            )

    @classmethod
    def _course(cls, config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> Course:
        stops = [(point, _SEARCH_M_S) for point in _search_route(config, launch_ned)]
        return Course(*detoured(airspace, launch_ned, stops))

    async def observe(self) -> None:
        history, waiting = PoseHistory(ahead_s=STEERING_AHEAD_S), deque[PadSighting](maxlen=50)
        while True:
            message = await self._inbox.get()
            if isinstance(message, Attitude | Position):
                history.add(message)
            elif isinstance(message, PadSighting):
                waiting.append(message)
            while waiting and history.reaches(waiting[0].t):
                pose = history.at((seen := waiting.popleft()).t)
                if self._at_origin or (pose is not None and self._track.add(seen, pose)):
                    self._came_at = asyncio.get_running_loop().time()
                    self._bus.publish(topics.PAD_STATE, self._track.at(seen.t) or PadState(seen.t))

    def _pad(self, now: float) -> PadState | None:
        return PadState(now) if self._at_origin else self._track.at(now)

    def _unseen_s(self, now: float) -> float:
        """Counted from when a sighting last came in, so that a slow camera is not a blind one."""
        return now - self._came_at

    async def _find_pad(self, flight: Flight) -> None:
        """Spiral out from where it should be, and wait, until it is in sight."""
        search, speed_m_s = self._search, min(_SEARCH_M_S, self._config.limits.speed_m_s)
        route, searched_s = deque(_search_route(self._config, flight.launch_ned)), 0.0

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal searched_s
            if self._unseen_s(now) < _IN_SIGHT_S:
                return None
            if not searched_s:
                flight.announce("Searching for the pad")
            if (searched_s := searched_s + max(dt, 1e-9)) > search.search_s:
                raise MissionError(f"the pad was not found in {search.search_s:g} s")
            if math.dist(own.position_ned, route[0]) < 0.5:
                route.rotate(-1)
            return PositionTarget(now, route[0], speed_m_s)

        await flight.steer(step)


def _search_route(config: Tables, launch_ned: Vec3) -> list[Vec3]:
    search, camera = cast(PadMissionSettings, config.mission), config.camera
    centre = launch_ned[0] + search.search_m[0], launch_ned[1] + search.search_m[1]
    corners = [centre]
    if search.search_radius_m:
        spacing_m = 0.6 * swath(camera.lens, camera.mount, search.search_height_m).width_m
        disc = shapely.Point(centre).buffer(search.search_radius_m, quad_segs=2)
        corners += coverage.spiral(disc, spacing_m, centre)
    return [(*corner, launch_ned[2] - search.search_height_m) for corner in corners]
