"""The survey's flight card."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, cast

from shapely import MultiPoint, Polygon
from shapely.geometry.base import BaseGeometry

from estimation.frames import Vec3
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.object_map import MapSnapshot, SizeClass
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Airframe, Origin
from flightd import topics
from flightd._perception import Detector
from flightd._tables import Tables
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.missions._course import Course, detoured
from flightd.missions.base import Mission, MissionSettings
from flightd.missions.flight import Flight, MissionError
from flightd.missions.survey._learnt import config_lines
from flightd.missions.survey._live_map import LiveMap
from flightd.missions.survey._looking import ModelSurveyDetector, SurveyDetector, too_slow
from flightd.missions.survey._plan import Plan
from flightd.missions.survey._progress import PROGRESS_FILE, Progress
from flightd.missions.survey._series import Series, earlier_progress
from flightd.missions.survey.settings import SurveySettings
from vision._placement import PlacedPicture

_log = logging.getLogger(__name__)

_ENOUGH = 0.98  # with less of the area seen, the survey has failed
_NOWHERE = Polygon()


class Survey(Mission):
    settings: ClassVar[type[SurveySettings]] = SurveySettings
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._config, self._bus = config, bus
        self._detector: Detector | None = None
        self._settings = cast(SurveySettings, config.mission)
        height_m = self._settings.height_m - config.map.ground_above_home_m
        self._map = LiveMap(bus, config, height_m, self._settings.speed_m_s, folder)

    def begin(self, launch_ned: Vec3, airspace: Airspace) -> None:
        frame, series = self._map.frame, self._map.series
        self._plan = Plan(self._config, self._settings, launch_ned, frame, airspace, series.remainder(frame))
        self._map.begin(self._plan, ground_down_m=launch_ned[2] - self._config.map.ground_above_home_m)

    async def fly(self, flight: Flight) -> None:
        self.begin(flight.launch_ned, flight.airspace)
        settings, plan = self._settings, self._plan

        await flight.take_off(settings.height_m)
        rest = f"the last {plan.ground.area:.0f} m² of " if settings.continue_from else ""
        flight.announce(
            f"Surveying {rest}{plan.area.area:.0f} m²: {plan.length_m:.0f} m of {settings.pattern}, "
            f"at most {plan.spacing_m:.3g} m apart"
        )
        await flight.follow(plan.route, settings.speed_m_s, plan.yaw)
        self._check_coverage(await self._refly(flight))
        self._map.series.flown_out = True

    @classmethod
    def check(cls, config: Tables) -> None:
        """Plans from the best launch point there could be, unless the area is measured from it."""
        settings = cast(SurveySettings, config.mission)
        if settings.rings_deg is not None and config.indoors:
            key = "area_file" if settings.area_file else "area_deg"
            raise InputError(f"mission.{key}: indoors there is no latitude. Use mission.area_m.")
        earlier_progress(config)
        frame, corners = None, settings.area_m if settings.area_from == "origin" else None
        if settings.rings_deg is not None:
            frame = LocalFrame(*settings.rings_deg[0][0])
            corners = tuple(frame.to_local(*corner) for corner in settings.rings_deg[0])
        middle = MultiPoint(corners or [(0.0, 0.0)]).envelope.centroid
        launch_ned, origin = (
            (middle.x, middle.y, 0.0),
            Origin(0.0, frame.lat_deg, frame.lon_deg, 0.0) if frame else None,
        )
        # Only zones that are measured as the area is can be placed beside it yet.
        alike = frame is not None or config.fence.zones_from == settings.area_from
        zones = [zone for zone in cls.zones(config) if alike and zone.in_degrees == (frame is not None)]
        airspace = Airspace(config.limits, launch_ned, config.fence, zones, origin)
        Plan(config, settings, (*airspace.fence.nearest_allowed(launch_ned)[:2], 0.0), frame, airspace)

    @classmethod
    def _course(cls, config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> Course:
        settings = cast(SurveySettings, config.mission)
        frame = None if origin is None else LocalFrame(origin.lat_deg, origin.lon_deg)
        series = Series(config, settings.height_m - config.map.ground_above_home_m, Path())
        plan = Plan(config, settings, launch_ned, frame, airspace, series.remainder(frame))
        return Course(
            *detoured(airspace, launch_ned, [(point, settings.speed_m_s) for point in plan.route]),
            numbered_ned=plan.lane_starts(),
            wait_s=0.0,
            area=plan.area,
            doubts=list(plan.doubts()),
        )

    @classmethod
    def sequel(cls, settings: MissionSettings, folder: Path | None) -> MissionSettings:
        """The rest of a survey that ended early, or else a new one."""
        earlier = cast(SurveySettings, settings).continue_from
        rest = None
        for flown in filter(None, (folder, earlier)):
            if (progress := _continuable(flown)) is not None:
                rest = flown if progress.flights[-1].left else None
                break
        if rest == earlier:
            return settings
        # Not a copy, which would keep what the old settings have read from their files.
        return settings.model_validate(settings.model_dump(exclude_unset=True) | {"continue_from": rest})

    def detector(self, config: Tables, bus: Bus) -> Detector:
        kind = ModelSurveyDetector if config.map.detector == "objects" else SurveyDetector
        self._detector = kind(bus, config, self._map.looker)
        return self._detector

    def _placed_pictures(self) -> Sequence[PlacedPicture]:
        return self._map.pictures

    def needs(self) -> str | None:
        if self._settings._on_earth and self._bus.latest(topics.ORIGIN) is None:
            return "the autopilot has not said where on Earth it is"
        return None

    async def observe(self) -> None:
        await self._map.run()

    async def close(self) -> None:
        await self._map.close()

    def results(self) -> dict[str, Any]:
        results, look_s = self._map.results(), self._detector and self._detector.look_s
        if look_s and (remedy := too_slow(self._config, look_s)):
            results["warnings"].append(f"At {look_s:.2g} s a frame the model may miss objects: {remedy}.")
        return results

    @classmethod
    def describe(cls, summary: dict[str, Any], score: dict[str, Any]) -> list[str]:
        if "objects" not in summary:
            return super().describe(summary, score)
        seen = (
            f"{summary['coverage']:.1%} of the area"
            if "coverage" in summary
            else f"{summary['seen_m2']:.0f} m²"
        )
        lines = [*_learnt_lines(summary), *(f"Warning: {text}" for text in summary.get("warnings", ()))]
        lines.append(f"Survey {summary['outcome']}: {summary['objects']} objects, {seen} seen.")
        if (counts := summary.get("counts", {})).keys() - set(SizeClass):  # the ice's may be of no ice
            lines.append(f"By class: {', '.join(f'{count} {name}' for name, count in counts.items())}.")
        if summary.get("trusted"):
            lines.append(f"Its views agree to {summary['agreement_m']:.2g} m.")
        elif "trusted" in summary:
            lines.append("THE MAP IS UNTRUSTWORTHY. The warnings above say why.")
        if score.get("mean_error_m") is not None:
            lines.append(
                f"Against the simulator's truth: {score['missed']} missed, {score['false']} false, "
                f"mean error {score['mean_error_m']:.2g} m"
                + (
                    f", or {score['relative_error_m']:.2g} m less the GPS's offset."
                    if score.get("relative_error_m")
                    else "."
                )
            )
        return lines

    async def _refly(self, flight: Flight, others: BaseGeometry = _NOWHERE) -> MapSnapshot:
        """Over the gaps, but for the ground that is left to `others`. Returns the map."""
        settings, plan = self._settings, self._plan
        snapshot = await flight.hover_during(self._map.settled())
        for _ in range(settings.refly_passes):
            done = snapshot.seen.union(others)
            if not (route := plan.route_over_gaps(done, flight.position_ned)):
                break
            unseen = plan.gaps(done).area / plan.reachable.area
            flight.announce(f"Reflying the {unseen:.1%} that was not seen")
            await flight.follow(route, settings.speed_m_s, plan.heading)
            snapshot = await flight.hover_during(self._map.settled())
        return snapshot

    def _check_coverage(self, snapshot: MapSnapshot) -> None:
        plan = self._plan
        if (seen := 1 - plan.ground.difference(snapshot.seen).area / plan.reachable.area) < _ENOUGH:
            raise MissionError(f"only {seen:.1%} of the area was seen")


def _learnt_lines(summary: dict[str, Any]) -> list[str]:
    lines = config_lines(summary.get("learnt", {}))
    if (start := summary.get("learnt_video_start_unix_s")) is not None:
        lines.append(f"# --video-start {start:.3f}")
    return [
        "# Learnt from the pictures. To start from these next time, put them in the config.",
        *lines,
        "",
    ] * bool(lines)


def _continuable(folder: Path) -> Progress | None:
    """None if that flight saw nothing that a later one could use, or its folder has been taken away."""
    try:
        if not folder.is_file() and not (folder / PROGRESS_FILE).exists():
            return None
        progress = Progress.read(folder)
    except (InputError, OSError) as error:
        _log.warning("What that flight saw will be flown again: %s", error)
        return None
    return progress if progress.usable else None
