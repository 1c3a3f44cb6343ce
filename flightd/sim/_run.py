"""What every rig does around a daemon's run."""

import asyncio
import logging
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from drivers.tasks import beside
from estimation.inputs import InputError
from flightd._files import write_atomically, write_json
from flightd.config import Config
from flightd.daemon import Daemon
from flightd.sim._conditions import milder_than_field
from flightd.sim._stage import Stage
from flightd.sim._world import Track
from flightd.topics import State

_log = logging.getLogger(__name__)

_AFTER_DEATH_S = 30.0  # for the aircraft to come to rest
_PATIENCE_S = 60.0

_Job = Coroutine[Any, Any, None]


def check_ground(config: Config) -> None:
    """Raise `InputError` for a `sim.ground` that no camera would show."""
    if config.sim.ground is not None and (config.camera.source != "sim" or config.leader_in_use):
        raise InputError(
            f"sim.ground: {config.sim.ground}: this {config.mission.kind} mission has no simulated camera "
            "that sees the ground. Remove the key, and place the flight with sim.home_deg."
        )


def warn_of_mild_keys(config: Config) -> None:
    """A key in a scenario's file wins over the conditions, which whoever chose them may not know."""
    if config.sim.conditions == "field" and (keys := milder_than_field(config.sim)):
        _log.warning("Set milder than field conditions: %s", ", ".join(keys))


async def fly_in(daemon: Daemon, stage: Stage, *jobs: _Job) -> dict[str, Any]:
    """Run the daemon on its stage, beside any more jobs. Returns the summary."""
    warn_of_mild_keys(daemon.config)
    operator = [_lose_patience(daemon)] if daemon.config.sim.random_faults else []
    with stage.computer.afflicting():
        return await beside(_live(daemon, stage), *stage.jobs(), *jobs, *operator)


def save(folder: Path, score: dict[str, Any], track: Track) -> None:
    write_json(folder / "score.json", score)
    write_atomically(folder / "truth.csv", track.as_csv().encode())


async def _live(daemon: Daemon, stage: Stage) -> dict[str, Any]:
    try:
        async with asyncio.timeout_at(stage.computer.dies_at) as life:
            summary = await daemon.run()
    except TimeoutError:
        if not life.expired():
            raise
        await asyncio.sleep(_AFTER_DEATH_S)
        return {"outcome": "killed", "mission": daemon.config.mission.kind}
    if stage.referee is not None:
        stage.referee.finish()
    return summary


async def _lose_patience(daemon: Daemon) -> None:
    """A random fault can leave the daemon rightly waiting for a person, who in the end stops it."""
    waited_s = -daemon.config.sim.random_within_s
    while waited_s < _PATIENCE_S:
        await asyncio.sleep(1.0)
        waiting = daemon.supervisor.state in (State.STANDBY, State.RELEASED)
        waited_s = waited_s + 1 if waiting or waited_s < 0 else 0.0
    daemon.supervisor.shut_down()
