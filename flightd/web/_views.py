"""What the API says of the flight."""

import asyncio
import gzip
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from estimation.frames import euler_from_quaternion
from estimation.state import Stamped, VehicleStatus, VehicleText
from flightd import __version__, topics
from flightd.daemon import Daemon
from flightd.missions import MISSIONS
from flightd.recorder._armed_time import ArmedTime
from flightd.recorder._files import DiskThread
from flightd.topics import Event, Phase, State
from flightd.web._alerts import alert, cause
from flightd.web._answers import Json, on_thread
from flightd.web._scene import Scene, launch_ned

_EVENTS, _LINES = 200, 30
# A value is stale when its message is older than this. The last three come once a second.
_FRESH_S: dict[str, tuple[Any, float]] = {
    "position": (topics.POSITION, 1.0),
    "attitude": (topics.ATTITUDE, 1.0),
    "link": (topics.LINK, 1.0),
    "vehicle": (topics.STATUS, 3.0),
    "battery": (topics.BATTERY, 3.0),
    "gps": (topics.GPS, 3.0),
}

_disk = DiskThread("map")


class Views:
    def __init__(self, daemon: Daemon, folder: Path) -> None:
        self.scene = Scene(daemon)
        self.events: deque[Event] = deque(maxlen=_EVENTS)
        self._daemon, self._bus, self._folder = daemon, daemon.bus, folder
        self._loop = asyncio.get_running_loop()
        self._began = self._loop.time()
        self._news = self._bus.subscribe(topics.EVENT, topics.TEXT, topics.PHASE, topics.STATUS, size=_EVENTS)
        self._told: deque[Json] = deque(maxlen=_LINES)
        self._messages: deque[Json] = deque(maxlen=_LINES)
        self._phases: deque[Json] = deque(maxlen=_LINES)
        self._armed = ArmedTime()

    def catch_up(self) -> None:
        """Call it a few times a second."""
        for _, news in self._news.drain():
            self._note(news)
        self.scene.catch_up()

    def status(self) -> Json:
        bus, config, supervisor = self._bus, self._daemon.config, self._daemon.supervisor
        self.catch_up()
        said, phase, now = bus.latest(topics.SUPERVISOR), bus.latest(topics.PHASE), self._loop.time()
        chosen, question = bus.latest(topics.MISSION_CHOICE), bus.latest(topics.QUESTION)
        origin, flying = bus.latest(topics.ORIGIN), supervisor.state in (State.MISSION, State.HOLD)
        return {
            "t": round(now, 3),
            "version": __version__,
            "simulated": config._simulated,
            "mission": config.mission.kind,
            "mission_chosen_at": chosen and chosen.t,
            "can_choose": self._daemon._choosing,
            "state": supervisor.state,
            "ready": bool(said and said.ready),
            "waiting_for": said.waiting_for if said else "the daemon is starting",
            "preflight": supervisor.preflight,
            "outcome": supervisor.outcome if supervisor.state is State.FINISHED else None,
            "phase": phase and phase.text,
            "cause": cause(self._daemon),
            "alert": alert(self._daemon, now),
            "question": question.text if question and flying else None,
            "orders": supervisor._orders_open(),
            "picking": bus.latest(topics.TRACKS) is not None and flying,
            "origin": origin and (origin.lat_deg, origin.lon_deg),
            **self._instruments(now),
            "stale": [name for name, (topic, fresh_s) in _FRESH_S.items() if bus.age(topic, now) > fresh_s],
            "map": bus.latest(topics.MAP_PROGRESS),
            "camera": self._camera(now),
            "events": list(self._told),
            "messages": list(self._messages),
            "phases": list(self._phases),
            "fleet": bus.latest(topics.FLEET),
        }

    async def map(self, *, packed: bool = False) -> bytes:
        """GeoJSON as last saved, and never parsed here. It is empty until then."""
        try:
            text = await on_thread(_disk, (self._folder / "map.geojson").read_bytes)
        except OSError:
            text = b'{"type": "FeatureCollection", "features": []}'
        return await on_thread(_disk, gzip.compress, text, 1) if packed else text

    def _note(self, news: Stamped) -> None:
        t = round(news.t - self._began, 1)
        match news:
            case Event():
                self.events.append(news)
                self._told.append(asdict(news) | {"t": t})
            case Phase(text=text):
                self._phases.append({"t": t, "text": text})
            case VehicleText(text=text, warning=warning):
                if not self._messages or self._messages[-1]["text"] != text:
                    self._messages.append({"t": t, "text": text, "warning": warning})
                if warning and all(told["detail"] != text for told in self._told):
                    self._told.append({"t": t, "name": "autopilot", "action": "warn", "detail": text})
            case VehicleStatus():
                self._armed.note(news)

    def _instruments(self, now: float) -> Json:
        bus, launch = self._bus, launch_ned(self._bus)
        attitude, own = bus.latest(topics.ATTITUDE), bus.latest(topics.POSITION)
        return {
            "position_ned": own and _rounded(own.position_ned),
            "velocity_ned": own and _rounded(own.velocity_ned),
            "height_m": own and round(launch[2] - own.position_ned[2], 3),
            "distance_home_m": own and round(math.dist(launch[:2], own.position_ned[:2]), 2),
            "roll_pitch_yaw": attitude and _rounded(euler_from_quaternion(attitude.ned_from_body)),
            "flight_time_s": math.floor(self._armed.total_s(now)),
            "vehicle": bus.latest(topics.STATUS),
            "link": bus.latest(topics.LINK),
            "battery": bus.latest(topics.BATTERY),
            "gps": bus.latest(topics.GPS),
        }

    def _camera(self, now: float) -> Json:
        config, looked = self._daemon.config, self._bus.latest(topics.LOOKED)
        needed = MISSIONS[config.mission.kind].sees is not None
        about: Json = {"needed": needed, "problem": None, "found": None}
        if config.camera.source == "none":
            return about | {"state": "none"}
        about["problem"], timeout_s = self._daemon.camera_problem, config.failsafe.camera_timeout_s
        if self._bus.age(topics.FRAME, now) > timeout_s:
            return about | {"state": "no frames"}
        found = looked.found if looked and now - looked.t < timeout_s + 2 * self._daemon._look_s else 0
        return about | {"state": "detecting" if found else "nothing detected", "found": found}


def _rounded(values: Sequence[float]) -> list[float]:
    return [round(value, 3) for value in values]
