"""What a plan file holds. Every part has a `place`, such as "line 7" or "item 3", for messages."""

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Literal

from pymavlink.dialects.v20 import ardupilotmega as mav

from estimation.frames import Vec2

Kind = Literal["mission", "fence", "rally"]  # the lists that an autopilot stores


class AltFrame(StrEnum):
    """What an altitude is measured from."""

    RELATIVE = "relative"  # to home
    AMSL = "amsl"
    TERRAIN = "terrain"


class Role(StrEnum):
    INCLUSION = "inclusion"
    EXCLUSION = "exclusion"
    AREA = "area"  # a survey's outline, or a shape whose file does not say what it is for


MAV_FRAMES: dict[AltFrame | None, int] = {
    AltFrame.RELATIVE: mav.MAV_FRAME_GLOBAL_RELATIVE_ALT,
    AltFrame.AMSL: mav.MAV_FRAME_GLOBAL,
    AltFrame.TERRAIN: mav.MAV_FRAME_GLOBAL_TERRAIN_ALT,
    None: mav.MAV_FRAME_MISSION,
}
_ALT_FRAMES = {number: name for name, number in MAV_FRAMES.items()} | {
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT: AltFrame.RELATIVE,
    mav.MAV_FRAME_GLOBAL_INT: AltFrame.AMSL,
    mav.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT: AltFrame.TERRAIN,
}


@dataclass(frozen=True, slots=True)
class Point:
    place: str
    lat_deg: float
    lon_deg: float
    alt_m: float | None = None
    alt_frame: AltFrame | None = None  # None if the file does not say


@dataclass(frozen=True, slots=True)
class Item:
    """A MAVLink mission item. NaN is a value left unset, and a jump's target counts items from 1.

    A command without a location keeps its parameters 5 to 7 in `lat_deg`, `lon_deg` and `alt_m`.
    """

    place: str
    command: int
    frame: int
    params: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    lat_deg: float = 0.0
    lon_deg: float = 0.0
    alt_m: float = 0.0

    @property
    def name(self) -> str:
        entry = mav.enums["MAV_CMD"].get(self.command)
        return entry.name.removeprefix("MAV_CMD_") if entry else f"command {self.command}"

    @property
    def alt_frame(self) -> AltFrame | None:
        return _ALT_FRAMES.get(self.frame)

    @property
    def takes_location(self) -> bool:
        entry = mav.enums["MAV_CMD"].get(self.command)
        return entry is not None and bool(entry.has_location)

    @property
    def position_deg(self) -> Vec2 | None:
        """None if it names no place on Earth. Ground stations write 0, 0 for "where the aircraft is"."""
        position = self.lat_deg, self.lon_deg
        is_global = self.takes_location and self.frame in _ALT_FRAMES
        return position if is_global and any(position) and not any(map(math.isnan, position)) else None


@dataclass(frozen=True, slots=True)
class PolygonZone:
    """Rings are latitude and longitude in the file's order. They are not closed, and never cross."""

    place: str
    role: Role
    vertices_deg: tuple[Vec2, ...]
    holes_deg: tuple[tuple[Vec2, ...], ...] = ()


@dataclass(frozen=True, slots=True)
class CircleZone:
    place: str
    role: Role
    centre_deg: Vec2
    radius_m: float


Zone = PolygonZone | CircleZone


@dataclass(frozen=True, slots=True)
class Plan:
    path: Path
    format: str  # wpl, poly, fen, plan, kml or geojson
    home: Point | None = None
    items: tuple[Item, ...] = ()  # the route, without home, fence and rally rows
    zones: tuple[Zone, ...] = ()
    fence_return: Point | None = None
    rally_points: tuple[Point, ...] = ()
    omissions: tuple[str, ...] = ()  # parts of the route that the file names but does not hold
    notes: tuple[str, ...] = ()  # how doubtful things were read

    @property
    def waypoints(self) -> tuple[Point, ...]:
        """The plain waypoints that name a position, with jumps not unrolled."""
        return tuple(
            point_of(item)
            for item in self.items
            if item.command == mav.MAV_CMD_NAV_WAYPOINT and item.position_deg
        )


def point_of(item: Item) -> Point:
    alt_m = None if math.isnan(item.alt_m) else item.alt_m
    return Point(item.place, item.lat_deg, item.lon_deg, alt_m, item.alt_frame)


def item_at(point: Point, command: int) -> Item:
    alt_m = math.nan if point.alt_m is None else point.alt_m
    frame = MAV_FRAMES[point.alt_frame]
    return Item(point.place, command, frame, lat_deg=point.lat_deg, lon_deg=point.lon_deg, alt_m=alt_m)
