"""The `[mission]` table of a survey."""

import hashlib
import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.plans import PolygonZone, Role, load_plan
from estimation.frames import Vec2
from estimation.geodesy import LocalFrame
from estimation.inputs import Degrees, InputError, Latitude, Longitude, NonNegative, Number, Positive
from estimation.inputs._keys import Within
from estimation.shapes import check_outline
from flightd.missions.base import MissionSettings
from flightd.missions.survey._progress import PROGRESS_FILE, Progress


class SurveySettings(MissionSettings):
    kind: Literal["survey"] = "survey"
    area_m: tuple[tuple[Number, Number], ...] | None = None  # [north, east]
    area_deg: tuple[tuple[Latitude, Longitude], ...] | None = None
    area_file: Path | None = None
    area_from: Literal["launch", "origin"] = "launch"  # indoors, the origin is the room's
    height_m: Positive = 20.0  # above the launch point
    speed_m_s: Positive = 5.0
    pattern: Literal["lawnmower", "spiral"] = "lawnmower"
    heading_deg: Degrees | None = None  # of the lanes; by default the one that needs the fewest
    turn: bool = Field(default=False, strict=True)  # fly each lane nose first
    overlap: Annotated[NonNegative, Field(le=0.9)] = 0.3
    refly_passes: Annotated[int, Field(strict=True, ge=0)] = 3
    continue_from: Annotated[Path | None, Within(PROGRESS_FILE)] = None  # the folder of an earlier flight

    @property
    def flies_at_m(self) -> float:
        return self.height_m

    @property
    def _on_earth(self) -> bool:
        return self.area_m is None or (self.earlier is not None and self.earlier.anchor == "gps")

    @cached_property
    def rings_deg(self) -> tuple[tuple[Vec2, ...], ...] | None:
        """The outline and any holes, unless they are in metres. A file is read on first use."""
        if self.area_file is None:
            return None if self.area_deg is None else (self.area_deg,)
        zones = [zone for zone in load_plan(self.area_file).zones if zone.role is Role.AREA]
        if len(zones) != 1 or not isinstance(zones[0], PolygonZone):
            places = "".join(f", {zone.place}" for zone in zones[:5])
            raise InputError(
                f"mission.area_file: {self.area_file} must hold one polygon that is not a fence, "
                f"and holds {len(zones)} shapes{places}."
            )
        return zones[0].vertices_deg, *zones[0].holes_deg

    @property
    def area_digest(self) -> str:
        """The same for flights that were given the same area."""
        return _digest(self.rings_deg or (self.area_m, self.area_from))

    @property
    def earlier(self) -> Progress | None:
        """What `continue_from` holds. It is read on first use."""
        return None if self.continue_from is None else self._progress

    @cached_property
    def _progress(self) -> Progress:
        assert self.continue_from is not None
        try:
            return Progress.read(self.continue_from)
        except InputError as error:
            raise InputError(f"mission.continue_from: {error}") from error

    def on_map(self, launch_ne: Vec2, frame: LocalFrame | None) -> list[Vec2]:
        if (earlier := self.earlier) is not None:
            placed = frame is not None or earlier.anchor != "gps"
            return [(n, e) for n, e in earlier.area(frame).exterior.coords[:-1]] if placed else []
        if self.rings_deg is not None:
            return [frame.to_local(*corner) for corner in self.rings_deg[0]] if frame else []
        north, east = launch_ne if self.area_from == "launch" else (0.0, 0.0)
        return [(north + corner[0], east + corner[1]) for corner in self.area_m or ()]

    @field_validator("area_m", "area_deg")
    @classmethod
    def _simple_polygon(cls, corners: tuple[Vec2, ...] | None) -> tuple[Vec2, ...] | None:
        if corners is not None:
            check_outline(corners)
        return corners

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if sum(area is not None for area in (self.area_m, self.area_deg, self.area_file)) != 1:
            raise ValueError(
                "give either area_m = [[north, east], ...] or area_deg = [[lat, lon], ...], or an area_file"
            )
        return self


class FleetSurveySettings(SurveySettings):
    """`height_m` is the first aircraft's."""

    kind: Literal["fleet_survey"] = "fleet_survey"  # type: ignore[assignment]
    pattern: Literal["lawnmower"] = "lawnmower"
    layer_m: Positive = 5.0  # each flies this much higher than the one before it
    linger_s: NonNegative = 60.0  # on the ground, for the others' last maps

    def layer_height_m(self, rank: int) -> float:
        return self.height_m + rank * self.layer_m

    def digest(self, aircraft: Sequence[str]) -> str:
        """Of all that decides who flies where."""
        agreed = list(aircraft), self.rings_deg or self.area_m, self.heading_deg, self.height_m, self.layer_m
        return _digest(agreed)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]
