"""Runs the drivers, the detector and the estimators again, on what a recording heard and saw.

There is no supervisor, and every link is a `_Deaf` one, so nothing can reach an aircraft.
"""

import asyncio
import base64
import contextlib
import json
import logging
import operator
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from drivers.ardrone.settings import ArdroneSettings
from drivers.links import Receive
from drivers.tasks import beside
from estimation.inputs import InputError
from estimation.state import Frame, Stamped
from flightd import topics
from flightd._devices import make_vehicle, pass_on_sightings
from flightd._perception import DETECTORS, decompress
from flightd.bus import Bus, Topic
from flightd.config import Config
from flightd.config._text import ConfigText
from flightd.missions import MISSIONS
from flightd.recorder import Recorder, Recording
from flightd.recorder._journal import Journal
from flightd.sim import virtual_time
from flightd.supervisor import TICK_S
from flightd.topics import Launch

__all__ = ["replay"]

_log = logging.getLogger(__name__)

_HEARD = topics.LINK_BYTES, topics.MOCAP_BYTES
# What people, the supervisor and the flight card did is history, and is repeated as it was.
_HISTORY = (
    "supervisor/",
    "operator/",
    "gamepad/",
    "leader/",
    "fleet/peers",
    "fleet/map_heard",
    topics.PHASE.name,
    topics.ROUTE.name,
)


class _Deaf:
    """A link that hears the recording, and sends nowhere."""

    problem = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.receive: Receive = lambda data: None

    async def run(self, receive: Receive) -> None:
        self.receive = receive
        await asyncio.Event().wait()

    def send(self, data: bytes) -> None:
        """Dropped."""


def replay(path: Path, folder: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Write what a run would have into `folder`, and return the summary. `overrides` are `a.b=VALUE`."""
    recording = Recording(path)
    tables, first_t, has_frames = _survey(recording)
    tuning = tuple(key for detector in DETECTORS.values() for key in detector.tuned_by)
    retuned = any(override.lstrip().startswith(tuning) for override in overrides)
    if retuned and not has_frames:
        raise InputError(f"{path}: it holds no frames to look at again. Fly with recording.frames = true.")
    config = _config_of(tables, recording.unpack_files(folder / "inputs"), overrides)
    looks = retuned or _can_look(config, has_frames)

    async def run() -> dict[str, Any]:
        return await _Replay(recording, config, folder, retuned, looks).run()

    return virtual_time.run(run(), start_s=first_t, job_s=0.0)


def _survey(recording: Recording) -> tuple[dict[str, Any], float, bool]:
    """The config with the mission that was flown, when the links opened, and whether there are frames."""
    tables, first_t, has_frames = dict(recording.config), None, False
    for name, data in recording.raw_messages():
        has_frames |= name == topics.IMAGE.name
        if name == topics.MISSION_CHOICE.name:
            tables["mission"] = json.loads(json.loads(data)["table"])
        elif first_t is None and topics.BY_NAME.get(name) in _HEARD:
            first_t = json.loads(data)["t"]
    if first_t is None:
        raise InputError(
            f"{recording.path}: it ends before anything was heard, so there is nothing to replay."
        )
    return tables, first_t, has_frames


def _can_look(config: Config, has_frames: bool) -> bool:
    """No recording holds the user's model. Without it, what it found is repeated."""
    if (model := config.detector.model) is None or (has_frames and model.is_file()):
        return True
    if has_frames:
        _log.warning("%s is not here, so what it found is repeated. --set detector.model names one.", model)
    return False


def _config_of(tables: Any, files: dict[str, Path], overrides: Sequence[str]) -> Config:
    """With the files in their new places, and less whatever would open a socket of its own."""
    for key, path in files.items():
        *outer, last = (int(part) if part.isdecimal() else part for part in key.split("."))
        with contextlib.suppress(LookupError, TypeError):  # the operator chose another mission
            if (table := reduce(operator.getitem, outer, tables))[last] is not None:
                table[last] = path
    text = ConfigText(None)
    text.tables = {name: table for name, table in tables.items() if name not in ("sim", "web")}
    if any(override.lstrip().startswith("detector.model") for override in overrides):
        text.tables.get("map", {}).pop("detector", None)  # or a flight by colour would ignore the model
    for override in overrides:
        text.override(override)
    config = text.validated(Config)
    vehicle = config.vehicle.model_copy(update={"forward": (), "signing_key_file": None})
    mocap = config.mocap and config.mocap.model_copy(update={"transport": "unicast"})
    return config.model_copy(update={"vehicle": vehicle, "mocap": mocap})


@cache
def _adapter(topic: Topic[Any]) -> TypeAdapter[Stamped]:
    return TypeAdapter(topic.type)


class _Replay:
    def __init__(
        self, recording: Recording, config: Config, folder: Path, retuned: bool, looks: bool
    ) -> None:
        self._recording, self._config, self._folder, self._retuned = recording, config, folder, retuned
        self._bus, self._loop = Bus(), asyncio.get_running_loop()
        links: list[_Deaf] = []

        def open_link(url: str) -> _Deaf:
            links.append(_Deaf(url))
            return links[-1]

        self._vehicle = make_vehicle(config, open_link)
        vehicle = config.vehicle
        heard_on = vehicle.link_urls()["navdata"] if isinstance(vehicle, ArdroneSettings) else vehicle.url
        self._links: dict[Topic[Any], _Deaf] = {
            topics.LINK_BYTES: next(x for x in links if x.name == heard_on)
        }
        if config.mocap_in_use is not None:
            self._links[topics.MOCAP_BYTES] = links[-1]
        self._mission = MISSIONS[config.mission.kind](config, self._bus, folder)
        self._detector = self._mission.detector(config, self._bus) if looks else None
        self._looks = self._bus.subscribe(topics.LOOKED, size=1)
        self._frames = 0
        self._begun = self._looked_again = False

    async def run(self) -> dict[str, Any]:
        bus, mission = self._bus, self._mission
        recorder = Recorder(bus, self._folder / "flight.mcap", self._config.for_recording())
        journal = Journal(bus, self._folder, self._results)
        jobs = [recorder.run(), mission.observe(), self._vehicle.run(bus.sink(*topics.FROM_VEHICLE))]
        jobs += [self._keep_reporting(), *([self._detector.run()] if self._detector else [])]
        if self._config.navigation.mode == "pad":
            jobs.append(pass_on_sightings(bus, self._vehicle))
        try:
            await beside(self._feed(), *jobs)
        finally:
            await mission.close()
            await recorder.close()
        return await journal.close()

    def _known(self) -> Iterator[tuple[Topic[Any], bytes]]:
        return (
            (topics.BY_NAME[name], data)
            for name, data in self._recording.raw_messages()
            if name in topics.BY_NAME
        )

    async def _feed(self) -> None:
        await asyncio.sleep(1e-6)  # the drivers open their links
        for topic, data in self._known():
            if topic in _HEARD:
                await self._hear(topic, json.loads(data))
            elif topic is topics.IMAGE and self._detector:
                await self._look(json.loads(data))
            elif topic is topics.LOOKED and self._looked_again:
                self._looked_again = False
            elif topic.name.startswith("vision/"):  # of a frame that was not kept
                if not self._looked_again:
                    self._repeat(topic, data)
            elif topic.name.startswith(_HISTORY) and not (topic is topics.COLOUR and self._retuned):
                self._repeat(topic, data)
        await asyncio.sleep(TICK_S)

    async def _hear(self, topic: Topic[Any], fields: dict[str, Any]) -> None:
        if (wait_s := fields["t"] - self._loop.time()) > 0:
            await asyncio.sleep(wait_s)
        if not fields["outgoing"] and topic in self._links:
            self._links[topic].receive(bytes.fromhex(fields["data"]))

    async def _look(self, fields: dict[str, Any]) -> None:
        self._looks.drain()
        picture = decompress(base64.b64decode(fields["data"]))
        self._bus.publish(topics.FRAME, Frame(fields["t"], fields["sequence"], picture))
        await self._looks.get()
        self._frames, self._looked_again = self._frames + 1, True

    def _repeat(self, topic: Topic[Any], data: bytes) -> None:
        message = _adapter(topic).validate_json(data)
        self._bus.publish(topic, message)
        if isinstance(message, topics.SupervisorStatus) and message.waiting_for is None and not self._begun:
            self._begin_unmarked(message)
        elif isinstance(message, Launch) and not self._begun:
            self._begin(message)

    def _begin_unmarked(self, status: topics.SupervisorStatus) -> None:
        """Early recordings do not hold the launch point, so it is found as the supervisor finds it."""
        vehicle = self._bus.latest(topics.STATUS)
        place = (
            self._bus.latest(topics.HOME)
            if vehicle and vehicle.airborne
            else self._bus.latest(topics.POSITION)
        )
        if place is not None and status.state is not topics.State.FINISHED:
            self._begin(Launch(status.t, place.position_ned))

    def _begin(self, launch: Launch) -> None:
        place, origin, self._begun = launch.position_ned, self._bus.latest(topics.ORIGIN), True
        self._mission.begin(place, self._mission.airspace_for(self._config, place, origin))

    async def _keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            if self._begun:
                self._mission.report(self._loop.time())

    def _results(self) -> dict[str, Any]:
        return {
            "outcome": "completed",
            "mission": self._config.mission.kind,
            **self._mission.results(),
            "replay": {"of": self._recording.path.name, "frames": self._frames},
        }
