"""What the fixed-wing missions share: the `[wing]` table, the circle, the filter, and the room to fly."""

import math
from pathlib import Path
from typing import ClassVar, Self, cast

import shapely
from pydantic import model_validator

from control.circle import CircleSettings, CircleTracker
from estimation.formation import WingFilter
from estimation.frames import Vec3
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError, Latitude, Longitude, Number, Positive
from estimation.state import Airframe, Attitude, Origin, Position, Stamped
from estimation.wings import GRAVITY_M_S2, AirData, LeaderPose, LeaderReport, WingEstimate, WingTarget
from flightd import topics
from flightd._tables import Tables
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.missions._course import Course
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight

_LOWEST_M = 15.0
_MEASURED = (
    topics.ATTITUDE,
    topics.POSITION,
    topics.AIR_DATA,
    topics.ORIGIN,
    topics.LEADER,
    topics.LEADER_POSE,
)


class WingMissionSettings(MissionSettings, CircleSettings):
    centre_m: tuple[Number, Number] | None = None  # north and east of the launch point, which is the default
    centre_deg: tuple[Latitude, Longitude] | None = None
    height_m: Positive = 60.0
    duration_s: Positive | None = None

    @property
    def flies_at_m(self) -> float:
        return self.height_m

    @property
    def _on_earth(self) -> bool:
        return self.centre_deg is not None

    @property
    def spread_m(self) -> tuple[float, float]:
        """How far outside the circle the mission may steer, and how far above or below it."""
        return 0.0, 0.0

    @model_validator(mode="after")
    def _one_centre(self) -> Self:
        if self.centre_m is not None and self.centre_deg is not None:
            raise ValueError("give centre_m or centre_deg, not both")
        return self


class WingMission(PlainMission):
    airframe = Airframe.FIXED_WING
    setpoints: ClassVar[frozenset[type[Stamped]]] = frozenset({WingTarget})

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._config, self._bus, mount = config, bus, config.camera.mount
        self._filter = WingFilter(config.wing.filter, mount.body_from_camera, mount.position_frd_m)
        self._inbox = bus.subscribe(*_MEASURED, size=2000)
        # Gains are cached. Solved for once the centre is known, they would stall the loop at a hand-over.
        self._rehearsal = CircleTracker((0.0, 0.0, 0.0), CircleSettings(), config.wing.dynamics, config.wing)

    @classmethod
    def check(cls, config: Tables) -> None:
        plan, wing = cast(WingMissionSettings, config.mission), config.wing
        if not wing.min_airspeed_m_s <= plan.airspeed_m_s <= wing.max_airspeed_m_s:
            raise InputError("mission.airspeed_m_s: it must be within wing.min_airspeed_m_s and the max.")
        tightest_m = plan.airspeed_m_s**2 / (GRAVITY_M_S2 * math.tan(math.radians(wing.bank_deg)))
        if plan.radius_m < tightest_m:
            raise InputError(f"mission.radius_m: wing.bank_deg allows no less than {tightest_m:.0f} m.")
        if plan.height_m - plan.spread_m[1] < _LOWEST_M:
            raise InputError(f"mission.height_m: it must be at least {_LOWEST_M + plan.spread_m[1]:g}.")
        config.limits.check_height("mission.height_m", plan.height_m + plan.spread_m[1])
        _ = wing.dynamics  # reading it checks it
        # Whatever is given in degrees can be placed only when the autopilot is heard.
        launch, fence = (0.0, 0.0, 0.0), config.fence
        zones = [zone for zone in cls.zones(config) if not zone.in_degrees and fence.zones_from == "launch"]
        if plan.centre_deg is None:
            _check_room(config, Airspace(config.limits, launch, fence, zones), launch, None)

    @classmethod
    def _course(cls, config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> Course:
        """Only the circle. The way to it depends on the take-off, or on where the pilot hands over."""
        _check_room(config, airspace, launch_ned, origin)
        plan = cast(WingMissionSettings, config.mission)
        north, east, down = _centre(plan, launch_ned, origin)
        circle = [(n, e, down) for n, e in shapely.Point(north, east).buffer(plan.radius_m).exterior.coords]
        return Course(circle, [plan.airspeed_m_s] * (len(circle) - 1))

    def needs(self) -> str | None:
        if self._bus.latest(topics.ORIGIN) is None:
            return "the autopilot has not said where on Earth it is"
        return None if self._bus.latest(topics.AIR_DATA) else "the autopilot has not reported its airspeed"

    async def observe(self) -> None:
        while True:
            message = await self._inbox.get()
            assert isinstance(message, Attitude | Position | AirData | Origin | LeaderReport | LeaderPose)
            self._filter.add(message)

    def report(self, now: float) -> None:
        self._estimate(now)

    def _estimate(self, now: float) -> WingEstimate | None:
        if (estimate := self._filter.estimate(now)) is not None:
            self._bus.publish(topics.WING_ESTIMATE, estimate)
        return estimate

    def _plan_circle(self, flight: Flight) -> CircleTracker:
        """Raises `InputError` if there is no room for it, so call it before the launch."""
        config, origin = self._config, self._bus.latest(topics.ORIGIN)
        _check_room(config, flight.airspace, flight.launch_ned, origin)
        plan = cast(WingMissionSettings, config.mission)
        return CircleTracker(
            _centre(plan, flight.launch_ned, origin), plan, config.wing.dynamics, config.wing
        )


def _centre(plan: WingMissionSettings, launch_ned: Vec3, origin: Origin | None) -> Vec3:
    down = launch_ned[2] - plan.height_m
    if plan.centre_deg is not None:
        assert origin is not None  # the flight began with one
        return *LocalFrame(origin.lat_deg, origin.lon_deg).to_local(*plan.centre_deg), down
    north, east = plan.centre_m or (0.0, 0.0)
    return launch_ned[0] + north, launch_ned[1] + east, down


def _check_room(config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> None:
    """A plane cannot stop at a fence, and returns in a straight line. So all between must be free."""
    plan, room_m = cast(WingMissionSettings, config.mission), config.wing.room_m
    (north, east, down), (wider_m, higher_m) = _centre(plan, launch_ned, origin), plan.spread_m
    circle = shapely.Point(north, east).buffer(plan.radius_m + wider_m)
    needed = (circle | shapely.Point(launch_ned[:2])).convex_hull.buffer(room_m)
    if not (outside := needed - airspace.fence.allowed).is_empty:
        point = outside.representative_point()
        how = airspace.fence.breach((point.x, point.y, down)) or "in the fence's margin"
        raise InputError(
            f"mission: the circle and the way home, with {room_m:g} m of wing.room_m round them, "
            f"reach {how}. A plane cannot stop or detour: move the circle, or make it smaller."
        )
    for extreme in (down - higher_m, down + higher_m):
        if beyond := airspace.fence.breach((north, east, extreme)):
            raise InputError(f"mission.height_m: the flight would go {beyond}.")
