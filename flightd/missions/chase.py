"""Follows a subject of one colour, and keeps it in the picture."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from pydantic import Field

from control.vantage import Chaser, FixedCamera, VantageSettings
from estimation.frames import vec3
from estimation.inputs import Count, InputError, Number, Positive
from estimation.setpoints import GimbalTarget, PositionTarget, Setpoint, VelocityTarget
from estimation.state import Airframe, Position
from flightd import topics
from flightd.bus import Bus
from flightd.missions._lookout import Lookout
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight, MissionError

if TYPE_CHECKING:
    from flightd.config import Config

_MEMORY_S = 5.0  # it flies on for this long after a subject that has gone from sight
_SWEEP_RAD_S = 0.5
_LOOK_FIRST_S = 3.0


class ChaseSettings(MissionSettings, VantageSettings):
    kind: Literal["chase"] = "chase"
    subject_m: tuple[Number, Number] | None = None  # where to look first: north and east of the launch point
    beacon: bool = Field(default=False, strict=True)
    beacon_id: Count | None = None  # its MAVLink system; by default the first one heard
    duration_s: Positive | None = None
    search_s: Positive = 45.0


class Chase(PlainMission):
    settings = ChaseSettings
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})
    relative = True

    def __init__(self, config: Config, bus: Bus, folder: Path) -> None:
        self._config, self._bus = config, bus
        self._settings = settings = cast(ChaseSettings, config.mission)
        self._gimbal = _has_gimbal(config)
        self._lookout = Lookout(
            bus, config, gimbal=self._gimbal, beacon=settings.beacon, beacon_id=settings.beacon_id
        )
        self._chased_s, self._searches = 0.0, 0
        self._last_ne = 0.0, 0.0

    async def fly(self, flight: Flight) -> None:
        settings, (north, east, down) = self._settings, flight.launch_ned
        hint = settings.subject_m or (0.0, 0.0)
        self._last_ne = north + hint[0], east + hint[1]

        await flight.take_off(settings.height_m)
        self._lookout.begin(self._last_ne, ground_down_m=down)
        while self._chased_s < (settings.duration_s or math.inf):
            await self._search(flight)
            await self._follow(flight)

    @classmethod
    def check(cls, config: Config) -> None:
        settings = cast(ChaseSettings, config.mission)
        config.limits.check_height("mission.height_m", settings.height_m)
        if settings.height_m <= config.tracker.height_m:
            raise InputError("mission.height_m: it must be above the subject's, tracker.height_m.")
        if settings.beacon and (config.vehicle.driver != "mavlink" or config.indoors):
            raise InputError(
                "mission.beacon: it comes over MAVLink, and needs an aircraft that flies by GPS."
            )
        if not _has_gimbal(config) and not -75 <= config.camera.mount.pitch_deg <= 5:
            raise InputError(
                "camera.mount.pitch_deg: a fixed camera must look ahead and down to chase, from 5 to -75. "
                "Try -35, or set vehicle.gimbal."
            )

    def needs(self) -> str | None:
        if self._gimbal and self._bus.latest(topics.GIMBAL) is None:
            return "the gimbal has not reported; check MNT1_TYPE, or remove vehicle.gimbal"
        return None

    async def observe(self) -> None:
        await self._lookout.run()

    def results(self) -> dict[str, Any]:
        return {"chased_s": round(self._chased_s, 1), "searches": self._searches, **self._lookout.results()}

    async def _follow(self, flight: Flight) -> None:
        """Until the time is up, or the subject has been gone too long."""
        settings, config = self._settings, self._config
        lens, axis = config.camera.lens, vec3(config.camera.mount.body_from_camera[:, 2])
        camera = None if self._gimbal else FixedCamera(axis, math.atan(lens.height / 2 / lens.matrix[1, 1]))
        chaser = Chaser(
            settings, config.limits, flight.response_s, flight.launch_ned[2], camera, flight.airspace.fence
        )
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
                dt, own, flight.ned_from_body, Position(now, subject.position_ned, subject.velocity_ned)
            )
            if self._gimbal:
                flight.aim(GimbalTarget(now, shot.pitch, shot.yaw))
            return shot.target

        await flight.steer(step)

    async def _search(self, flight: Flight) -> None:
        """Face where it was last, then turn on the spot while climbing to see further."""
        settings, limits, searched_s = self._settings, self._config.limits, 0.0
        top_m = flight.launch_ned[2] - min(1.3 * settings.height_m, 0.9 * limits.height_m)
        askew = 0.0 if self._gimbal else math.radians(self._config.camera.mount.yaw_deg)

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal searched_s
            if (subject := self._lookout.subject(now)) is not None and subject.unseen_s < _MEMORY_S:
                return None
            if not searched_s:
                self._searches += 1
                flight.announce("Searching for the subject")
            if (searched_s := searched_s + max(dt, 1e-9)) > settings.search_s:
                raise MissionError(f"the subject was not found in {settings.search_s:g} s")
            north, east = (there - here for there, here in zip(self._last_ne, own.position_ned, strict=False))
            sweeping_s = max(searched_s - _LOOK_FIRST_S, 0.0)
            facing = math.atan2(east, north) if math.hypot(north, east) > settings.height_m / 5 else 0.0
            yaw = math.remainder(facing + _SWEEP_RAD_S * sweeping_s, math.tau)
            if self._gimbal:
                flight.aim(GimbalTarget(now, -math.radians(settings.slope_deg or 45), yaw))
            climb = max(0.2 * (top_m - own.position_ned[2]), -limits.climb_m_s) if sweeping_s else 0.0
            return VelocityTarget(now, (0.0, 0.0, min(climb, 0.0)), math.remainder(yaw - askew, math.tau))

        await flight.steer(step)


def _has_gimbal(config: Config) -> bool:
    return getattr(config.vehicle, "gimbal", None) is not None
