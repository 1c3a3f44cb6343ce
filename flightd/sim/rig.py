"""Connects the stand-ins to a daemon, and scores what it did."""

import asyncio
import logging
from pathlib import Path
from typing import Any

import cv2

from drivers.gamepad import Gamepad
from drivers.links import Link, make_link, udp_address
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import together
from estimation.inputs import InputError
from estimation.state import Airframe, Frame
from flightd import topics
from flightd._vehicles import make_config_camera, make_gamepad, make_vehicle
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.missions import MISSIONS
from flightd.sim._ardupilot.sitl import TruthTap
from flightd.sim._camera import SimCamera
from flightd.sim._gamepad import ScriptedGamepad
from flightd.sim._plane.rig import WingRig
from flightd.sim._run import fly_in, save
from flightd.sim._scenes.base import Run
from flightd.sim._score import score_estimates, score_fence, score_tracking
from flightd.sim._stage import Stage
from flightd.sim._world import Site, Track
from flightd.sim.settings import SCENARIOS
from flightd.supervisor import LaunchRecord
from flightd.topics import Route

__all__ = ["Rig", "WingRig", "find_scenario", "make_rig", "serve"]

_log = logging.getLogger(__name__)

_SCORED = (
    topics.MAPPED_FRAME,
    topics.ROUTE,
    topics.ESTIMATE,
    topics.SUPERVISOR,
    topics.PAD,
    topics.TRACKS,
    topics.SUBJECT,
)


def find_scenario(name: str) -> Path:
    """A built-in scenario's file, or the file named."""
    built_in = {path.stem: path for path in sorted(SCENARIOS.glob("*.toml"), key=lambda path: path.stem)}
    if name not in built_in and not Path(name).exists():
        raise InputError(f"{name}: no such scenario or file. The built-in ones are: {', '.join(built_in)}.")
    return built_in.get(name, Path(name))


class Rig:
    """The rendered camera on a stand-in aircraft or, if `vehicle.url` names a link, on ArduPilot SITL.

    Make it inside the event loop. In virtual time it needs `sockets=False`.
    """

    def __init__(self, config: Config, *, sockets: bool) -> None:
        self._config, self._camera = config, _make_camera(config)
        self._track = Track(asyncio.get_running_loop().time())
        self._stage = stage = Stage(config, self._camera, self._track.add)
        self._tap: TruthTap | None = None
        if sockets:
            stage.listen()
        if config.vehicle.url == "sim":
            if self._camera is not None:
                self._camera.place(Site(*config.sim.home_deg))
            launches = LaunchRecord()
        else:
            assert isinstance(config.vehicle, MavlinkSettings) and self._camera is not None
            self._tap = TruthTap(make_link(config.vehicle.url, config.vehicle.baud), stage.see)
            self._camera.problem = 'camera.source is "sim", which needs ArduPilot SITL: no SIM_STATE has come'
            launches = LaunchRecord.for_vehicle(config.vehicle.url)

        def open_link(url: str) -> Link:
            if self._tap is not None and url == config.vehicle.url:
                return self._tap
            return make_link(url) if sockets else stage.open_direct(url)

        rendered = self._camera if stage.config.camera.source == "sim" else None
        scripted = config.gamepad is not None and config.gamepad.device == "sim"
        self.gamepad = ScriptedGamepad(config.sim.faults)
        self.hardware = Hardware(
            make_vehicle(stage.config, open_link),
            rendered or make_config_camera(stage.config, open_link),
            launches,
            Gamepad(self.gamepad) if scripted else make_gamepad(config),
        )

    async def fly(self, daemon: Daemon, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """Run a daemon that was given this rig's hardware. Returns its summary and the score."""
        published = daemon.bus.subscribe(*_SCORED, size=1_000_000)
        summary = await fly_in(daemon, *self._stage.jobs(), self._find_site())

        score = {"outcome": summary["outcome"], "seed": self._config.sim.seed}
        messages = [message for _, message in published.drain()]
        if self._camera is not None:
            score |= self._camera.scene.score(Run(folder, self._track, self._camera.taken, messages))
        if any(isinstance(message, Route) for message in messages) or self._config.mission.kind == "survey":
            score |= score_tracking(self._track, messages)
        on_sitl = self._tap is not None and self._tap.site.done()
        site = self._tap.site.result() if self._tap and on_sitl else Site(*self._config.sim.home_deg)
        score |= score_fence(self._track, self._config, site)
        if self._config.mocap_in_use is not None:
            score |= score_estimates(self._track, messages)
        save(folder, score, self._track)
        return summary, score

    async def _find_site(self) -> None:
        if self._tap is not None and self._camera is not None:
            await asyncio.to_thread(self._camera.place, await asyncio.shield(self._tap.site))


def make_rig(config: Config, *, sockets: bool) -> Rig | WingRig:
    """The rig for the mission's kind of aircraft."""
    winged = MISSIONS[config.mission.kind].airframe is Airframe.FIXED_WING
    return WingRig(config, sockets=sockets) if winged else Rig(config, sockets=sockets)


async def serve(config: Config) -> None:
    """Run only the hardware, for ever, on real sockets and terminals."""
    if config.leader_in_use is not None:
        raise InputError("--serve: it serves one aircraft, and a formation has two. Use --realtime.")
    if (camera := _make_camera(config)) is not None:
        camera.place(Site(*config.sim.home_deg))
    taken = camera.taken if camera else {}
    stage = Stage(config, camera, lambda truth: taken.clear(), serving=True)  # nobody will score them
    servers, jobs = stage.listen(), stage.jobs()
    if (
        camera is not None and stage.config.camera.source == "sim"
    ):  # the aircraft carries no video, so it is served apart
        video = make_link("tcpin:{}:{}".format(*udp_address(config.sim.serve_camera, 5600)))

        def stream(frame: Frame) -> None:
            video.send(cv2.imencode(".jpg", frame.bgr, (cv2.IMWRITE_JPEG_QUALITY, 90))[1].tobytes())

        servers.append(video)
        jobs += [video.run(lambda reply: None), camera.run(stream)]

    async def announce() -> None:
        await asyncio.sleep(0.2)
        for link in servers:
            if link.problem is not None:
                raise InputError(f"sim: cannot serve on {link.name}: {link.problem}. Change the serve_ keys.")
        _log.info("Serving on %s. Ctrl-C stops it.", ", ".join(link.name for link in servers))

    await together(*jobs, announce())


def _make_camera(config: Config) -> SimCamera | None:
    return SimCamera(config) if config.camera.source == "sim" else None
