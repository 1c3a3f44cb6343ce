"""Flies one flight after another.

The links and the camera stay open throughout. All that has a memory is made anew for each flight, the drivers
too. So no flight inherits another's state, and each recording holds all that its replay needs.
"""

import asyncio
import contextlib
import gc
import logging
import math
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers._lasting import Lasting
from drivers.cameras import Camera
from drivers.links._pool import LinkPool
from drivers.tasks import beside, until
from estimation.inputs import InputError
from estimation.state import Frame
from flightd import topics
from flightd._service.budget import keep_budget
from flightd._service.choices import Choices
from flightd._service.flights import Flights
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.recorder._files import new_dated_folder

_log = logging.getLogger(__name__)

_LOOK_S = 0.2
_STANDBY_S = 600.0  # then its recording is begun afresh, or it would use up the flight's budget
_RETRY_S = 10.0


@dataclass(frozen=True, slots=True)
class Ended:
    """A flight that is over."""

    folder: Path
    summary: dict[str, Any]
    problem: str | None  # bad input that showed only once the links were open


class _LastingCamera(Lasting[Frame]):
    def __init__(self, camera: Camera) -> None:
        super().__init__(camera.run)
        self._camera = camera

    @property
    def problem(self) -> str | None:
        return self._camera.problem


class Service:
    """Each flight gets a folder in `root`, and lives inside `around(folder)`.

    `on_standby` is given each new daemon before it runs, and `on_ended` each flight that was one.
    """

    def __init__(
        self,
        choices: Choices,
        make_hardware: Callable[[Config], Hardware],
        root: Path,
        around: Callable[[Path], AbstractContextManager[None]] = lambda folder: contextlib.nullcontext(),
    ) -> None:
        self.daemon: Daemon | None = None  # the newest
        self.flights = Flights(root)
        self.last: Ended | None = None
        self.problem: str | None = None  # why there is no flight in standby
        self.on_standby: Callable[[Daemon, Path], None] = lambda daemon, folder: None
        self.on_ended: Callable[[Ended], None] = lambda ended: None
        self.choices, self._make_hardware, self._root, self._around = choices, make_hardware, root, around
        self._links = LinkPool()
        self._camera: _LastingCamera | None = None
        self._stopping = False

    async def run(self) -> Ended | None:
        """Until it is shut down. Returns the flight that was then under way, if any.

        Only before the first standby is bad input raised. After that it is waited out.
        """
        ended = None
        try:
            while not self._stopping:
                try:
                    ended = await self._one_flight()
                except (InputError, OSError) as error:
                    if self.daemon is None:
                        raise
                    ended = None
                    await self._wait_out(str(error))
        finally:
            await self.choices.close()
            await self._links.close()
            if self._camera is not None:
                await self._camera.close()
        return ended

    def shut_down(self) -> None:
        """A flight that is under way ends as `failsafe.on_shutdown` says."""
        self._stopping = True
        if self.daemon is not None:
            self.daemon.supervisor.shut_down()

    async def _one_flight(self) -> Ended | None:
        config = await asyncio.to_thread(self.choices.next_config)
        folder = await asyncio.to_thread(self._new_folder)
        daemon = None
        try:
            with self._around(folder):
                daemon = self._stand_by(config, folder)
                ended = await self._fly(daemon, folder)
        finally:
            if daemon is None or daemon.supervisor.idle:  # it holds nothing but the waiting
                await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
            self.flights.current = None
        if daemon.supervisor.idle:
            return None
        self.last = ended
        self.on_ended(ended)
        return ended

    def _new_folder(self) -> Path:
        folder = new_dated_folder(self._root)
        self.flights.current = folder.name
        with contextlib.suppress(OSError):  # only the order of the list is at stake
            self.flights.put_last(folder)
        return folder

    def _stand_by(self, config: Config, folder: Path) -> Daemon:
        if self.daemon is not None and config.start == "auto":  # only the first may start by itself
            config = config.model_copy(
                update={"mission": config.mission.model_copy(update={"start": "operator"})}
            )
        with self._links.lending():
            hardware = self._make_hardware(config)
        self._camera = self._camera or _LastingCamera(hardware.camera)
        self.daemon = daemon = Daemon(config, replace(hardware, camera=self._camera), folder)
        self.problem = None
        self.on_standby(daemon, folder)
        gc.collect()  # the last flight, now that nothing shows it, rather than in the air
        if self._stopping:
            daemon.supervisor.shut_down()
        return daemon

    async def _fly(self, daemon: Daemon, folder: Path) -> Ended:
        first = daemon.config.mission

        def note_choices() -> None:
            mission, launched = daemon.config.mission, daemon.bus.latest(topics.LAUNCH) is not None
            if launched or mission is not first:
                self.choices.choose(mission, folder if launched else None)
            if tuned := daemon.bus.latest(topics.COLOUR):
                self.choices.tune(tuned.blobs)

        async def keep_choices() -> None:
            while True:
                await asyncio.sleep(_LOOK_S)
                note_choices()
                await self.choices.save()

        try:
            chores = keep_choices(), self._keep_budget(daemon), _end_standby(daemon)
            return Ended(folder, await beside(daemon.run(lambda: self._linger(daemon)), *chores), None)
        except InputError as error:
            _log.error("%s", error)
            return Ended(folder, daemon.summary, str(error))
        finally:
            note_choices()

    async def _linger(self, daemon: Daemon) -> None:
        """The next standby begins on the ground, though a plane's mission or a fault may end in the air.

        Meanwhile the driver goes on, since a ground station may be flying the aircraft through it.
        """

        def over() -> bool:
            status = daemon.bus.latest(topics.STATUS)
            return self._stopping or status is None or not status.armed

        event = daemon.bus.latest(topics.EVENT)
        if daemon.bus.latest(topics.LAUNCH) is None and event is not None and not self._stopping:
            await self._wait_out(event.detail)
        await until(over, math.inf, _LOOK_S)

    async def _wait_out(self, problem: str) -> None:
        self.problem = problem
        _log.error("Cannot stand by: %s", problem)
        await until(lambda: self._stopping, _RETRY_S, _LOOK_S)

    async def _keep_budget(self, daemon: Daemon) -> None:
        """Only in standby: a flight must have the processor and the disk."""
        supervisor = daemon.supervisor

        def must_stop() -> bool:
            return not supervisor.idle or supervisor.state is topics.State.FINISHED

        if (budget_mb := daemon.config.recording.runs_budget_mb) is not None:
            await asyncio.to_thread(keep_budget, self.flights, budget_mb, must_stop)


async def _end_standby(daemon: Daemon) -> None:
    """After a flight that was the pilot's alone, or a long wait."""
    await until(lambda: not daemon.supervisor.idle, _STANDBY_S, _LOOK_S)
    daemon.supervisor.stand_down()
