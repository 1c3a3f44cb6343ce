"""Flight cards: the whole daemon on the stand-in, with a blank camera that costs nothing to render."""

import asyncio
import contextlib
import itertools

import numpy as np

from estimation.state import Frame
from flightd import topics
from flightd._devices import make_vehicle
from flightd.config import load_config
from flightd.daemon import Daemon, Hardware
from flightd.sim._stage import Stage
from flightd.sim._world import Track
from flightd.sim.rig import find_scenario
from flightd.sim.settings import Fault
from flightd.supervisor import LaunchRecord
from flightd.topics import State
from tests.support.bench import Wire
from tests.support.tools import ROOT, now, running, until


class BlankCamera:
    problem = None

    def __init__(self):
        self.dark = False
        self.image = np.zeros((36, 64, 3), np.uint8)

    async def run(self, publish):
        for sequence in itertools.count():
            await asyncio.sleep(0.2)
            if not self.dark:
                publish(Frame(now(), sequence, self.image))


class Card(Wire):
    def __init__(self, folder, overrides):
        self.config = load_config(
            ROOT / "flightd.toml",
            ["map.cell_m=0.2", "recording.frames=false", "map.mosaic=false", *overrides],
        )
        super().__init__(self.config.sim)
        self.folder, self.camera = folder, BlankCamera()

    def start_daemon(self, launches=None):
        folder = self.folder / f"run-{len(list(self.folder.glob('run-*')))}"
        folder.mkdir()
        hardware = Hardware(
            make_vehicle(self.config, lambda url: self.link), self.camera, launches or LaunchRecord()
        )
        self.daemon, self.out = Daemon(self.config, hardware, folder), folder
        self.supervisor = self.daemon.supervisor
        self.task = asyncio.create_task(self.daemon.run())

    @property
    def waiting_for(self):
        return self.daemon.bus.latest(topics.SUPERVISOR).waiting_for

    async def reach(self, state, within_s=120.0):
        await until(lambda: self.supervisor.state is state, within_s)

    async def mid_lane(self):
        await self.reach(State.MISSION)
        await until(lambda: self.speed_m_s > 4.5 and self.copter.airframe.level.real > 10)

    async def summary(self):
        async with asyncio.timeout(400):
            return await self.task


def actions(summary):
    return [(event["name"], event["action"]) for event in summary["events"]]


@contextlib.asynccontextmanager
async def card(folder, *overrides, daemon=True):
    flight = Card(folder, overrides)
    async with running(flight.aircraft.run()):
        if daemon:
            flight.start_daemon()
        yield flight
        if not flight.task.done():
            flight.supervisor.shut_down()
            await flight.summary()


class LabCard:
    """The lab scenario's drone and Motive."""

    def __init__(self, folder, overrides):
        config = load_config(
            find_scenario("survey-lab"), ["map.cell_m=0.02", "recording.frames=false", *overrides]
        )
        self.track, self.camera, self.out = Track(now()), BlankCamera(), folder
        self.stage = Stage(config, None, self.track.add)
        self.drone = getattr(self.stage.aircraft, "firmware", None) or self.stage.aircraft.copter
        self.daemon = Daemon(
            config,
            Hardware(make_vehicle(self.stage.config, self.stage.open_direct), self.camera, LaunchRecord()),
            folder,
        )
        self.supervisor = self.daemon.supervisor
        self.published = self.daemon.bus.subscribe(topics.ROUTE, topics.ESTIMATE, size=1_000_000)
        self.task = asyncio.create_task(self.daemon.run())

    waiting_for, reach, summary = Card.waiting_for, Card.reach, Card.summary

    def inject(self, kind, **details):
        self.stage.aircraft.inject(Fault(at_s=0, kind=kind, **details))

    def messages(self):
        return [message for _, message in self.published.drain()]


@contextlib.asynccontextmanager
async def lab_card(folder, *overrides):
    flight = LabCard(folder, overrides)
    async with running(*flight.stage.jobs()):
        yield flight
        if not flight.task.done():
            flight.supervisor.shut_down()
            await flight.summary()
