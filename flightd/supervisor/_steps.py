"""Carries out one step at a time, and says how each ended."""

import asyncio
import logging
from collections.abc import Callable

from drivers.vehicle import CommandError, HinderedError, NoAnswerError, RefusedError, Vehicle
from estimation.state import VehicleStatus
from flightd import topics
from flightd.bus import Bus
from flightd.supervisor._facts import Answered, Result, Step
from flightd.supervisor._launches import LaunchRecord
from flightd.supervisor._wing import winged

_log = logging.getLogger(__name__)


class Steps:
    def __init__(
        self, bus: Bus, vehicle: Vehicle, launches: LaunchRecord, answer: Callable[[Answered], None]
    ) -> None:
        self.height_m: float | None = None  # of the take-off, once the mission has asked for one
        self._bus, self._vehicle, self._launches, self._answer = bus, vehicle, launches, answer
        self._task: asyncio.Task[None] | None = None
        self._noted, self._logged = False, ""

    def begin(self, step: Step, status: VehicleStatus) -> None:
        """`status` is the one that it was decided on."""
        self.cancel()
        self._task = asyncio.create_task(self._perform(step, status))

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    async def _perform(self, step: Step, status: VehicleStatus) -> None:
        try:
            if step in (Step.ARM, Step.TAKE_OFF, Step.START_RUN) and not status.airborne:
                await self._note_launch()
            # There is no await between this look and the command, so none goes out over a takeover.
            newest = self._bus.latest(topics.STATUS) or status
            if (newest.mode, newest.failsafe) != (status.mode, status.failsafe):
                raise NoAnswerError(f"the aircraft is now in {newest.mode}")
            await self._command(step)
        except CommandError as error:
            if str(error) != self._logged:
                _log.warning("%s", error)
                self._logged = str(error)
            self._answer(Answered(_result_of(error), str(error)))
        except Exception as error:
            _log.exception("The step %s failed", step.name)
            self._answer(Answered(Result.FAILED, str(error)))
        else:
            self._answer(Answered(Result.DONE))

    async def _command(self, step: Step) -> None:
        vehicle = self._vehicle
        match step:
            case Step.TAKE_CONTROL:
                await vehicle.take_control()
            case Step.ARM:
                await vehicle.arm()
            case Step.TAKE_OFF | Step.START_RUN:
                assert self.height_m is not None
                await vehicle.take_off(self.height_m)
            case Step.CLIMB_OUT:
                await winged(vehicle).climb_out()
            case Step.RETURN:
                await vehicle.return_home()
            case Step.LAND:
                await vehicle.land()
            case Step.DISARM:
                await winged(vehicle).disarm()

    async def _note_launch(self) -> None:
        if self._noted:
            return
        try:
            await asyncio.to_thread(self._launches.note_launch)
        except OSError as error:
            raise CommandError(f"cannot record the launch, so a restart could fly again: {error}") from error
        self._noted = True


def _result_of(error: CommandError) -> Result:
    if isinstance(error, NoAnswerError):
        return Result.UNANSWERED
    if isinstance(error, HinderedError):
        return Result.HINDERED
    return Result.REFUSED if isinstance(error, RefusedError) else Result.FAILED
