"""Flight cards for planes: a built-in scenario, through the whole daemon."""

import asyncio
import contextlib
import importlib.util
import os

import pytest

from flightd import topics
from flightd.config import load_config
from flightd.daemon import Daemon
from flightd.sim import virtual_time
from flightd.sim.rig import WingRig, find_scenario
from flightd.sim.settings import Fault
from tests.support.tools import until

# Where CI is set the tests run all the same, and fail with the install command.
needs_jsbsim = pytest.mark.skipif(
    not (importlib.util.find_spec("jsbsim") or os.environ.get("CI")), reason="JSBSim is not installed"
)

ON_THE_CIRCLE = "sim.trainer.start={north_m=100, heading_deg=90}"


class PlaneCard:
    def __init__(self, folder, scenario, overrides):
        folder.mkdir(exist_ok=True)
        config = load_config(find_scenario(scenario), ["recording.frames=false", *overrides], simulated=True)
        self.rig = WingRig(config, sockets=False)
        self.daemon = Daemon(config, self.rig.hardware, folder)
        self.supervisor, self.bus = self.daemon.supervisor, self.daemon.bus
        self.aircraft = self.rig._stage.aircraft
        self.plane = self.aircraft.plane
        self.task = asyncio.create_task(self.rig.fly(self.daemon, folder))

    @property
    def phase(self):
        status = self.bus.latest(topics.FORMATION)
        return status and status.phase

    def inject(self, kind, **details):
        self.aircraft.inject(Fault(at_s=0, kind=kind, **details))

    async def reach(self, state, within_s=60.0):
        await until(lambda: self.supervisor.state is state, within_s)

    async def result(self):
        """The summary and the score."""
        async with asyncio.timeout(1200):
            return await self.task


@contextlib.asynccontextmanager
async def plane_card(folder, scenario, *overrides):
    flight = PlaneCard(folder, scenario, overrides)
    yield flight
    flight.supervisor.shut_down()
    await flight.result()


def scored(folder, scenario, *overrides):
    async def fly():
        return (await PlaneCard(folder, scenario, overrides).result())[1]

    return virtual_time.run(fly())
