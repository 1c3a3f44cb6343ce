"""What every rig does around a daemon's run."""

import asyncio
import contextlib
from collections.abc import Coroutine, Sequence
from pathlib import Path
from typing import Any

from drivers.tasks import together
from flightd._files import write_atomically, write_json
from flightd.daemon import Daemon
from flightd.sim._world import Track
from flightd.sim.settings import Fault

_AFTER_DEATH_S = 30.0  # for the aircraft to come to rest


async def fly_in(
    daemon: Daemon, *jobs: Coroutine[Any, Any, None], faults: Sequence[Fault] = ()
) -> dict[str, Any]:
    """Run the daemon while the jobs run its world, whose failure ends the flight. Returns the summary."""
    world = asyncio.create_task(together(*jobs, _for_ever()))
    world.add_done_callback(lambda _: daemon.supervisor.shut_down())
    try:
        async with asyncio.timeout(
            min((f.at_s for f in faults if f.kind == "computer_dies"), default=None)
        ) as life:
            return await daemon.run()
    except TimeoutError:
        if not life.expired():
            raise
        await asyncio.sleep(_AFTER_DEATH_S)
        return {"outcome": "killed", "mission": daemon.config.mission.kind}
    finally:
        world.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await world


def save(folder: Path, score: dict[str, Any], track: Track) -> None:
    write_json(folder / "score.json", score)
    write_atomically(folder / "truth.csv", track.as_csv().encode())


async def _for_ever() -> None:
    await asyncio.Event().wait()
