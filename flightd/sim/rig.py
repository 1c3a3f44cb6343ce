"""The scenarios, and the rigs that connect their stand-ins to a daemon."""

import asyncio
import logging
from pathlib import Path

import cv2

from drivers.links import make_link, udp_address
from drivers.tasks import together
from estimation.inputs import InputError
from estimation.state import Airframe, Frame
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.sim._faults.draw import with_random_faults
from flightd.sim._fleet import FleetRig
from flightd.sim._multirotor import Rig, make_camera
from flightd.sim._plane.rig import WingRig
from flightd.sim._stage import Stage
from flightd.sim._world import Site
from flightd.sim.settings import SCENARIOS

__all__ = ["FleetRig", "Rig", "WingRig", "find_scenario", "make_rig", "serve"]

_log = logging.getLogger(__name__)


def find_scenario(name: str) -> Path:
    """A built-in scenario's file, or the file named."""
    built_in = {path.stem: path for path in sorted(SCENARIOS.glob("*.toml"), key=lambda path: path.stem)}
    if name not in built_in and not Path(name).exists():
        raise InputError(f"{name}: no such scenario or file. The built-in ones are: {', '.join(built_in)}.")
    return built_in.get(name, Path(name))


def make_rig(config: Config, *, sockets: bool) -> Rig | WingRig | FleetRig:
    """The rig for the mission's kind of aircraft. A fleet with no endpoints is simulated whole."""
    if (
        (fleet := config.fleet)
        and fleet.peers
        and not fleet.reaches_out
        and config.mission.kind == "fleet_survey"
    ):
        return FleetRig(config, sockets=sockets)
    winged = MISSIONS[config.mission.kind].airframe is Airframe.FIXED_WING
    return WingRig(config, sockets=sockets) if winged else Rig(config, sockets=sockets)


async def serve(config: Config) -> None:
    """Run only the hardware, for ever, on real sockets and terminals."""
    config = with_random_faults(config)
    if config.leader_in_use is not None:
        raise InputError("--serve: it serves one aircraft, and a formation has two. Use --realtime.")
    if (camera := make_camera(config)) is not None:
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
