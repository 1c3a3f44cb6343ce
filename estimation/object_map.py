"""Fuses views of flat ground into a map of the objects on it. Shapes are in (north, east) metres."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Annotated, Literal, Self

import shapely
from pydantic import Field, StringConstraints, field_validator, model_validator
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from estimation._landmarks import Landmarks
from estimation._tally import Box, Tally
from estimation._vote_grid import VoteGrid
from estimation.frames import Vec2, Vec3
from estimation.inputs import Count, Degrees, NonNegative, Number, Positive, Settings
from estimation.shapes import polygons

# Both defaults scale with the height, so that one config serves a lab floor and a fjord.
_CELL_PER_HEIGHT = 0.0025
_TOLERANCE_PER_HEIGHT = 0.07  # about 4 degrees


class SizeClass(StrEnum):
    FLOE = "floe"
    ICEBERG = "iceberg"
    SOLID_ICE = "solid ice"


_ClassName = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=40)]


class MapSettings(Settings):
    cell_m: Positive | None = None
    tolerance_m: Positive | None = None  # how far two lanes may disagree on an object's place
    min_views: Count = 3
    min_area_m2: Positive | None = None
    iceberg_from_m2: Positive = 15.0
    solid_ice_from_m2: Positive = 100.0
    ground_above_home_m: Number = 0.0
    compass_error_deg: Degrees = 0.0  # how much more than the true heading the compass reads
    detector: Literal["blobs", "floes", "objects"] = "blobs"
    classes: dict[_ClassName, NonNegative] | None = None  # each name's least area, in place of the ice's
    mosaic: bool | None = Field(default=None, strict=True)  # by default, only `flightd map` makes one
    mosaic_pixel_m: Positive | None = None

    def cell_at(self, height_m: float) -> float:
        return self.cell_m or _CELL_PER_HEIGHT * height_m

    def tolerance_at(self, height_m: float) -> float:
        return self.tolerance_m or _TOLERANCE_PER_HEIGHT * height_m

    def class_names(self) -> list[str]:
        """From the smallest up."""
        return [name for _, name in self._classes()]

    def size_class(self, area_m2: float) -> str:
        """A `SizeClass`, unless `classes` names others."""
        return max(entry for entry in self._classes() if entry[0] <= area_m2)[1]

    def _classes(self) -> list[tuple[float, str]]:
        ice = zip(SizeClass, (0.0, self.iceberg_from_m2, self.solid_ice_from_m2), strict=True)
        return sorted((least_m2, name) for name, least_m2 in (self.classes.items() if self.classes else ice))

    @field_validator("classes")
    @classmethod
    def _every_area_has_one_class(cls, classes: dict[str, float] | None) -> dict[str, float] | None:
        if classes is not None and (0 not in classes.values() or len(set(classes.values())) < len(classes)):
            raise ValueError(
                "give each name another least area, and the smallest 0, as {bush = 0, tree = 12}"
            )
        return classes

    @model_validator(mode="after")
    def _classes_rise(self) -> Self:
        if self.iceberg_from_m2 >= self.solid_ice_from_m2:
            raise ValueError("iceberg_from_m2 must be smaller than solid_ice_from_m2")
        return self


@dataclass(frozen=True, slots=True)
class GroundView:
    """One frame laid on the ground."""

    eye: Vec3  # north, east, and height above the ground
    footprint: Polygon
    whole: tuple[Polygon, ...]
    cut: tuple[Polygon, ...]  # outlines that run off the edge of the picture
    error_m: float = 0.0  # how far it may lie from where the other views would put it
    boxes: tuple[Box, ...] = ()  # what a model has found, in place of outlines


@dataclass(frozen=True, slots=True)
class MappedObject:
    id: int
    size_class: str
    outline: Polygon
    whole: bool  # open ground was seen all round it; otherwise its area is a lower bound
    error_m: float = 0.0  # of its place within the map; the error that the whole map shares comes on top
    label: str | None = None  # what a model calls it, which is then its `size_class` too

    @property
    def position_ne(self) -> Vec2:
        centre = self.outline.centroid
        return centre.x, centre.y

    @property
    def area_m2(self) -> float:
        return self.outline.area


@dataclass(frozen=True, slots=True)
class MapSnapshot:
    objects: tuple[MappedObject, ...]
    seen: BaseGeometry  # the ground that at least `min_views` frames showed

    def coverage(self, area: BaseGeometry) -> float:
        """The share of `area` that was seen."""
        return area.intersection(self.seen).area / area.area

    def counts(self) -> dict[str, int]:
        """Of the objects in each class, the commonest first."""
        return dict(Counter(found.size_class for found in self.objects).most_common())


class ObjectMap:
    """A map for views taken from about `height_m`.

    An object that fits in a view is the average of its sightings. One that never does is pieced together
    on a grid, from the cells that most views found occupied. The boxes of a model are tallied apart.

    Views are frames of a video, unless they are `stills`: few, and taken from far apart.
    """

    def __init__(self, settings: MapSettings, height_m: float, *, stills: bool = False) -> None:
        self._settings = settings
        self._cell_m, self._tolerance_m = settings.cell_at(height_m), settings.tolerance_at(height_m)
        self._min_area_m2 = settings.min_area_m2 or (6 * self._cell_m) ** 2
        self._grid = VoteGrid(self._cell_m, settings.min_views)
        self._landmarks = Landmarks(self._tolerance_m, settings.min_views, stills)
        self._tally = Tally(self._tolerance_m, settings.min_views, self._grid.views_at)
        self._views, self._view_errors_m2 = 0, 0.0

    def add(self, view: GroundView) -> None:
        """Views must come in the order they were taken."""
        self._grid.add(view.footprint, view.whole + view.cut)
        self._landmarks.add(view.eye, view.footprint, view.whole, view.cut, view.error_m)
        self._tally.add(view.eye, view.footprint, view.boxes, view.error_m)
        self._views, self._view_errors_m2 = self._views + 1, self._view_errors_m2 + view.error_m**2

    @property
    def uncounted(self) -> int:
        """How many things a model found in too few views to be believed."""
        return self._tally.doubtful

    def snapshot(self) -> MapSnapshot:
        """The map so far. Objects are numbered from 1, largest first."""
        seen, occupied = self._grid.regions()
        shapely.prepare(seen)
        found = [(outline, True, error_m) for outline, error_m in self._landmarks.outlines()]
        piece_error_m = math.sqrt(self._view_errors_m2 / max(self._views, 1) + self._cell_m**2)
        pieces = sorted(
            (piece for piece in occupied if piece.area >= self._min_area_m2), key=lambda p: -p.area
        )
        shapes = [*(entry[0] for entry in found), *pieces]
        tree, known = shapely.STRtree(shapes), set(range(len(found)))
        for index, piece in enumerate(pieces, start=len(found)):
            near = tree.query(piece.envelope.buffer(self._tolerance_m, join_style="mitre")).tolist()
            neighbours = [shapes[other] for other in near if other in known]
            if not self._explained(piece, neighbours):
                known.add(index)
                found += [
                    (part, seen.contains(part.buffer(2 * self._cell_m, quad_segs=2)), piece_error_m)
                    for part in self._without(piece, neighbours)
                ]

        large = [entry for entry in found if entry[0].area >= self._min_area_m2]
        least_m2 = self._settings.min_area_m2 or 0.0  # a box needs no cells to be drawn in
        named = [(box, error_m) for box, error_m in self._tally.counted() if box.outline.area >= least_m2]
        return MapSnapshot(_numbered(large, named, self._settings), seen)

    def _without(self, piece: Polygon, near: list[Polygon]) -> list[Polygon]:
        """The grid runs touching objects together. Those that are known already are no part of the rest."""
        within = [shape for shape in near if piece.contains(shape.representative_point())]
        if not within:
            return [piece]
        rest = piece.difference(shapely.union_all(shapely.buffer(within, 2 * self._cell_m, quad_segs=2)))
        return [part for part in polygons(rest) if not self._explained(part, near)]

    def _explained(self, piece: Polygon, near: list[Polygon]) -> bool:
        """Whether a patch of the grid is only known objects again, smeared by pose error."""
        smear = shapely.union_all(
            [shape.simplify(self._cell_m).buffer(self._tolerance_m, quad_segs=4) for shape in near]
        )
        return piece.intersection(smear).area > 0.9 * piece.area


def _classed(
    settings: MapSettings, outline: Polygon, whole: bool, error_m: float, label: str | None = None
) -> MappedObject:
    """An object that has no number yet."""
    return MappedObject(0, label or settings.size_class(outline.area), outline, whole, error_m, label)


def _numbered(
    found: Sequence[tuple[Polygon, bool, float]], named: Sequence[tuple[Box, float]], settings: MapSettings
) -> tuple[MappedObject, ...]:
    """From outlines, each with whether it is whole, and from boxes. Both come with their errors."""
    objects = [_classed(settings, *entry) for entry in found]
    objects += [_classed(settings, box.outline, box.whole, error_m, box.label) for box, error_m in named]
    objects.sort(key=lambda each: -each.area_m2)
    return tuple(replace(each, id=number) for number, each in enumerate(objects, start=1))
