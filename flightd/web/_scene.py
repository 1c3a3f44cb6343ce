"""What the map shows. Places are [north, east] of the local frame's origin."""

import asyncio
import math
from collections.abc import Sequence
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from estimation.frames import Vec2, Vec3
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.shapes import polygons
from flightd import topics
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.daemon import Daemon
from flightd.missions import MISSIONS
from flightd.web._answers import Json

_TRACK_POINTS, _MOST_NAMES = 1000, 50
_STALE_S = 1.5


def launch_ned(bus: Bus) -> Vec3:
    """Until the flight begins, where it would begin."""
    status = bus.latest(topics.STATUS)
    own = bus.latest(topics.HOME) if status and status.airborne else bus.latest(topics.POSITION)
    place = bus.latest(topics.LAUNCH) or own
    return place.position_ned if place else (0.0, 0.0, 0.0)


def rings_of(shape: BaseGeometry) -> list[Any]:
    return [shapely.get_coordinates(ring).round(2).tolist() for ring in shapely.get_rings(polygons(shape))]


class Scene:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._bus = daemon, daemon.bus
        self._track: list[Vec2] = []
        self._step_m = 0.02
        self._fence: tuple[object, Json] = None, {}

    def catch_up(self) -> None:
        """Call it a few times a second."""
        if (position := self._bus.latest(topics.POSITION)) is None:
            return
        if not self._track or math.dist(self._track[-1], position.position_ned[:2]) > self._step_m:
            self._track.append(_rounded(position.position_ned))
        if len(self._track) > _TRACK_POINTS:
            self._track, self._step_m = self._track[::2], min(2 * self._step_m, 2.0)

    def view(self) -> Json:
        """All but the mapped objects and the planned route."""
        route = self._bus.latest(topics.ROUTE)
        return {
            "launch": _rounded(launch_ned(self._bus)),
            "track": list(self._track),
            "route": [_rounded(point) for point in route.points_ned] if route else [],
            "area": self._area(),
            **self._fenced(),
            "ellipses": self._ellipses(),
        }

    def _ellipses(self) -> list[Json]:
        bus, now = self._bus, asyncio.get_running_loop().time()
        subject, tracks = bus.latest(topics.SUBJECT), bus.latest(topics.TRACKS)
        ellipses = [
            _ellipse(track.position_ned, track.covariance, f"track {track.id}")
            for track in (tracks.tracks[:100] if tracks and now - tracks.t < _STALE_S else ())
        ]
        if subject and now - subject.t < _STALE_S:
            ellipses.append(_ellipse(subject.position_ned, subject.covariance, "subject"))
        if pad := bus.latest(topics.PAD_STATE):
            ellipses.append({"label": "pad", "centre": _rounded(pad.position_ned)})
        if estimate := bus.latest(topics.ESTIMATE):
            ellipses.append(_ellipse(estimate.position_ned, estimate.position_covariance, "own position"))
        return ellipses

    def _area(self) -> list[Vec2]:
        origin = self._bus.latest(topics.ORIGIN)
        frame = None if origin is None else LocalFrame(origin.lat_deg, origin.lon_deg)
        return list(map(_rounded, self._daemon.config.mission.on_map(launch_ned(self._bus)[:2], frame)))

    def _fenced(self) -> Json:
        """Where the aircraft may fly, and the zones' names. Before the flight, as they would be from here."""
        config, origin, launch = self._daemon.config, self._bus.latest(topics.ORIGIN), launch_ned(self._bus)
        flown = self._daemon.supervisor.airspace if self._bus.latest(topics.LAUNCH) else None
        key = flown or (id(config), origin is None, round(launch[0]), round(launch[1]))
        if key != self._fence[0]:
            zones = [z for z in MISSIONS[config.mission.kind].zones(config) if origin or not z.in_degrees]
            try:
                airspace = flown or Airspace(config.limits, launch, config.fence, zones, origin)
                self._fence = key, _drawn(airspace)
            except InputError:  # the flight will be refused, and say why
                self._fence = key, {"fence": [], "exclusions": []}
        return self._fence[1]


def _drawn(airspace: Airspace) -> Json:
    return {
        "fence": rings_of(airspace.fence.allowed),
        "exclusions": [
            {"name": name, "at": _rounded(shape.representative_point().coords[0]), "rings": rings_of(shape)}
            for name, shape in airspace._exclusions_in_reach()[:_MOST_NAMES]
        ],
    }


def _rounded(point: Sequence[float]) -> Vec2:
    return round(point[0], 2), round(point[1], 2)


def _ellipse(centre: Sequence[float], covariance: Any, label: str) -> Json:
    level = [[float(f"{value:.3g}") for value in row[:2]] for row in covariance[:2]]
    return {"label": label, "centre": _rounded(centre), "covariance": level}
