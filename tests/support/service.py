"""`flightd serve` on the stand-ins, in virtual time."""

import asyncio
import contextlib
from dataclasses import replace

from flightd import topics
from flightd._service.choices import Choices
from flightd._service.service import Service
from flightd.config import load_config
from flightd.sim.rig import find_scenario, lasting_rig
from flightd.sim.settings import Fault
from flightd.supervisor import LaunchRecord
from tests.support.tools import running, until

HOP = "fence={}", "mission.points_m=[[4, 0, 3]]", "sim.parameters={RTL_LOIT_TIME=0, RTL_ALT=300}"


class Field:
    def __init__(self, folder, scenario, overrides):
        self.config = load_config(find_scenario(scenario), overrides, simulated=True)
        self.rig, self.root, self.ended = lasting_rig(self.config, sockets=False), folder / "runs", []
        self.aircraft = self.rig._stage.aircraft
        self.launches = LaunchRecord()  # one that remembers would hide a later flight's start by itself
        self._state = folder / "state/choices.json"

    def start(self):
        choices = Choices(self.config, self._state)
        self.service = Service(
            choices, lambda _: replace(self.rig.new_hardware(), launches=self.launches), self.root
        )
        self.service.on_ended = lambda ended: self.ended.append(ended.summary["outcome"])
        self._task = asyncio.create_task(self.service.run())

    async def stop(self):
        self.service.shut_down()
        self.interrupted = await self._task

    async def restart(self):
        """As a new process would, beside the same aircraft."""
        await self.stop()
        self.start()

    @property
    def said(self):
        return self.service.daemon and self.service.daemon.bus.latest(topics.SUPERVISOR)

    def folders(self):
        return sorted(self.root.iterdir(), key=lambda folder: (len(folder.name), folder.name))

    def inject(self, kind, **details):
        self.aircraft.inject(Fault(at_s=0, kind=kind, **details))

    def change_battery(self):
        self.inject("battery", remaining=1.0)
        self.inject("reboot")

    async def ready(self):
        await until(lambda: self.said and self.said.ready, 90)

    async def landed(self):
        count = len(self.ended)
        await until(lambda: len(self.ended) > count, 400)
        return self.service.last

    async def fly(self):
        await self.ready()
        self.service.daemon.supervisor.command("start")
        return await self.landed()


@contextlib.asynccontextmanager
async def serving(folder, scenario, *overrides):
    field = Field(folder, scenario, overrides)
    async with running(field.rig.run()):
        field.start()
        yield field
        await field.stop()
