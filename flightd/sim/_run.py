"""What every rig does around a daemon's run."""

import asyncio
import contextlib
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from drivers.tasks import together
from flightd._files import write_atomically, write_json
from flightd.daemon import Daemon
from flightd.sim._world import Track


async def fly_in(daemon: Daemon, *jobs: Coroutine[Any, Any, None]) -> dict[str, Any]:
    """Run the daemon while the jobs run its world, whose failure ends the flight. Returns the summary."""
    world = asyncio.create_task(together(*jobs, _for_ever()))
    world.add_done_callback(lambda _: daemon.supervisor.shut_down())
    try:
        return await daemon.run()
    finally:
        world.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await world


def save(folder: Path, score: dict[str, Any], track: Track) -> None:
    write_json(folder / "score.json", score)
    write_atomically(folder / "truth.csv", track.as_csv().encode())


async def _for_ever() -> None:
    await asyncio.Event().wait()
