"""Runs one flight as a process: the loop, the signals, the last words and the exit status."""

import asyncio
import contextlib
import gc
import json
import logging
import signal
import sys
from pathlib import Path
from typing import Any

import typer
import uvloop

from drivers.ticks import SWITCH_S
from drivers.vehicle import CommandError
from flightd import __version__, topics
from flightd._service.systemd import Notifier
from flightd.cli import _logs
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.missions import MISSIONS
from flightd.recorder._files import new_run_folder
from flightd.sim import virtual_time
from flightd.supervisor import Supervisor
from flightd.topics import State

_log = logging.getLogger("flightd")

_STALLED_S = 0.5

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
    simulated = "sim" in (config.camera.source, config.vehicle.url)
    rig = None
    if simulated:
        from flightd.sim.rig import make_rig  # a real flight does not wait for the simulator to load

        rig = make_rig(config, sockets=not virtual)
    hardware = rig.hardware if rig else Hardware.from_config(config)
    listener = None
    if not virtual and config.web.address:
        from flightd.web.server import listen, serving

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
        gc.freeze()  # a full collection over Numba's and SciPy's objects would cost the loop several ticks
        sys.setswitchinterval(SWITCH_S)
        notifier = Notifier(None) if virtual else Notifier.from_environment()
        _handle_signals(daemon.supervisor, notifier)
        stack.callback(asyncio.create_task(_keep_notifying(daemon, notifier)).cancel)
        if virtual:
            asyncio.get_running_loop().call_later(config.sim.time_limit_s, daemon.supervisor.shut_down)
        summary, score = await rig.fly(daemon, folder) if rig else (await daemon.run(), None)
    return folder, summary, score


async def _keep_notifying(daemon: Daemon, notifier: Notifier) -> None:
    """Health is the control tick's alone: with no aircraft, the daemon is well, and waits for one."""
    supervisor, loop = daemon.supervisor, asyncio.get_running_loop()

    def healthy() -> bool:
        if supervisor.state is State.FINISHED:
            notifier.stopping()
            return False
        return loop.time() - supervisor.ticked_at < _STALLED_S

    def status() -> str:
        said = daemon.bus.latest(topics.SUPERVISOR)
        return (said and said.waiting_for) or supervisor.state

    await notifier.run(healthy, status)


def _handle_signals(supervisor: Supervisor, notifier: Notifier) -> None:
    def shut_down() -> None:
        notifier.stopping()
        supervisor.shut_down()

    def start() -> None:
        try:
            supervisor.command("start")
        except CommandError as error:
            _log.warning("Cannot start: %s", error)

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGUSR1, start)
    for stop in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if stop is not signal.SIGHUP or signal.getsignal(stop) is not signal.SIG_IGN:  # respect nohup
            loop.add_signal_handler(stop, shut_down)
