"""The simulated leader: another stand-in, flown round its circle by another flightd."""

import asyncio
import contextlib
from collections.abc import Callable
from pathlib import Path

from drivers.cameras import make_camera
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import beside, together
from drivers.vehicle import CommandError
from flightd._tables.sim.plane import Start
from flightd._tables.wing import WingSettings
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.missions._wing import WingMissionSettings
from flightd.missions.circle import CircleMissionSettings
from flightd.recorder._journal import SPEAKER
from flightd.sim._plane.air import Air
from flightd.sim._radio import DirectLink, Port
from flightd.sim._stage import Stage
from flightd.sim._world import OTHER_SEED, Site, Truth
from flightd.supervisor import LaunchRecord


async def give_the_word(daemon: Daemon, config: Config) -> None:
    """No daemon starts by itself on an aircraft that is flying, so there `auto` brings an operator."""
    while config.sim.trainer.start is not None and config.mission.start == "auto":
        await asyncio.sleep(0.1)
        with contextlib.suppress(CommandError):
            daemon.supervisor.command("start")
            return


def centre_of(config: Config, site: Site) -> tuple[float, float]:
    plan = config.mission
    assert isinstance(plan, WingMissionSettings)
    if plan.centre_deg is None:
        return plan.centre_m or (0.0, 0.0)
    north, east = site.to_ne(*plan.centre_deg).tolist()
    return north, east


class Leader:
    """Its daemon forwards the autopilot's packets over a radio, whose far end is `link`."""

    def __init__(
        self, follower: Config, centre_ne: tuple[float, float], air: Air, on_truth: Callable[[Truth], None]
    ) -> None:
        self._faults, self._config = follower.sim.faults, _leader_config(follower, centre_ne)
        self._stage = Stage(self._config, None, on_truth, air=air)
        self._radio = Port(
            follower.sim.leader_radio, follower.sim.seed, "leader", lambda data: near.deliver(data)
        )
        near, self.link = DirectLink(self._radio.down.send), DirectLink(self._radio.up.send)
        self._radio.deliver = self.link.deliver
        vehicle = self._stage.config.vehicle
        assert isinstance(vehicle, MavlinkSettings)
        self._vehicle = MavlinkVehicle(self._stage.open_direct(vehicle.url), vehicle, [near])

    async def run(self, folder: Path) -> None:
        """For ever: the aircraft flies on when its daemon has finished."""
        SPEAKER.set("leader")
        hardware = Hardware(self._vehicle, make_camera(self._config.camera), LaunchRecord())
        daemon = Daemon(self._config, hardware, folder)
        self._schedule_faults(daemon)
        await together(*self._stage.jobs(), self._lead(daemon))

    async def _lead(self, daemon: Daemon) -> None:
        await beside(daemon.run(), give_the_word(daemon, self._config))

    def _schedule_faults(self, daemon: Daemon) -> None:
        later = asyncio.get_running_loop().call_later
        for fault in self._faults:
            if fault.kind == "leader_outage":
                later(fault.at_s, setattr, self._radio.down, "cut", True)
                later(fault.at_s + fault.for_s, setattr, self._radio.down, "cut", False)
            elif fault.kind == "leader_returns":
                later(fault.at_s, daemon.supervisor.shut_down)


def _leader_config(follower: Config, centre_ne: tuple[float, float]) -> Config:
    plan, sim = follower.mission, follower.sim
    assert isinstance(plan, WingMissionSettings)
    circle = plan.model_dump(include=set(WingMissionSettings.model_fields) - {"kind", "start", "duration_s"})
    on_circle = Start(
        north_m=centre_ne[0] + plan.radius_m,
        east_m=centre_ne[1],
        height_m=plan.height_m,
        heading_deg=90.0 if plan.direction == "clockwise" else -90.0,
    )
    trainer = sim.leader.model_copy(update={"start": sim.leader.start or on_circle})
    return follower.model_copy(
        update={
            "vehicle": MavlinkSettings(url="sim"),
            "camera": follower.camera.model_copy(update={"source": "none"}),
            "mission": CircleMissionSettings(start="auto", **circle),
            "wing": WingSettings(),
            "leader": None,
            "sim": sim.model_copy(update={"seed": sim.seed + OTHER_SEED, "trainer": trainer, "faults": ()}),
        }
    )
