"""A survey as a series of flights: what is left for this one, and the map of them all."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import shapely
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from estimation.frames import Vec2
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.map_merge import _stitch as stitch
from estimation.map_merge import _Stitched as Stitched
from estimation.object_map import MapSnapshot
from flightd._tables import Tables
from flightd.missions.survey._parts import outlines
from flightd.missions.survey._plan import Plan, Remainder
from flightd.missions.survey._progress import Anchor, Progress, Sortie, stored_objects
from flightd.missions.survey._verdict import Verdict
from flightd.missions.survey.settings import SurveySettings
from vision._alignment.evidence import Share

_GPS_APART_M = 3.0  # how far two flights' errors usually differ
_REACH = 1.5  # in seams' widths: the furthest that one flight's map is moved to meet another's


@dataclass(frozen=True)
class Whole:
    """The map of all the flights so far."""

    snapshot: MapSnapshot
    shift_ne: Vec2 = (0.0, 0.0)  # by which this flight's own was moved
    doubts: tuple[str, ...] = ()  # why it is not to be trusted, whatever this flight's own is worth
    remarks: tuple[str, ...] = ()
    unfinished: bool = False  # a later flight can continue it


def earlier_progress(config: Tables) -> Progress | None:
    """What `mission.continue_from` names. Raises `InputError` if this config cannot continue it."""
    settings = cast(SurveySettings, config.mission)
    if (progress := settings.earlier) is None:
        return None
    by_model = config.map.detector == "objects"
    if progress.survey != settings.area_digest:
        problem = "it is a survey of another area. Give the area as that flight had it"
    elif progress.anchor is None or progress.anchor != _anchor(config):
        problem = "nothing relates its map to this flight's. Both need GPS, or both motion capture"
    elif not progress.flights[-1].left:
        problem = "that survey is finished. Remove the key to fly it afresh"
    elif any((found.label is not None) != by_model for each in progress.flights for found in each.objects):
        problem = (
            f"its objects were {'not ' * by_model}found by a model. Give map.detector as that flight had it"
        )
    else:
        return progress
    raise InputError(f"mission.continue_from: {settings.continue_from}: {problem}.")


def _anchor(config: Tables) -> Anchor | None:
    return "mocap" if config.mocap_in_use else None if config.indoors else "gps"


class Series:
    """`height_m` is this flight's, above the ground. Most surveys are a series of one."""

    def __init__(self, config: Tables, height_m: float, folder: Path) -> None:
        self.flown_out = False  # this flight has seen enough, and the gaps that remain are given up
        self._settings, self._map = cast(SurveySettings, config.mission), config.map
        self._anchor, self._height_m, self._name = _anchor(config), height_m, folder.resolve().name
        self._progress = earlier_progress(config)
        self._earlier = self._progress.flights if self._progress else ()
        self._highest_m = max([height_m, *(flight.height_m for flight in self._earlier)])
        self._seam_m = 2 * self._map.tolerance_at(self._highest_m) + _GPS_APART_M * (self._anchor == "gps")
        self._maps: list[MapSnapshot] | None = None  # the earlier flights', in this one's frame

    @property
    def continues(self) -> str | None:
        return self._earlier[-1].name if self._earlier else None

    def remainder(self, frame: LocalFrame | None) -> Remainder | None:
        """What the earlier flights left, with a strip of what they saw.

        The strip closes the gap that another GPS error would open, and shows the objects that join the maps.
        """
        if self._progress is None:
            return None
        if self._anchor == "gps" and frame is None:
            raise InputError("mission.continue_from: the autopilot has not said where on Earth it is.")
        frame, last = self._related(frame), self._earlier[-1]
        area, left = self._progress.area(frame), last.shape(last.left, frame)
        flown = shapely.union_all([flight.shape(flight.flown_over, frame) for flight in self._earlier])
        ground = left.union(left.difference(flown).buffer(self._seam_m, quad_segs=2))
        return Remainder(area, area & ground, math.radians(self._progress.heading_deg))

    def sortie(
        self,
        plan: Plan,
        frame: LocalFrame | None,
        own: MapSnapshot,
        flown_over: BaseGeometry,
        verdict: Verdict | None,
    ) -> Sortie:
        """This flight's record so far. It has a `verdict` after its last adjustment."""
        cell_m, frame = self._map.cell_at(self._height_m), self._related(frame)
        left = Polygon() if self.flown_out else plan.gaps(flown_over)
        return Sortie(
            name=self._name,
            origin=None if frame is None else (frame.lat_deg, frame.lon_deg),
            height_m=self._height_m,
            adjusted=verdict is not None,
            trusted=verdict is not None and verdict.trusted,
            area=outlines(plan.area),
            flown_over=outlines(flown_over.simplify(cell_m)),
            left=outlines(left.simplify(cell_m)),
            seen=outlines(own.seen.simplify(cell_m)),
            objects=stored_objects(own, cell_m / 10),
        )

    def progress(self, plan: Plan, own: Sortie) -> Progress:
        return Progress(
            format_version=1,
            survey=self._settings.area_digest,
            anchor=None if self._anchor == "gps" and own.origin is None else self._anchor,
            heading_deg=math.degrees(plan.heading),
            mission=self._settings.model_dump(mode="json", exclude={"start", "continue_from"}),
            flights=(*self._earlier, own),
        )

    def whole(self, own: Sortie) -> Whole:
        """The earlier flights' maps and this one's, as one."""
        if self._maps is None:
            self._maps = [flight.snapshot(own.frame, self._map) for flight in self._earlier]
        reach_m = _REACH * self._seam_m if self._anchor == "gps" else None  # a room's frame does not move
        joined = stitch(
            [*self._maps, own.snapshot(own.frame, self._map)], self._map, self._highest_m, reach_m
        )
        names = [flight.name for flight in (*self._earlier, own)]
        doubts, remarks = self._doubts(joined, names), self._remarks(joined, names)
        return Whole(joined.snapshot, tuple(joined.shifts[-1].tolist()), tuple(doubts), tuple(remarks))

    def _related(self, frame: LocalFrame | None) -> LocalFrame | None:
        """Indoors an autopilot's origin is made up, and all flights share the room's metres."""
        return frame if self._anchor == "gps" else None

    def _doubts(self, joined: Stitched, names: list[str]) -> Iterator[str]:
        for flight in (flight for flight in self._earlier if flight.seen):
            if not flight.adjusted:
                yield f"What {flight.name} saw has had no last adjustment, so objects may be doubled there."
            elif not flight.trusted:
                yield f"What {flight.name} saw could not be trusted. Its summary says why."
        for index in joined.unmatched:
            yield (
                f"The seam is doubtful: the objects that {names[index]} saw there could not be matched with "
                "the earlier ones, so some may be doubled or lost."
            )
        if (alone := Share(joined.unconfirmed, joined.shared)).over(0.25, least=1):
            yield f"The seam is doubtful: {alone} objects that two flights should have seen are in only one."

    def _remarks(self, joined: Stitched, names: list[str]) -> Iterator[str]:
        for index in joined.untied:
            yield f"No object lies on the seam, so only the GPS places what {names[index]} saw."
        if (apart_m := max(math.dist(a, b) for a in joined.shifts for b in joined.shifts)) > self._seam_m:
            yield (
                f"The flights' GPS differed by {apart_m:.1f} m, more than the seam's width, so a strip "
                "between them may be unseen. See coverage.geojson."
            )
