"""Connects a multirotor's stand-ins to a daemon, and scores what it did."""

import asyncio
import cmath
import math
from functools import partial
from pathlib import Path
from typing import Any

from drivers.fleet.network import Network
from drivers.gamepad import Gamepad
from drivers.links import Link, make_link
from drivers.links._pool import pooled
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import together
from flightd import topics
from flightd._devices import make_config_camera, make_gamepad, make_network, make_vehicle
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.recorder._files import write_json
from flightd.sim._ardupilot.sitl import TruthTap
from flightd.sim._camera import SimCamera
from flightd.sim._faults.draw import with_random_faults
from flightd.sim._gamepad import ScriptedGamepad
from flightd.sim._referee.silence import against_silence
from flightd.sim._run import check_ground, fly_in, save
from flightd.sim._scenes.base import Run
from flightd.sim._score import clearances_m, score_estimates, score_fence, score_safety, score_tracking
from flightd.sim._site import site_deg
from flightd.sim._stage import Stage
from flightd.sim._world import OTHER_SEED, Site, Track, Truth, generator
from flightd.supervisor import LaunchRecord
from flightd.topics import Route

_SCORED = (
    topics.LAUNCH,
    topics.MAPPED_FRAME,
    topics.ROUTE,
    topics.ESTIMATE,
    topics.SUPERVISOR,
    topics.EVENT,
    topics.PHASE,
    topics.PAD,
    topics.TRACKS,
    topics.SUBJECT,
)


class Rig:
    """The rendered camera on a stand-in aircraft or, if `vehicle.url` names a link, on SITL.

    Make it inside the event loop. In virtual time it needs `sockets=False`. `network` replaces Zenoh, and
    `camera` the one that it would make. Unless `scored`, it remembers nothing, and is used through `run`.
    """

    def __init__(
        self,
        config: Config,
        *,
        sockets: bool,
        network: Network | None = None,
        camera: SimCamera | None = None,
        scored: bool = True,
    ) -> None:
        check_ground(config)
        config = with_random_faults(config)
        self._config, (own, east_m) = config, in_its_place(config)
        self._sockets, self._camera = sockets, camera or make_camera(config)
        self._track = Track(asyncio.get_running_loop().time())
        self._stage = stage = Stage(
            own, self._camera, self._track.add if scored else self._forget, east_m=east_m, refereed=scored
        )
        self._tap: TruthTap | None = None
        if sockets:
            stage.listen()
        if config.vehicle.url == "sim":
            if self._camera is not None and camera is None:
                self._camera.place(Site(*site_deg(config.sim)))
        else:
            assert isinstance(config.vehicle, MavlinkSettings) and self._camera is not None
            link = make_link(config.vehicle.url, config.vehicle.baud)
            self._tap = TruthTap(link, stage.see, servo_mount=config.vehicle.gimbal == "servo")
            self._camera.problem = (
                'camera.source is "sim", which needs SITL: no SIM_STATE, nor PX4\'s truth, has come'
            )
        self._network, self.gamepad = network, ScriptedGamepad(own.sim.faults)
        self.hardware = self.new_hardware()

    def new_hardware(self) -> Hardware:
        """With new drivers, for another flight."""
        config, stage = self._config, self._stage

        def open_link(url: str) -> Link:
            if self._tap is not None and url == config.vehicle.url:
                return pooled(url, self._tap)
            return make_link(url) if self._sockets else pooled(url, stage.open_direct(url))

        rendered = self._camera if stage.config.camera.source == "sim" else None
        scripted = config.gamepad is not None and config.gamepad.device == "sim"
        return Hardware(
            make_vehicle(stage.config, open_link),
            rendered or make_config_camera(stage.config, open_link),
            LaunchRecord() if self._tap is None else LaunchRecord.for_vehicle(config.vehicle.url),
            Gamepad(self.gamepad) if scripted else make_gamepad(config),
            network=self._network or make_network(config),
            run_job=stage.computer.run_job,
        )

    async def run(self) -> None:
        """Only the world, for daemons that someone else runs."""
        await together(*self._stage.jobs(), self._find_site())

    async def fly(self, daemon: Daemon, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """Run a daemon that was given this rig's hardware. Returns its summary and the score."""
        summary, score, _ = await self.fly_watched(daemon, folder)
        if not self._sockets:
            score = against_silence(score, self._config, partial(Rig, sockets=False))
            write_json(folder / "score.json", score)
        return summary, score

    async def fly_watched(self, daemon: Daemon, folder: Path) -> tuple[dict[str, Any], dict[str, Any], Run]:
        """As `fly`, with what the score was made from. Nothing is judged against silence."""
        camera = self._camera
        published = daemon.bus.subscribe(*_SCORED, *(camera.scene.scored if camera else ()), size=1_000_000)
        people = [camera.scene.attend(daemon.bus, camera.taken)] if camera else []
        summary = await fly_in(daemon, self._stage, self._find_site(), *people, to_the_end=not self._sockets)

        score = {"outcome": summary["outcome"], "seed": self._config.sim.seed}
        messages = [message for _, message in published.drain()]
        run = Run(folder, self._track, self._camera.taken if self._camera else {}, messages)
        if self._camera is not None:
            score |= self._camera.scene.score(run)
        shared = self._config.mission.kind == "fleet_survey"  # its routes are in another frame than the truth
        if self._config.mission.kind == "survey" or (run.all(Route) and not shared):
            score |= score_tracking(self._track, messages)
        on_sitl = self._tap is not None and self._tap.site.done()
        site = self._tap.site.result() if self._tap and on_sitl else Site(*site_deg(self._config.sim))
        clearance_m = clearances_m(self._track, self._config, site)
        score |= score_fence(self._track, self._config, clearance_m)
        if self._config.mocap_in_use is not None:
            score |= score_estimates(self._track, messages)
        score |= score_safety(
            self._stage.referee, run, clearance_m, summary["outcome"], **self._surroundings()
        )
        save(folder, score, self._track)
        return summary, score, run

    def _forget(self, truth: Truth) -> None:
        if self._camera is not None:
            self._camera.taken.clear()

    def _surroundings(self) -> dict[str, Any]:
        if self._camera is None or not len(self._track.times()):
            return {}
        scene = self._camera.scene
        return {"people_m": scene.apart_m(self._track), "pad": scene.pad_along(self._track)}

    async def _find_site(self) -> None:
        if self._tap is not None and self._camera is not None:
            await asyncio.to_thread(self._camera.place, await asyncio.shield(self._tap.site))


def make_camera(config: Config) -> SimCamera | None:
    return camera_in_its_place(config) if config.camera.source == "sim" else None


def camera_in_its_place(config: Config) -> SimCamera:
    """With the errors of its own aircraft, over the scene that the whole fleet sees."""
    return SimCamera(in_its_place(config)[0], world=config)


def in_its_place(config: Config) -> tuple[Config, float]:
    """One of a fleet stands in a row with the others, in their wind, with errors and faults of its own.

    Also returns how far east of `sim.home_deg` that is.
    """
    fleet, sim = config.fleet, config.sim
    if fleet is None or not fleet.aircraft or config.vehicle.url != "sim":
        return config, 0.0
    rank = fleet.aircraft.index(fleet.name)
    east_m = rank * sim.fleet.spacing_m
    from_deg = math.degrees(cmath.phase(-sim.wind.blowing(generator(sim.seed, "wind"))))
    own = {
        "seed": sim.seed + rank * OTHER_SEED,
        "home_deg": Site(*site_deg(sim)).to_degrees(0.0, east_m),
        "wind": sim.wind.model_copy(update={"from_deg": from_deg}),
        "faults": tuple(fault for fault in sim.faults if fault.aircraft in (None, fleet.name)),
    }
    return config.model_copy(update={"sim": sim.model_copy(update=own)}), east_m
