"""Several flights in turn on one simulated aircraft, over one scene."""

import asyncio
import contextlib

from flightd import topics
from flightd._devices import make_vehicle
from flightd.config import load_config, revised_config
from flightd.daemon import Daemon, Hardware
from flightd.missions.survey.mission import Survey
from flightd.sim._camera import SimCamera
from flightd.sim._multicopter import POSITION_S
from flightd.sim._scenes.survey import union
from flightd.sim._site import site_deg
from flightd.sim._stage import Stage
from flightd.sim._world import Site
from flightd.sim.settings import Fault
from flightd.supervisor import LaunchRecord
from tests.support.tools import running, until


class Relay:
    def __init__(self, folder, scenario, overrides):
        overrides = ["recording.frames=false", "map.mosaic=false", *overrides]
        self.folder, self.config = folder, load_config(scenario, overrides, simulated=True)
        self.camera = SimCamera(self.config)
        self.camera.place(Site(*site_deg(self.config.sim)))
        self.stage = Stage(self.config, self.camera, lambda truth: None)
        self.aircraft, self.scene = self.stage.aircraft, self.camera.scene
        self.seen = []  # for each flight, the ground that its mapped frames really showed

    def inject(self, kind, **details):
        self.aircraft.inject(Fault(at_s=0, kind=kind, **details))

    async def fly(self, name, flat_after_s=None, on_the_way_home=lambda out: None):
        """The summary. The battery runs low when it has flown its route for `flat_after_s`."""
        (out := self.folder / name).mkdir()
        vehicle = make_vehicle(self.stage.config, self.stage.open_direct)
        daemon = Daemon(self.config, Hardware(vehicle, self.camera, LaunchRecord()), out)
        mapped = daemon.bus.subscribe(topics.MAPPED_FRAME, size=1_000_000)

        async def run_flat():
            await until(lambda: daemon.bus.latest(topics.ROUTE), 400)
            await asyncio.sleep(flat_after_s)
            self.inject("battery", remaining=0.2)
            await asyncio.sleep(5)
            on_the_way_home(out)

        async with running(*([run_flat()] if flat_after_s else [])), asyncio.timeout(900):
            summary = await daemon.run()
        taken = (self.camera.taken[frame.sequence] for _, frame in mapped.drain())
        self.seen.append(union([self.camera.lens.footprint(truth) for truth in taken]))
        self.follow(out)
        return summary

    def follow(self, folder):
        self.config = revised_config(self.config, mission=Survey.sequel(self.config.mission, folder))

    async def change_battery(self, at):
        """Carried to `at`, which is north + east * j of the site, and switched on again."""
        self.aircraft.airframe.level = at
        self.inject("battery", remaining=1.0)
        self.inject("reboot")
        await asyncio.sleep(POSITION_S)

    def score(self, name):
        return self.scene.score_folder(self.folder / name, union(self.seen))


@contextlib.asynccontextmanager
async def relay(folder, scenario, *overrides):
    flights = Relay(folder, scenario, overrides)
    async with running(*flights.stage.jobs()):
        yield flights
