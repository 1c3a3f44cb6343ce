"""What every rig does around a daemon's run."""

import asyncio
import logging
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from drivers.tasks import beside, until
from estimation.inputs import InputError
from flightd._tables.sim.conditions import milder_than_field
from flightd.config import Config
from flightd.daemon import Daemon
from flightd.recorder._files import write_atomically, write_json
from flightd.sim._faults.operator import give_orders, lose_patience
from flightd.sim._stage import Stage
from flightd.sim._stand_in import StandIn
from flightd.sim._world import Track

_log = logging.getLogger(__name__)

_LEFT_ALONE_S, _COMING_DOWN_S = 30.0, 600.0  # how long it is watched after the daemon has stopped
_STANDING_M = 0.001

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


async def fly_in(daemon: Daemon, stage: Stage, *jobs: _Job, to_the_end: bool) -> dict[str, Any]:
    """Run the daemon on its stage, beside any more jobs. Returns the summary.

    `to_the_end`, the aircraft flies on after the daemon has stopped, which real time cannot wait for.
    """
    sim, supervisor = daemon.config.sim, daemon.supervisor
    warn_of_mild_keys(daemon.config)
    people = [give_orders(supervisor, stage.config.sim.faults)]
    if sim.random_faults or sim.random_around_s:
        people.append(lose_patience(supervisor, sim.random_within_s))
    with stage.computer.afflicting():
        return await beside(_live(daemon, stage, to_the_end), *stage.jobs(), *jobs, *people)


def save(folder: Path, score: dict[str, Any], track: Track) -> None:
    write_json(folder / "score.json", score)
    write_atomically(folder / "truth.csv", track.as_csv().encode())


async def _live(daemon: Daemon, stage: Stage, to_the_end: bool) -> dict[str, Any]:
    try:
        async with asyncio.timeout_at(stage.computer.dies_at) as life:
            summary = await daemon.run()
    except TimeoutError:
        if not life.expired():
            raise
        summary = {"outcome": "killed", "mission": daemon.config.mission.kind}
    if stage.referee is not None and not life.expired():
        stage.referee.conduct.finish()
    if (aircraft := stage.aircraft) is not None and (to_the_end or life.expired()):
        await until(lambda: _at_rest(aircraft), _LEFT_ALONE_S, 0.1)
        await until(lambda: _at_rest(aircraft) or not aircraft.coming_down, _COMING_DOWN_S, 0.1)
    return summary


def _at_rest(aircraft: StandIn) -> bool:
    return not aircraft.armed and aircraft.height_m < _STANDING_M
