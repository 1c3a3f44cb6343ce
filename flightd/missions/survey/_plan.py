"""Where a survey flies."""

import cmath
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import shapely
from shapely import Polygon, affinity
from shapely.geometry.base import BaseGeometry

from control import coverage
from control.fence import FenceError
from estimation.frames import Vec2, Vec3
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.shapes import polygons
from flightd._tables import Tables
from flightd.airspace import Airspace
from flightd.missions.survey._size import check_lanes, check_map
from flightd.missions.survey.settings import SurveySettings
from vision.ground import swath

_CORNERING_S = 1.0  # room left inside the fence, in flying time
_STRAIGHT = 1e-6  # the sine of a lane's angle to the heading
_NEGLIGIBLE = 0.0005  # of the area


@dataclass(frozen=True)
class Remainder:
    """What earlier flights have settled, in this one's frame."""

    area: Polygon
    ground: BaseGeometry  # the part of it that is still to be flown
    heading: float


class Plan:
    """A survey fitted to a launch point. One that breaks the limits is refused with an `InputError`."""

    def __init__(
        self,
        config: Tables,
        settings: SurveySettings,
        launch_ned: Vec3,
        frame: LocalFrame | None,
        airspace: Airspace | None = None,
        remainder: Remainder | None = None,
    ) -> None:
        self._limits, self._launch_ned = config.limits, launch_ned
        self._margin_m = _CORNERING_S * settings.speed_m_s
        self._down_m = launch_ned[2] - settings.height_m
        self._check_flight(config, settings)
        self.area = remainder.area if remainder else self._area(settings, frame)
        ground = remainder.ground if remainder else self.area
        self._check_inside(settings, [(north, east) for north, east in shapely.get_coordinates(ground)])
        self._fence = airspace.fence if airspace is not None and airspace.fenced else None
        self.reachable = self._reachable()
        self.ground = self.reachable & ground if remainder else self.reachable  # what this flight is to see
        if self.ground.area == 0:
            raise InputError("mission.continue_from: the fence excludes all that is left of the survey.")

        above_ground_m = settings.height_m - config.map.ground_above_home_m
        check_map(self.reachable, config.map, above_ground_m)
        view = swath(config.camera.lens, config.camera.mount, above_ground_m)
        self.swath_m = view.width_m
        self.spacing_m = view.width_m * (1 - settings.overlap)
        if settings.heading_deg is not None:
            self.heading = math.radians(settings.heading_deg)
        else:
            self.heading = remainder.heading if remainder else coverage.best_heading(self.area)
        check_lanes(self.reachable, self.spacing_m, self.heading)
        self.yaw = None if settings.turn else self.heading
        self._spiral = settings.pattern == "spiral"
        if self._spiral:
            self.yaw, corners = None, coverage.spiral(ground, self.spacing_m, launch_ned[:2])
        else:
            corners = coverage.lawnmower(self.ground, self.spacing_m, self.heading, launch_ned[:2])
        self._check_inside(settings, corners)
        try:
            self.route = self._fenced(corners)
            if self._fence is not None:
                self._fence.route([(*launch_ned[:2], self._down_m), self.route[0]])
        except FenceError as error:
            raise InputError(f"fence: a part of the survey is {error}.") from error
        self.length_m = coverage.length([point[:2] for point in self.route])

    def doubts(self) -> Iterator[str]:
        """What suggests a slip of the hand."""
        if (across_m := 2 * shapely.minimum_bounding_radius(self.area)) < self.swath_m / 2:
            yield f"The area is only {across_m:.2g} m across, and one picture is {self.swath_m:.3g} m wide."
        if (share := self.reachable.area / self.area.area) < 0.5:
            yield f"The fence leaves only {share:.0%} of the area."

    def lane_starts(self) -> list[Vec3]:
        """Where each lane begins. A detour begins none, and a spiral has only its first point."""
        along, starts, last_m = cmath.rect(1.0, self.heading), [], math.inf
        for start, end in () if self._spiral else itertools.pairwise(self.route):
            here, leg = complex(*start[:2]) / along, (complex(*end[:2]) - complex(*start[:2])) / along
            if abs(leg.imag) < _STRAIGHT * abs(leg.real) and abs(here.imag - last_m) > self.spacing_m / 4:
                starts.append(start)
                last_m = here.imag
        return starts or self.route[:1]

    def gaps(self, seen: BaseGeometry) -> BaseGeometry:
        """What this flight has yet to see. Empty when next to nothing is left."""
        unseen = self.ground.difference(seen)
        return unseen if unseen.area > _NEGLIGIBLE * self.area.area else Polygon()

    def route_over_gaps(self, seen: BaseGeometry, here_ned: Vec3) -> list[Vec3]:
        """Lanes over the `gaps`, if there are any."""
        if (unseen := self.gaps(seen)).is_empty:
            return []
        # Neighbouring gaps share lanes, and those are closer, since the usual spacing has just failed here.
        reach = self.spacing_m / 4
        gaps = shapely.union_all(
            [gap.convex_hull if gap.area < reach**2 else gap for gap in polygons(unseen)]
        )
        joined = gaps.union(gaps.buffer(reach, quad_segs=2).buffer(-reach, quad_segs=2))
        corners = coverage.lawnmower(joined, 0.75 * self.spacing_m, self.heading, here_ned[:2])
        return self._fenced([corner for corner in corners if not self._outside(corner)])

    def _fenced(self, corners: list[Vec2]) -> list[Vec3]:
        route = [(*corner, self._down_m) for corner in corners]
        return route if self._fence is None else self._fence.clip(route)

    def _reachable(self) -> BaseGeometry:
        """The area, less the exclusions and their margins. One that leaves an inclusion is refused."""
        if self._fence is None:
            return self.area
        for number, corner in enumerate(self.area.exterior.coords[:-1], start=1):
            breach = self._fence.breach((corner[0], corner[1], self._down_m))
            if breach and not breach.startswith("inside"):
                raise InputError(f"fence: corner {number} of the survey is {breach}.")
        if (reachable := self.area & self._fence.allowed).area == 0:
            raise InputError("fence: the exclusions and their margins cover the whole survey.")
        return reachable

    def _check_flight(self, config: Tables, settings: SurveySettings) -> None:
        limits = self._limits
        if settings.speed_m_s > limits.speed_m_s:
            raise InputError(
                f"mission.speed_m_s: {settings.speed_m_s:g} is above limits.speed_m_s, {limits.speed_m_s:g}. "
                "Fly slower, or raise the limit."
            )
        limits.check_height("mission.height_m", settings.height_m)
        if config.map.ground_above_home_m >= settings.height_m:
            raise InputError("map.ground_above_home_m: the ground is above mission.height_m. Fly higher.")

    def _area(self, settings: SurveySettings, frame: LocalFrame | None) -> Polygon:
        if settings.rings_deg is None:
            north, east = self._launch_ned[:2] if settings.area_from == "launch" else (0.0, 0.0)
            return affinity.translate(Polygon(settings.area_m), north, east)
        assert frame is not None
        shell, *holes = ([frame.to_local(*corner) for corner in ring] for ring in settings.rings_deg)
        return Polygon(shell, holes)

    def _check_inside(self, settings: SurveySettings, corners: list[Vec2]) -> None:
        key, order = ("area_m", "north, east") if settings.area_m else ("area_deg", "latitude, longitude")
        key = "area_file" if settings.area_file else key
        advice = f"Check that the corners are [{order}]"
        if settings.continue_from is not None:
            key, advice = (
                "continue_from",
                "Clear it to begin afresh, launch nearer to the earlier flight's area",
            )
        for corner in corners:
            if outside := self._outside(corner):
                raise InputError(
                    f"mission.{key}: the survey reaches {outside}, less {self._margin_m:g} m to turn in. "
                    f"{advice}, or raise the limit."
                )

    def _outside(self, corner: Vec2) -> str | None:
        return self._limits.outside((*corner, self._down_m), self._launch_ned, self._margin_m)
