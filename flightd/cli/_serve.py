"""Runs flight after flight as a process."""

import asyncio
import contextlib
import json
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

import typer
import uvloop

from drivers.tasks import beside
from flightd import __version__
from flightd._service.choices import Choices
from flightd._service.lenses import Lenses
from flightd._service.service import Ended, Service
from flightd._service.systemd import Notifier
from flightd._tools.report import make_report
from flightd.cli import _logs, _process
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.web._app import showing
from flightd.web._front import Front
from flightd.web._ground._sources import check_ground
from flightd.web.server import listen

_log = logging.getLogger("flightd")


def serve(config: Config, path: Path, root: Path) -> None:
    """Exits with 1 only if it is stopped during a flight, which is then not completed."""
    ended = uvloop.run(_serve(config, path, root))
    if ended is not None and ended.summary["outcome"] != "completed":
        raise typer.Exit(1)


async def _serve(config: Config, path: Path, root: Path) -> Ended | None:
    lenses = Lenses(config, path)
    config = lenses.first_config()
    make_hardware: Callable[[Config], Hardware] = Hardware.from_config
    world = []
    if config._simulated:
        from flightd.sim.rig import lasting_rig  # a real flight does not wait for the simulator to load

        rig = lasting_rig(config, sockets=True)
        make_hardware, world = (lambda config: rig.new_hardware()), [rig.run]

    choices = Choices.for_config(config, path)
    lenses.on_change = choices.use_camera
    service = Service(choices, make_hardware, root, _logged)
    service.on_ended = _tell
    check_ground(config)
    listener, notifier = listen(config.web), Notifier.from_environment()
    first: asyncio.Future[Front] = asyncio.get_running_loop().create_future()

    def on_standby(daemon: Daemon, folder: Path) -> None:
        if first.done():
            first.result().show(daemon, folder)
        else:
            _process.settle()
            first.set_result(Front(daemon, folder, service))

    async def show() -> None:
        front = await first
        page = listener and showing(front, listener, service.flights, make_report, lenses)
        async with page or contextlib.nullcontext():
            await _process.keep_notifying(lambda: front.daemon, notifier, lasting=True)

    service.on_standby = on_standby
    _process.handle_signals(lambda: service.daemon, service.shut_down, notifier)
    _log.info("flightd %s: serving %s, into %s", __version__, config.vehicle.url, root)
    return await beside(service.run(), show(), *(run() for run in world))


@contextlib.contextmanager
def _logged(folder: Path) -> Iterator[None]:
    with _logs.during_run(folder):
        _log.info("Standing by for flight %s", folder.name)
        yield


def _tell(ended: Ended) -> None:
    _log.info("Flight %s: %s", ended.folder.name, ended.summary["outcome"])
    with contextlib.suppress(OSError):  # whoever was reading has gone, and the flying goes on
        print(json.dumps({"name": ended.folder.name} | ended.summary), flush=True)
