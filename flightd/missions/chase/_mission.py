"""A chase from take-off to landing: it climbs, searches, follows, and makes room to land."""

import asyncio
import cmath
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from control.vantage import Chaser, FixedCamera
from drivers.tasks import beside
from estimation.frames import Vec2, Vec3, euler_from_quaternion, vec3, wrap_angle
from estimation.setpoints import GimbalTarget, PositionTarget, Setpoint, VelocityTarget
from estimation.state import Airframe, Position
from flightd import topics
from flightd._perception import Detector
from flightd._perception.blobs import colour_now
from flightd._perception.chase import ChaseDetector
from flightd._tables import Tables
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.missions.base import PlainMission
from flightd.missions.chase._clearing import Clearing, land_aside
from flightd.missions.chase._lookout import Lookout
from flightd.missions.chase._nearest import pick_nearest
from flightd.missions.chase._search import Move, Search, spotting_slope
from flightd.missions.chase._settings import (
    ChaseSettings,
    check_chase,
    has_detector,
    has_gimbal,
    out_of_reach,
)
from flightd.missions.flight import Flight, MissionError
from flightd.supervisor import TICK_S
from flightd.topics import Question
from vision._objects import ObjectFinder
from vision.blobs import BlobSettings

_log = logging.getLogger(__name__)

_MEMORY_S = 6.0  # it flies on for this long after a subject that has gone from sight
_WORTH_TELLING_S = 1.5  # out of sight
_CLEAR_M = 10.0  # below this it climbs straight up, whatever else it must do
_MAKE_ROOM_S = 10.0
_HINT_FADES_M_S = 2.0

_WHO = "Whom shall it follow? Draw a box round the subject, or tap it."
_LOST = "It has lost the subject, and will not guess. Draw a box round the subject, or tap it."
_IN_THE_WAY = "Somebody is near the launch point. Keep clear, or it will land to one side."


class Chase(PlainMission):
    settings = ChaseSettings
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})
    relative = True

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._config, self._bus = config, bus
        self._settings = settings = out_of_reach(config)
        if settings is not config.mission:
            _log.warning(
                "Chasing from %.1f m, give or take %.1f: any lower, the subject could come within "
                "mission.min_distance_m before the aircraft could dodge.",
                *(settings.height_m, settings.give_m),
            )
        self._gimbal = has_gimbal(config)
        self._lookout = Lookout(
            bus,
            config,
            lambda order: self._eyes.follow(order),
            self._by_colour,
            gimbal=self._gimbal,
            beacon=settings.beacon,
            beacon_id=settings.beacon_id,
        )
        self._eyes: ChaseDetector = ChaseDetector(bus, config, self._lookout.cue, self._by_colour)
        lens, axis = config.camera.lens, vec3(config.camera.mount.body_from_camera[:, 2])
        half_height = math.atan(lens.height / 2 / lens.matrix[1, 1])
        self._camera = None if self._gimbal else FixedCamera(axis, half_height)
        self._askew = 0.0 if self._gimbal else math.radians(config.camera.mount.yaw_deg)
        self._chased_s, self._searches = 0.0, 0
        self._last_ne, self._hint_m = (0.0, 0.0), math.inf

    @classmethod
    def check(cls, config: Tables) -> None:
        check_chase(config)

    def detector(self, config: Tables, bus: Bus) -> Detector:
        return self._eyes

    def begin(self, launch_ned: Vec3, airspace: Airspace) -> None:
        settings, (north, east, down) = self._settings, launch_ned
        hint = settings.subject_m or (0.0, 0.0)
        self._last_ne = north + hint[0], east + hint[1]
        self._hint_m = settings.height_m / 2 if settings.subject_m else math.inf
        self._lookout.begin(self._last_ne, self._hint_m, down)

    async def fly(self, flight: Flight) -> None:
        settings = self._settings
        self.begin(flight.launch_ned, flight.airspace)
        await flight.launch(min(settings.height_m, _CLEAR_M))
        await flight.hover(2 * TICK_S)  # a gimbal is aimed only once the mission has the aircraft
        await self._climb(flight)
        try:
            while self._chased_s < (duration_s := settings.duration_s or math.inf):
                await beside(self._search(flight), self._find_nearest())
                await self._follow(flight, lambda now: self._chased_s >= duration_s)
            await self._make_room(flight)
        finally:
            self._ask(None)

    def needs(self) -> str | None:
        if self._gimbal and self._bus.latest(topics.GIMBAL) is None:
            return "the gimbal has not reported; check MNT1_TYPE, or remove vehicle.gimbal"
        return None

    async def observe(self) -> None:
        await self._lookout.run()

    def report(self, now: float) -> None:
        self._lookout.subject(now)

    def results(self) -> dict[str, Any]:
        return {"chased_s": round(self._chased_s, 1), "searches": self._searches, **self._lookout.results()}

    @property
    def _had_subject(self) -> bool:
        """In sight, or by its beacon."""
        return self._lookout.chosen or self._chased_s > 0

    def _by_colour(self) -> bool:
        """Left to itself, it prefers a detector only to the default colour."""
        if self._settings.find != "auto":
            return self._settings.find == "colour"
        return not has_detector(self._config) or colour_now(self._bus, self._config) != BlobSettings()

    def _by_detector(self) -> bool:
        return self._settings.find != "pick" and has_detector(self._config) and not self._by_colour()

    def _ask(self, text: str | None) -> None:
        if text != ((asked := self._bus.latest(topics.QUESTION)) and asked.text):
            self._bus.publish(topics.QUESTION, Question(asyncio.get_running_loop().time(), text))
            if text is not None:
                _log.warning("%s", text)

    async def _climb(self, flight: Flight) -> None:
        """To the height, facing the subject, and away from it if it would end up under the picture."""
        settings, (north, east, _) = self._settings, flight.position_ned
        here, there = complex(north, east), complex(*self._last_ne)
        yaw, top_m = None, flight.launch_ned[2] - settings.height_m
        if settings.subject_m is not None:
            facing = cmath.phase(there - here)
            radius_m = settings.height_m / math.tan(
                spotting_slope(settings, self._camera, flight.ned_from_body, facing)
            )
            if self._camera is not None and abs(there - here) < radius_m:
                here = there - cmath.rect(radius_m, facing)
            yaw = math.remainder(facing - self._askew, math.tau)
            self._aim(flight, -math.atan2(settings.height_m, abs(there - here)), facing)
        north, east, _ = flight.airspace.fence.nearest_allowed((here.real, here.imag, top_m))
        limits = self._config.limits
        await flight.go_to((north, east, top_m), max(limits.climb_m_s, limits.speed_m_s / 2), yaw)
        if yaw is not None:
            await flight.turn_to(yaw)

    async def _follow(self, flight: Flight, done: Callable[[float], bool]) -> None:
        """Until it is `done` at some time, or the subject has been gone too long."""
        down_m, fence = flight.launch_ned[2], flight.airspace.fence
        chaser = Chaser(self._settings, self._config.limits, flight.response_s, down_m, self._camera, fence)
        told = None

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal told
            subject = self._lookout.subject(now)
            if subject is None or subject.unseen_s > _MEMORY_S or done(now):
                return None
            self._chased_s, self._last_ne = self._chased_s + dt, subject.position_ned[:2]
            if subject.source != told and (subject.source != "memory" or subject.unseen_s > _WORTH_TELLING_S):
                told = subject.source
                flight.announce(f"Following the subject by {told.replace('both', 'vision and beacon')}")
            attitude = self._lookout.views.true_attitude(now, flight.ned_from_body)
            likely = self._lookout.whereabouts(now) if subject.source == "memory" else None
            # A fixed camera cannot afford to fall behind, so it flies on until something comes out.
            if likely and (self._gimbal or likely.unseen_s < subject.unseen_s / 2):
                there = Position(now, likely.position_ned, likely.velocity_ned)
                shot = chaser.step(dt, own, attitude, there, spread_m=likely.spread_m)
            else:
                there = Position(now, subject.position_ned, subject.velocity_ned)
                shot = chaser.step(dt, own, attitude, there, subject.unseen_s)
            # The autopilot takes headings by its own compass.
            off = euler_from_quaternion(flight.ned_from_body)[2] - euler_from_quaternion(attitude)[2]
            self._aim(flight, shot.pitch, wrap_angle(shot.yaw + off))
            yaw = shot.target.yaw
            return replace(shot.target, yaw=None if yaw is None else wrap_angle(yaw + off))

        await flight.steer(step, topics.TRACKS)

    async def _search(self, flight: Flight) -> None:
        """Until there is a subject. It looks round for the first, but asks for one that was lost."""
        settings, lookout = self._settings, self._lookout
        search = Search(settings, self._config.limits, self._camera, flight.launch_ned[2])
        # It tracks nobody yet, so only its height keeps it from people on the way.
        overhead = settings.height_m - 2 * self._config.tracker.height_m >= settings.min_distance_m

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            if (subject := lookout.subject(now)) is not None and subject.unseen_s < _MEMORY_S:
                return None
            if not search.searched_s:
                self._searches += 1
                flight.announce("Searching for the subject")
            if search.searched_s > settings.search_s:
                raise MissionError(f"the subject was not found in {settings.search_s:g} s")
            lost = self._had_subject
            by_itself = not lost and (lookout.by_colour or self._by_detector())
            self._ask(_LOST if lost else None if by_itself else _WHO)
            spread_m = 0.0
            if likely := lookout.whereabouts(now):
                self._last_ne, spread_m = likely.position_ned[:2], likely.spread_m
            place = complex(*self._last_ne) if lost or settings.subject_m else None
            move = Move.BACK_OFF if lost else Move.CLOSE if overhead and not lookout.by_colour else Move.STAY
            velocity, pitch, yaw = search.step(
                dt, own, flight.ned_from_body, place, spread_m, move, sweep=by_itself
            )
            self._aim(flight, pitch, yaw)
            return self._config.limits.clamp(VelocityTarget(now, velocity, wrap_angle(yaw - self._askew)))

        await flight.steer(step)
        self._ask(None)

    async def _find_nearest(self) -> None:
        """Only for the first subject. After a loss, the nearest may be a stranger."""
        began = asyncio.get_running_loop().time()

        def off_m(t: float, pixel: Vec2) -> float:
            place = self._lookout.place_of(t, pixel)
            apart_m = math.inf if place is None else math.dist(place, self._last_ne)
            return apart_m if apart_m < self._hint_m + _HINT_FADES_M_S * (t - began) else math.inf

        if self._by_detector():
            finder = await asyncio.to_thread(ObjectFinder, self._config.detector)
            await pick_nearest(self._bus, finder, off_m, lambda: not self._had_subject)
        await asyncio.Event().wait()

    async def _make_room(self, flight: Flight) -> None:
        """The least distance holds for the landing too. It returns if the launch point is free."""
        loop, home = asyncio.get_running_loop(), complex(*flight.launch_ned[:2])

        def clearing(now: float) -> Clearing:
            subject = self._bus.latest(topics.SUBJECT)
            people = self._lookout.tracks(now) + self._lookout.bystanders.standing()
            return Clearing([*people, subject] if subject else people, self._settings.min_distance_m)

        if clearing(began := loop.time()).is_clear(home):
            return
        self._ask(_IN_THE_WAY)
        await self._follow(flight, lambda now: now - began > _MAKE_ROOM_S or clearing(now).is_clear(home))
        if not (room := clearing(loop.time())).is_clear(home):
            speed_m_s, subject = self._config.limits.speed_m_s / 2, complex(*self._last_ne)
            await beside(land_aside(flight, room, speed_m_s, subject, self._askew), self._watch(flight))

    async def _watch(self, flight: Flight) -> None:
        """Keep a gimbal on the subject, wherever the aircraft goes."""
        while True:
            await asyncio.sleep(TICK_S)
            now = asyncio.get_running_loop().time()
            if (own := self._bus.latest(topics.POSITION)) and (likely := self._lookout.whereabouts(now)):
                north, east, down = np.subtract(likely.position_ned, own.position_ned)
                self._aim(flight, -math.atan2(down, math.hypot(north, east)), math.atan2(east, north))

    def _aim(self, flight: Flight, pitch: float, yaw: float) -> None:
        if self._gimbal:
            flight.aim(GimbalTarget(asyncio.get_running_loop().time(), pitch, yaw))
