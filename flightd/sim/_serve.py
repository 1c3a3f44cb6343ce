"""Only the hardware, on real sockets and terminals, for a daemon in another process."""

import asyncio
import logging
import tempfile
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

import cv2

from drivers.links import Link, make_link, udp_address
from drivers.tasks import together
from estimation.inputs import InputError
from estimation.state import Frame
from flightd.config import Config
from flightd.sim._camera import Shutter
from flightd.sim._faults.draw import with_random_faults
from flightd.sim._multirotor import make_camera
from flightd.sim._plane.air import Air
from flightd.sim._plane.leader import Leader, centre_of
from flightd.sim._plane.lights import LedCamera
from flightd.sim._run import check_ground, warn_of_mild_keys
from flightd.sim._site import site_deg
from flightd.sim._stage import Stage
from flightd.sim._world import Site, Truth

_log = logging.getLogger(__name__)

_Jobs = list[Coroutine[Any, Any, None]]


async def serve(config: Config) -> None:
    """Run only the hardware, for ever."""
    check_ground(config)
    warn_of_mild_keys(config)
    config = with_random_faults(config)
    with tempfile.TemporaryDirectory() as folder:
        servers, jobs = _formation(config, Path(folder)) if config.leader_in_use else _alone(config)
        await together(*jobs, _announce(servers))


def _alone(config: Config) -> tuple[list[Link], _Jobs]:
    if (camera := make_camera(config)) is not None:
        camera.place(Site(*site_deg(config.sim)))
    taken = camera.taken if camera else {}
    stage = Stage(config, camera, lambda truth: taken.clear(), serving=True)  # nobody will score them
    servers, jobs = stage.listen(), stage.jobs()
    if camera is None or stage.config.camera.source != "sim":  # an AR.Drone carries its own video
        return servers, jobs
    video = _server(config.sim.serve_camera, 5600)
    return [*servers, video], [*jobs, _stream(camera, video)]


def _formation(config: Config, leader_folder: Path) -> tuple[list[Link], _Jobs]:
    assert config.leader is not None
    sim, air, camera = config.sim, Air(config.sim), LedCamera(config, config.leader.leds_frd_m)

    def see(truth: Truth) -> None:
        camera.taken.clear()
        camera.see(truth)

    stage = Stage(config, None, see, serving=True, air=air)
    leader = Leader(config, centre_of(config, Site(*site_deg(sim))), air, camera.see_leader)
    video, radio = _server(sim.serve_camera, 5600), _server(sim.serve_leader, 5770)
    relay = leader.link.run(radio.send), radio.run(leader.link.send)
    return [*stage.listen(), video, radio], [
        *stage.jobs(),
        leader.run(leader_folder),
        *relay,
        _stream(camera, video),
    ]


def _server(address: str, usual_port: int) -> Link:
    return make_link("tcpin:{}:{}".format(*udp_address(address, usual_port)))


async def _stream(camera: Shutter, video: Link) -> None:
    def send(frame: Frame) -> None:
        video.send(cv2.imencode(".jpg", frame.bgr, (cv2.IMWRITE_JPEG_QUALITY, 90))[1].tobytes())

    await together(video.run(lambda reply: None), camera.run(send))


async def _announce(servers: list[Link]) -> None:
    await asyncio.sleep(0.2)
    for link in servers:
        if link.problem is not None:
            raise InputError(f"sim: cannot serve on {link.name}: {link.problem}. Change the serve_ keys.")
    _log.info("Serving on %s. Ctrl-C stops it.", ", ".join(link.name for link in servers))
