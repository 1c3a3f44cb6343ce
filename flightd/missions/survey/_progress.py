"""`survey.json`: all that a later flight needs to continue a survey. `docs/files.md` describes it.

It is one file, so that a power cut cannot leave it at odds with itself.
"""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import shapely
from pydantic import AfterValidator, BaseModel, Field, model_validator
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from estimation.geodesy import LocalFrame
from estimation.inputs import Degrees, InputError, Latitude, Longitude, NonNegative, Positive
from estimation.object_map import MapSettings, MapSnapshot
from estimation.object_map import _classed as classed
from estimation.shapes import polygons
from flightd.missions.survey._parts import outlines, polygon_of, reframed
from flightd.missions.survey._stored import read_stored
from flightd.topics import Outline

PROGRESS_FILE = "survey.json"

Anchor = Literal["gps", "mocap"]  # what ties one flight's metres to the next one's


def _proper(outline: Outline) -> Outline:
    if (shape := polygon_of(outline)) is None or not shape.is_valid:
        raise ValueError("not a proper polygon")
    return outline


_Outline = Annotated[Outline, AfterValidator(_proper)]
_Region = tuple[_Outline, ...]


class _Object(BaseModel):
    outline: _Outline
    whole: bool
    error_m: NonNegative
    label: str | None = None


class Sortie(BaseModel):
    """What one flight mapped by itself, in its own frame."""

    name: str  # its folder's
    origin: tuple[Latitude, Longitude] | None
    height_m: Positive
    adjusted: bool
    trusted: bool
    area: Annotated[_Region, Field(min_length=1)]
    flown_over: _Region  # the ground seen, by the navigation alone
    left: _Region  # what it set out to see, and did not
    seen: _Region
    objects: tuple[_Object, ...]

    @property
    def frame(self) -> LocalFrame | None:
        return None if self.origin is None else LocalFrame(*self.origin)

    def shape(self, region: _Region, frame: LocalFrame | None) -> BaseGeometry:
        """One of its regions, in another flight's frame."""
        return reframed(shapely.union_all([polygon_of(o) for o in region]), self.frame, frame).buffer(0)

    def snapshot(self, frame: LocalFrame | None, settings: MapSettings) -> MapSnapshot:
        objects = tuple(
            classed(settings, outline, found.whole, found.error_m, found.label)
            for found in self.objects
            for outline in polygons(self.shape((found.outline,), frame))
        )
        return MapSnapshot(objects, self.shape(self.seen, frame))


class Progress(BaseModel):
    format_version: Literal[1]
    survey: str  # a digest of the area as the config gives it
    anchor: Anchor | None
    heading_deg: Degrees  # of the lanes
    mission: dict[str, Any] | None = None  # the last flight's table, for the page to continue with
    flights: Annotated[tuple[Sortie, ...], Field(min_length=1)]  # in the order they were flown

    @classmethod
    def read(cls, folder: Path) -> Self:
        """A replay has no folder, and names the file itself."""
        if os.path.isfile(folder):  # noqa: PTH113 - a Path's raises
            return read_stored(folder, cls)
        if not os.path.lexists(path := folder / PROGRESS_FILE):
            problem = f"it holds no {PROGRESS_FILE}" if os.path.lexists(folder) else "no such folder"
            raise InputError(f"{folder}: {problem}. Name the folder of a survey that ended early.")
        progress = read_stored(path, cls)
        progress.flights[-1].name = folder.resolve().name  # it may have been renamed
        return progress

    @model_validator(mode="after")
    def _has_origins(self) -> Self:
        if self.anchor == "gps" and any(flight.origin is None for flight in self.flights):
            raise ValueError("a flight by GPS has no origin")
        return self

    @property
    def usable(self) -> bool:
        """Whether its last flight saw anything that a later one could build on."""
        return bool(self.flights[-1].flown_over) and self.anchor is not None

    def area(self, frame: LocalFrame | None) -> Polygon:
        """Where the first flight put it."""
        first = self.flights[0]
        return max(polygons(first.shape(first.area, frame)), key=lambda part: part.area)


def stored_objects(snapshot: MapSnapshot, tolerance_m: float) -> tuple[_Object, ...]:
    return tuple(
        _Object(outline=outline, whole=found.whole, error_m=round(found.error_m, 4), label=found.label)
        for found in snapshot.objects
        for outline in outlines(found.outline.simplify(tolerance_m))
    )
