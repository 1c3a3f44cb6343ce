"""Runs one flight as a process: the loop, the signals, the last words and the exit status."""

import asyncio
import contextlib
import json
import logging
import sys
from pathlib import Path
from typing import Any

import typer
import uvloop

from flightd import __version__
from flightd._service.systemd import Notifier
from flightd.cli import _logs, _process
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.missions import MISSIONS
from flightd.recorder._files import new_run_folder
from flightd.sim import virtual_time

_log = logging.getLogger("flightd")

_Report = dict[str, Any]


def fly(config: Config, out: Path | None, *, virtual: bool) -> None:
    flight = _fly(config, out, virtual)
    report(*(virtual_time.run(flight) if virtual else uvloop.run(flight)))


def report(folder: Path, summary: _Report, score: _Report | None = None) -> None:
    """Print the result, and exit with 1 unless the job was completed."""
    print(json.dumps(score or summary), flush=True)
    lines = ["", *MISSIONS[summary.get("mission", "survey")].describe(summary, score or {})]
    if left := summary.get("left_fence"):
        lines.append(f"It left its fence: the aircraft was {left}.")
    elif summary.get("may_have_left_fence"):
        lines.append("It may have left its fence: it came nearer than its position could be trusted.")
    picture = folder / "map.png"
    log = folder / "flightd.log"
    lines.append(
        f"Map: {picture}" if picture.exists() else f"Log: {log}" if log.exists() else f"Results: {folder}"
    )
    print(_logs.printable("\n".join(lines)), file=sys.stderr)
    if summary["outcome"] != "completed":
        raise typer.Exit(1)


async def _fly(config: Config, out: Path | None, virtual: bool) -> tuple[Path, _Report, _Report | None]:
    rig = None
    if config._simulated:
        from flightd.sim.rig import make_rig  # a real flight does not wait for the simulator to load

        rig = make_rig(config, sockets=not virtual)
    hardware = rig.hardware if rig else Hardware.from_config(config)
    listener = None
    if not virtual and config.web.address:
        from flightd.web._ground._sources import check_ground
        from flightd.web.server import listen, serving

        check_ground(config)
        listener = listen(config.web)
    folder = new_run_folder(out)
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(_logs.during_run(folder))
        _log.info(
            "flightd %s: %s on %s, into %s", __version__, config.mission.kind, config.vehicle.url, folder
        )
        daemon = Daemon(config, hardware, folder)
        if listener is not None:
            await stack.enter_async_context(serving(daemon, folder, listener))
        _process.settle()
        notifier = Notifier(None) if virtual else Notifier.from_environment()
        _process.handle_signals(lambda: daemon, daemon.supervisor.shut_down, notifier)
        notifying = asyncio.create_task(_process.keep_notifying(lambda: daemon, notifier, lasting=False))
        stack.callback(notifying.cancel)
        if virtual:
            asyncio.get_running_loop().call_later(config.sim.time_limit_s, daemon.supervisor.shut_down)
        summary, score = await rig.fly(daemon, folder) if rig else (await daemon.run(), None)
    return folder, summary, score
