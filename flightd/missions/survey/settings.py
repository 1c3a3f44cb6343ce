"""The `[mission]` table of a survey."""

from typing import Annotated, Literal, Self

import shapely
from pydantic import Field, field_validator, model_validator

from estimation.frames import Vec2
from estimation.inputs import Degrees, Latitude, Longitude, NonNegative, Number, Positive
from flightd.missions.base import MissionSettings


class SurveySettings(MissionSettings):
    kind: Literal["survey"] = "survey"
    area_m: tuple[tuple[Number, Number], ...] | None = None  # [north, east]
    area_deg: tuple[tuple[Latitude, Longitude], ...] | None = None
    area_from: Literal["launch", "origin"] = "launch"  # indoors, the origin is the room's
    height_m: Positive = 20.0  # above the launch point
    speed_m_s: Positive = 5.0
    pattern: Literal["lawnmower", "spiral"] = "lawnmower"
    heading_deg: Degrees | None = None  # of the lanes; by default the one that needs the fewest
    turn: bool = Field(default=False, strict=True)  # fly each lane nose first
    overlap: Annotated[NonNegative, Field(le=0.9)] = 0.3
    refly_passes: Annotated[int, Field(strict=True, ge=0)] = 3

    @field_validator("area_m", "area_deg")
    @classmethod
    def _simple_polygon(cls, corners: tuple[Vec2, ...] | None) -> tuple[Vec2, ...] | None:
        if corners is None:
            return None
        if len(set(corners)) < 3 or shapely.MultiPoint(corners).convex_hull.area == 0:
            raise ValueError("an area needs at least three corners that are not in one line")
        if not shapely.Polygon(corners).is_valid:
            raise ValueError("the outline crosses itself. List the corners in order around the edge")
        return corners

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if (self.area_m is None) == (self.area_deg is None):
            raise ValueError("give either area_m = [[north, east], ...] or area_deg = [[lat, lon], ...]")
        return self
