"""Connects the stand-ins to a daemon, and scores what it did."""

import asyncio
import contextlib
import logging
import math
import socket
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

import cv2

from drivers.links import Link, make_link
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import together
from estimation.inputs import InputError
from estimation.state import Frame
from flightd import topics
from flightd._files import write_atomically, write_json
from flightd._vehicles import make_vehicle
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.missions.survey.settings import SurveySettings
from flightd.sim._aircraft import Aircraft
from flightd.sim._camera import SimCamera
from flightd.sim._radio import DirectLink
from flightd.sim._score import score_survey
from flightd.sim._sitl import TruthTap
from flightd.sim._world import Site, Truth
from flightd.sim.settings import SCENARIOS
from flightd.supervisor import LaunchRecord
from flightd.topics import MappedFrame

__all__ = ["Rig", "find_scenario", "serve"]

_log = logging.getLogger(__name__)

_TRUTH_PERIOD_S = 0.1
_TRUTH_COLUMNS = "t_s,north_m,east_m,down_m,v_north_m_s,v_east_m_s,v_down_m_s,roll_deg,pitch_deg,yaw_deg"


def find_scenario(name: str) -> Path:
    """A built-in scenario's file, or the file named."""
    built_in = {path.stem: path for path in sorted(SCENARIOS.glob("*.toml"))}
    if name not in built_in and not Path(name).exists():
        raise InputError(f"{name}: no such scenario or file. The built-in ones are: {', '.join(built_in)}.")
    return built_in.get(name, Path(name))


class Rig:
    """The rendered camera on the stand-in aircraft or, if `vehicle.url` names a link, on ArduPilot SITL.

    Make it inside the event loop. In virtual time the stand-in needs `sockets=False`.
    """

    def __init__(self, config: Config, *, sockets: bool) -> None:
        self._config = config
        self._camera = SimCamera(config)
        self._started = asyncio.get_running_loop().time()
        self._track: list[Truth] = []
        self._site: Site | None = None
        self._aircraft: Aircraft | None = None
        self._port: Link | None = None
        self._tap: TruthTap | None = None
        if config.vehicle.url == "sim":
            self._place(Site(*config.sim.home_deg))
            link, launches = self._stand_in(sockets), LaunchRecord()
        else:
            assert isinstance(config.vehicle, MavlinkSettings)
            link = self._tap = TruthTap(make_link(config.vehicle.url, config.vehicle.baud), self._on_truth)
            launches = LaunchRecord.for_vehicle(config.vehicle.url)
            self._camera.problem = 'camera.source is "sim", which needs ArduPilot SITL: no SIM_STATE has come'
        self.hardware = Hardware(make_vehicle(config.vehicle, link), self._camera, launches)

    async def fly(self, daemon: Daemon, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """Run a daemon that was given this rig's hardware. Returns its summary and the score."""
        mapped = daemon.bus.subscribe(topics.MAPPED_FRAME, size=1_000_000)
        world = asyncio.create_task(together(*self._jobs()))
        world.add_done_callback(lambda _: daemon.supervisor.shut_down())
        try:
            summary = await daemon.run()
        finally:
            world.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await world

        score = {"outcome": summary["outcome"], "seed": self._config.sim.seed}
        if self._camera.sea is not None and self._site is not None:
            assert isinstance(self._config.mission, SurveySettings)
            frames = [frame.sequence for _, frame in mapped.drain() if isinstance(frame, MappedFrame)]
            footprints = [self._camera.lens.footprint(self._camera.taken[sequence]) for sequence in frames]
            score |= score_survey(
                folder, self._camera.sea, self._site, footprints, self._config.mission.height_m
            )
        write_json(folder / "score.json", score)
        write_atomically(
            folder / "truth.csv", "\n".join([_TRUTH_COLUMNS, *map(self._row, self._track), ""]).encode()
        )
        return summary, score

    def _stand_in(self, sockets: bool) -> Link:
        if not sockets:
            direct = DirectLink(lambda data: aircraft.uplink.send(data))
            aircraft = self._aircraft = Aircraft(self._config.sim, direct.deliver, self._on_truth)
            return direct
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self._port = make_link(f"tcpin:127.0.0.1:{port}")
        self._aircraft = Aircraft(self._config.sim, self._port.send, self._on_truth)
        return make_link(f"tcp:127.0.0.1:{port}")

    def _jobs(self) -> list[Coroutine[Any, Any, None]]:
        if self._aircraft is None:
            return [self._find_site()]
        return [self._aircraft.run(), *([self._port.run(self._aircraft.uplink.send)] if self._port else [])]

    async def _find_site(self) -> None:
        assert self._tap is not None
        await asyncio.to_thread(self._place, await asyncio.shield(self._tap.site))
        await asyncio.Event().wait()

    def _place(self, site: Site) -> None:
        self._site = site
        self._camera.place(site)

    def _on_truth(self, truth: Truth) -> None:
        self._camera.see(truth)
        if not self._track or truth.t - self._track[-1].t > _TRUTH_PERIOD_S - 1e-3:
            self._track.append(truth)

    def _row(self, truth: Truth) -> str:
        angles = map(math.degrees, truth.roll_pitch_yaw)
        values = truth.t - self._started, *truth.position_ned, *truth.velocity_ned, *angles
        return ",".join(f"{value:.3f}" for value in values)


async def serve(config: Config) -> None:
    """Run only the hardware, for ever: MAVLink on one link and the camera's MJPEG on another."""
    port, video = make_link(config.sim.serve_vehicle), make_link(config.sim.serve_camera)
    camera = SimCamera(config)
    camera.place(Site(*config.sim.home_deg))
    aircraft = Aircraft(config.sim, port.send, camera.see)

    def stream(frame: Frame) -> None:
        camera.taken.clear()  # nobody will score these
        video.send(cv2.imencode(".jpg", frame.bgr, (cv2.IMWRITE_JPEG_QUALITY, 90))[1].tobytes())

    async def announce() -> None:
        await asyncio.sleep(0.2)
        for key, link in (("serve_vehicle", port), ("serve_camera", video)):
            if link.problem is not None:
                raise InputError(f"sim.{key}: cannot open {link.name}: {link.problem}. Choose another.")
        _log.info("Serving the autopilot on %s and MJPEG on %s. Ctrl-C stops it.", port.name, video.name)

    await together(
        aircraft.run(),
        port.run(aircraft.uplink.send),
        video.run(lambda _: None),
        camera.run(stream),
        announce(),
    )
