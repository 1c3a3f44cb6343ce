"""The command sequences behind the supervisor's states."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from drivers.vehicle import CommandError, NoAnswerError, RefusedError, Vehicle
from estimation.state import Regime, VehicleStatus
from flightd.supervisor._authority import Authority
from flightd.supervisor._launches import LaunchRecord

_log = logging.getLogger(__name__)

_RETRY_S = 1.0


class Manoeuvres:
    """Each runs as a task, which the supervisor cancels when its state changes."""

    def __init__(
        self,
        vehicle: Vehicle,
        authority: Authority,
        status: Callable[[], VehicleStatus],
        launches: LaunchRecord,
    ) -> None:
        self._vehicle, self._authority, self._status, self._launches = vehicle, authority, status, launches

    async def launch(self, height_m: float, arm_timeout_s: float) -> None:
        """Do whatever is left of entering our mode, arming and taking off."""
        await self._insist(self._vehicle.take_control, Regime.OFFBOARD)
        if not self._status().airborne:
            try:
                await asyncio.to_thread(self._launches.note_launch)
            except OSError as error:
                raise CommandError(
                    f"cannot record the launch, so a restart could fly again: {error}"
                ) from error
        if not self._status().armed:
            await self._insist(self._vehicle.arm, patience_s=arm_timeout_s)
        if not self._status().airborne:
            await self._take_off(height_m)

    async def take_back(self) -> None:
        """Call off a return or a landing that we began."""
        if self._status().regime is not Regime.OFFBOARD:
            await self._insist(self._vehicle.take_control, Regime.OFFBOARD)

    async def detour(self, fly_home: Callable[[], Awaitable[None]]) -> None:
        """Steer home round the fence, which the autopilot's own return would cross."""
        await self.take_back()
        await fly_home()

    async def return_home(self) -> None:
        await self._insist(self._vehicle.return_home, Regime.RETURNING)

    async def land(self) -> None:
        """The last resort, so it is asked for until it works."""
        while True:
            try:
                return await self._insist(self._vehicle.land, Regime.LANDING, patience_s=float("inf"))
            except CommandError as error:
                _log.warning("%s", error)
                await asyncio.sleep(_RETRY_S)

    async def _take_off(self, height_m: float) -> None:
        await self._insist(lambda: self._vehicle.take_off(height_m))

    async def _insist(
        self, command: Callable[[], Awaitable[None]], regime: Regime | None = None, patience_s: float = 0.0
    ) -> None:
        """Try again through any silence, and through refusals for `patience_s`."""
        loop = asyncio.get_running_loop()
        deadline, reported = loop.time() + patience_s, None
        while True:
            # The mode is checked with no await before the command: the supervisor's tick may not yet
            # have seen the heartbeat that came with a returning link.
            self._authority.observe(self._status())
            if self._authority.takeover is None:
                if regime is not None:
                    self._authority.expect(regime)
                try:
                    return await command()
                except (NoAnswerError, RefusedError) as error:
                    if isinstance(error, RefusedError) and loop.time() >= deadline:
                        raise
                    if str(error) != reported:
                        _log.warning("Trying again: %s", reported := str(error))
            await asyncio.sleep(_RETRY_S)
