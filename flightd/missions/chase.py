"""Follows a subject of one colour, and keeps it in the picture."""

import asyncio
import cmath
import logging
import math
from pathlib import Path
from typing import Any, Literal, cast

from pydantic import Field

from control.vantage import Chaser, FixedCamera, VantageSettings, cone_slope
from estimation.frames import Vec3, vec3
from estimation.inputs import Count, InputError, Number, Positive
from estimation.setpoints import GimbalTarget, PositionTarget, Setpoint, VelocityTarget
from estimation.state import Airframe, Position
from flightd import topics
from flightd._tables import Tables
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.missions._lookout import Lookout
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight, MissionError
from flightd.supervisor import TICK_S

_log = logging.getLogger(__name__)

_DODGE_S = 1.5  # how long it takes to start backing off
_HEIGHT_ERROR_M = 0.5
_MEMORY_S = 5.0  # it flies on for this long after a subject that has gone from sight
_SWEEP_RAD_S = 0.5
_LOOK_FIRST_S = 3.0
_RETURN_PER_S = 0.3
_CLEAR_M = 10.0  # below this it climbs straight up, whatever else it must do


class ChaseSettings(MissionSettings, VantageSettings):
    kind: Literal["chase"] = "chase"
    subject_m: tuple[Number, Number] | None = None  # where to look first: north and east of the launch point
    beacon: bool = Field(default=False, strict=True)
    beacon_id: Count | None = None  # its MAVLink system; by default the first one heard
    duration_s: Positive | None = None
    search_s: Positive = 45.0

    @property
    def flies_at_m(self) -> float:
        return self.height_m


class Chase(PlainMission):
    settings = ChaseSettings
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})
    relative = True

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._config, self._bus = config, bus
        self._settings = settings = _out_of_reach(config)
        if settings is not config.mission:
            _log.warning(
                "Chasing from %.1f m, give or take %.1f: any lower, the subject could come within "
                "mission.min_distance_m before the aircraft could dodge.",
                *(settings.height_m, settings.give_m),
            )
        self._gimbal = _has_gimbal(config)
        self._lookout = Lookout(
            bus, config, gimbal=self._gimbal, beacon=settings.beacon, beacon_id=settings.beacon_id
        )
        lens, axis = config.camera.lens, vec3(config.camera.mount.body_from_camera[:, 2])
        half_height = math.atan(lens.height / 2 / lens.matrix[1, 1])
        self._camera = None if self._gimbal else FixedCamera(axis, half_height)
        self._askew = 0.0 if self._gimbal else math.radians(config.camera.mount.yaw_deg)
        self._chased_s, self._searches = 0.0, 0
        self._last_ne = 0.0, 0.0

    def begin(self, launch_ned: Vec3, airspace: Airspace) -> None:
        settings, (north, east, down) = self._settings, launch_ned
        hint = settings.subject_m or (0.0, 0.0)
        self._last_ne = north + hint[0], east + hint[1]
        self._lookout.begin(self._last_ne, settings.height_m / 2 if settings.subject_m else math.inf, down)

    async def fly(self, flight: Flight) -> None:
        settings = self._settings
        self.begin(flight.launch_ned, flight.airspace)
        await flight.launch(min(settings.height_m, _CLEAR_M))
        await flight.hover(2 * TICK_S)  # a gimbal is aimed only once the mission has the aircraft
        await self._climb(flight)
        while self._chased_s < (settings.duration_s or math.inf):
            await self._search(flight)
            await self._follow(flight)

    @classmethod
    def check(cls, config: Tables) -> None:
        settings = cast(ChaseSettings, config.mission)
        config.limits.check_height("mission.height_m", settings.height_m + settings.give_m)
        config.limits.check_height("mission.min_distance_m, as a height", _out_of_reach(config).height_m)
        if settings.height_m - settings.give_m <= config.tracker.height_m:
            raise InputError(
                "mission.height_m: less any give_m, it must be above the subject's, tracker.height_m."
            )
        if settings.beacon and (config.vehicle.driver != "mavlink" or config.indoors):
            raise InputError(
                "mission.beacon: it comes over MAVLink, and needs an aircraft that flies by GPS."
            )
        if not _has_gimbal(config) and not -75 <= config.camera.mount.pitch_deg <= 5:
            raise InputError(
                "camera.mount.pitch_deg: a fixed camera must look ahead and down to chase, from 5 to -75. "
                "Try -22, or set vehicle.gimbal."
            )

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

    async def _climb(self, flight: Flight) -> None:
        """To the height, facing the subject, and away from it if it would end up under the picture."""
        settings, (north, east, _) = self._settings, flight.position_ned
        here, there = complex(north, east), complex(*self._last_ne)
        yaw, top_m = None, flight.launch_ned[2] - settings.height_m
        if settings.subject_m is not None:
            facing = cmath.phase(there - here)
            radius_m = settings.height_m / math.tan(cone_slope(settings, self._camera))
            if self._camera is not None and abs(there - here) < radius_m:
                here = there - cmath.rect(radius_m, facing)
            yaw = math.remainder(facing - self._askew, math.tau)
            if self._gimbal:
                now = asyncio.get_running_loop().time()
                flight.aim(GimbalTarget(now, -math.atan2(settings.height_m, abs(there - here)), facing))
        north, east, _ = flight.airspace.fence.nearest_allowed((here.real, here.imag, top_m))
        limits = self._config.limits
        await flight.go_to((north, east, top_m), max(limits.climb_m_s, limits.speed_m_s / 2), yaw)
        if yaw is not None:
            await flight.turn_to(yaw)

    async def _follow(self, flight: Flight) -> None:
        """Until the time is up, or the subject has been gone too long."""
        settings, config = self._settings, self._config
        down_m, fence = flight.launch_ned[2], flight.airspace.fence
        chaser = Chaser(settings, config.limits, flight.response_s, down_m, self._camera, fence)
        told = None

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal told
            subject = self._lookout.subject(now)
            if (
                subject is None
                or subject.unseen_s > _MEMORY_S
                or self._chased_s >= (settings.duration_s or math.inf)
            ):
                return None
            self._chased_s, self._last_ne = self._chased_s + dt, subject.position_ned[:2]
            if subject.source != told:
                flight.announce(
                    "Following the subject by "
                    f"{(told := subject.source).replace('both', 'vision and beacon')}"
                )
            shot = chaser.step(
                dt,
                own,
                flight.ned_from_body,
                Position(now, subject.position_ned, subject.velocity_ned),
                subject.unseen_s,
            )
            if self._gimbal:
                flight.aim(GimbalTarget(now, shot.pitch, shot.yaw))
            return shot.target

        await flight.steer(step, topics.TRACKS)

    async def _search(self, flight: Flight) -> None:
        """Face where it was last from far enough to see the place, then turn on the spot."""
        settings, limits, searched_s = self._settings, self._config.limits, 0.0
        slope = cone_slope(settings, self._camera)

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal searched_s
            if (subject := self._lookout.subject(now)) is not None and subject.unseen_s < _MEMORY_S:
                return None
            if not searched_s:
                self._searches += 1
                flight.announce("Searching for the subject")
            if (searched_s := searched_s + max(dt, 1e-9)) > settings.search_s:
                raise MissionError(f"the subject was not found in {settings.search_s:g} s")
            sight = complex(*self._last_ne) - complex(*own.position_ned[:2])
            aside = abs(sight) > settings.height_m / 5
            facing, dip = (
                (cmath.phase(sight), math.atan2(settings.height_m, abs(sight))) if aside else (0.0, slope)
            )
            yaw = math.remainder(facing + _SWEEP_RAD_S * max(searched_s - _LOOK_FIRST_S, 0.0), math.tau)
            if self._gimbal:
                flight.aim(GimbalTarget(now, -dip, yaw))
            too_near_m = max(settings.height_m / math.tan(slope) - abs(sight), 0.0) if self._chased_s else 0.0
            back = cmath.rect(min(_RETURN_PER_S * too_near_m, limits.speed_m_s / 3), facing + math.pi)
            sink = _RETURN_PER_S * (flight.launch_ned[2] - settings.height_m - own.position_ned[2])
            target = VelocityTarget(
                now, (back.real, back.imag, sink), math.remainder(yaw - self._askew, math.tau)
            )
            return limits.clamp(target)

        await flight.steer(step)


def _out_of_reach(config: Tables) -> ChaseSettings:
    """A subject too quick to dodge, which may also come from out of sight, is kept off by height alone."""
    settings, tracker = cast(ChaseSettings, config.mission), config.tracker
    dodge_m = tracker.speed_m_s * _DODGE_S + tracker.speed_m_s**2 / (2 * config.limits.acceleration_m_s2)
    lowest_m = tracker.height_m + tracker.height_spread_m + settings.min_distance_m + _HEIGHT_ERROR_M
    if dodge_m < settings.min_distance_m or settings.height_m - settings.give_m >= lowest_m:
        return settings
    height_m = max(settings.height_m, lowest_m)
    return settings.model_copy(update={"height_m": height_m, "give_m": height_m - lowest_m})


def _has_gimbal(config: Tables) -> bool:
    return getattr(config.vehicle, "gimbal", None) is not None
