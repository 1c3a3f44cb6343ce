"""What every rig does around a daemon's run."""

import asyncio
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from drivers.tasks import beside
from flightd._files import write_atomically, write_json
from flightd.daemon import Daemon
from flightd.sim._stage import Stage
from flightd.sim._world import Track
from flightd.topics import State

_AFTER_DEATH_S = 30.0  # for the aircraft to come to rest
_PATIENCE_S = 60.0

_Job = Coroutine[Any, Any, None]


async def fly_in(daemon: Daemon, stage: Stage, *jobs: _Job) -> dict[str, Any]:
    """Run the daemon on its stage, beside any more jobs. Returns the summary."""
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
