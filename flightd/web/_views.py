"""What the API says of the flight. Places on the map are [north, east] of the local frame's origin."""

import asyncio
import math
from collections import deque
from dataclasses import asdict
from pathlib import Path
from typing import Any

import shapely

from estimation.frames import Vec2, euler_from_quaternion
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.shapes import polygons
from flightd import __version__, topics
from flightd.airspace import Airspace
from flightd.daemon import Daemon
from flightd.missions import MISSIONS
from flightd.topics import Event

Json = dict[str, Any]

_TRACK_POINTS, _EVENTS = 1000, 200
_STALE_S = 1.5


class Views:
    def __init__(self, daemon: Daemon, folder: Path) -> None:
        self._daemon, self._bus, self._folder = daemon, daemon.bus, folder
        self._loop = asyncio.get_running_loop()
        self._began = self._loop.time()
        self._news = self._bus.subscribe(topics.EVENT, topics.TEXT, size=_EVENTS)
        self.events: deque[Event] = deque(maxlen=_EVENTS)
        self._told: deque[Json] = deque(maxlen=30)
        self._track: list[Vec2] = []
        self._step_m = 0.02
        self._fence: tuple[object, list[Any]] = None, []

    def catch_up(self) -> None:
        """Call it a few times a second."""
        for _, news in self._news.drain():
            fields = asdict(news) | {"t": round(news.t - self._began, 1)}
            if isinstance(news, Event):
                self.events.append(news)
                self._told.append(fields)
            elif fields["warning"] and all(told["detail"] != fields["text"] for told in self._told):
                self._told.append(
                    {"t": fields["t"], "name": "autopilot", "action": "warn", "detail": fields["text"]}
                )
        if (position := self._bus.latest(topics.POSITION)) is None:
            return
        if not self._track or math.dist(self._track[-1], position.position_ned[:2]) > self._step_m:
            self._track.append((round(position.position_ned[0], 2), round(position.position_ned[1], 2)))
        if len(self._track) > _TRACK_POINTS:
            self._track, self._step_m = self._track[::2], min(2 * self._step_m, 2.0)

    def status(self) -> Json:
        bus, config, supervisor = self._bus, self._daemon.config, self._daemon.supervisor
        self.catch_up()
        said, phase = bus.latest(topics.SUPERVISOR), bus.latest(topics.PHASE)
        attitude, position = bus.latest(topics.ATTITUDE), bus.latest(topics.POSITION)
        chosen = bus.latest(topics.MISSION_CHOICE)
        return {
            "version": __version__,
            "simulated": config._simulated,
            "mission": config.mission.kind,
            "mission_chosen_at": chosen and chosen.t,
            "state": supervisor.state,
            "ready": bool(said and said.ready),
            "waiting_for": said.waiting_for if said else "the daemon is starting",
            "preflight": supervisor.preflight,
            "outcome": supervisor.outcome if supervisor.state is topics.State.FINISHED else None,
            "phase": phase and phase.text,
            "position_ned": position and position.position_ned,
            "velocity_ned": position and position.velocity_ned,
            "height_m": position and self._launch_ned()[2] - position.position_ned[2],
            "roll_pitch_yaw": attitude and euler_from_quaternion(attitude.ned_from_body),
            "vehicle": bus.latest(topics.STATUS),
            "link": bus.latest(topics.LINK),
            "battery": bus.latest(topics.BATTERY),
            "map": bus.latest(topics.MAP_PROGRESS),
            "camera": self._camera(),
            "events": list(self._told),
            "fleet": bus.latest(topics.FLEET),
        }

    def scene(self) -> Json:
        """All that the map shows, but for the mapped objects."""
        bus, now = self._bus, self._loop.time()
        route, subject, tracks = (
            bus.latest(topics.ROUTE),
            bus.latest(topics.SUBJECT),
            bus.latest(topics.TRACKS),
        )
        ellipses = [
            _ellipse(track.position_ned, track.covariance, f"track {track.id}")
            for track in (tracks.tracks[:100] if tracks and now - tracks.t < _STALE_S else ())
        ]
        if subject and now - subject.t < _STALE_S:
            ellipses.append(_ellipse(subject.position_ned, subject.covariance, "subject"))
        if pad := bus.latest(topics.PAD_STATE):
            ellipses.append({"label": "pad", "centre": pad.position_ned[:2]})
        if estimate := bus.latest(topics.ESTIMATE):
            ellipses.append(_ellipse(estimate.position_ned, estimate.position_covariance, "own position"))
        return {
            "launch": self._launch_ned()[:2],
            "track": self._track,
            "route": [point[:2] for point in route.points_ned] if route else [],
            "area": self._area(),
            "fence": self._fence_rings(),
            "ellipses": ellipses,
        }

    async def map(self) -> bytes:
        """GeoJSON as last saved, and never parsed here. It is empty until then."""
        try:
            return await asyncio.to_thread((self._folder / "map.geojson").read_bytes)
        except OSError:
            return b'{"type": "FeatureCollection", "features": []}'

    def _camera(self) -> Json:
        now, looked = self._loop.time(), self._bus.latest(topics.LOOKED)
        timeout_s = self._daemon.config.failsafe.camera_timeout_s
        if self._bus.age(topics.FRAME, now) > timeout_s:
            return {"state": "no frames", "problem": self._daemon.camera_problem, "found": None}
        found = looked.found if looked and now - looked.t < timeout_s else 0
        return {"state": "detecting" if found else "nothing detected", "problem": None, "found": found}

    def _launch_ned(self) -> tuple[float, float, float]:
        """Until the flight begins, where it would begin."""
        status, bus = self._bus.latest(topics.STATUS), self._bus
        own = bus.latest(topics.HOME) if status and status.airborne else bus.latest(topics.POSITION)
        place = bus.latest(topics.LAUNCH) or own
        return place.position_ned if place else (0.0, 0.0, 0.0)

    def _area(self) -> list[Vec2]:
        origin = self._bus.latest(topics.ORIGIN)
        frame = None if origin is None else LocalFrame(origin.lat_deg, origin.lon_deg)
        return self._daemon.config.mission.on_map(self._launch_ned()[:2], frame)

    def _fence_rings(self) -> list[Any]:
        """The edges of where the aircraft may fly. Before the flight, as they would be from here."""
        config, origin, launch = self._daemon.config, self._bus.latest(topics.ORIGIN), self._launch_ned()
        flown = self._daemon.supervisor.airspace if self._bus.latest(topics.LAUNCH) else None
        key = flown or (id(config), origin is None, round(launch[0]), round(launch[1]))
        if key != self._fence[0]:
            zones = [z for z in MISSIONS[config.mission.kind].zones(config) if origin or not z.in_degrees]
            try:
                allowed = (
                    flown or Airspace(config.limits, launch, config.fence, zones, origin)
                ).fence.allowed
                rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons(allowed))]
            except InputError:  # the flight will be refused, and say why
                rings = []
            self._fence = key, [ring.round(2).tolist() for ring in rings]
        return self._fence[1]


def _ellipse(centre: tuple[float, ...], covariance: Any, label: str) -> Json:
    return {"label": label, "centre": centre[:2], "covariance": [list(row[:2]) for row in covariance[:2]]}
