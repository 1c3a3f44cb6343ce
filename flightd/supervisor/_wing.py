"""How a plane is steered and commanded. It cannot stop, cannot turn near the ground, and is never landed."""

import math
from collections.abc import Awaitable, Callable

from control.limits import Limits
from control.lqg import WingLimits
from drivers.vehicle import CommandError, Vehicle, Winged
from estimation.state import Regime
from estimation.wings import WingTarget
from flightd import topics
from flightd.bus import Bus
from flightd.supervisor._checks import Causes, setpoint_causes
from flightd.supervisor._manoeuvres import Manoeuvres
from flightd.supervisor._steering import Steering

_LEVEL_S = 0.3  # long enough for a level target to cross a lossy link


class WingSteering(Steering):
    """No target can brake a plane at the fence, so its mission checks for room before it starts."""

    def __init__(self, bus: Bus, vehicle: Vehicle, limits: Limits, wing: WingLimits) -> None:
        super().__init__(bus, vehicle, limits)
        self._plane, self._wing = _winged(vehicle), wing
        self._passed: WingTarget | None = None
        self._level_until: float | None = -math.inf  # None while the mission's target is in force

    def forget(self, now: float) -> None:
        self._asked = WingTarget(now, 0.0)

    def vet(self, now: float) -> Causes:
        asked, self._passed = self._asked, None
        causes = dict(setpoint_causes(now, asked, frozenset({WingTarget}), self._limits, self._launch_ned))
        if not causes and isinstance(asked, WingTarget):
            self._passed = self._wing.clamp(asked)
            if self._passed != asked:
                causes["setpoint_limited"] = "the mission asks for more bank, pitch or throttle than allowed"
        yield from causes.items()

    def follow_mission(self, now: float) -> None:
        target, self._passed = self._passed, None
        if target is None:
            self.stand_still(now)
        else:
            self._level_until = None
            self._bank(target)

    def stand_still(self, now: float) -> None:
        """Level the aircraft, since its last target would stay in force. Silence then lets it loiter."""
        if self._level_until is None:
            self._level_until = now + _LEVEL_S
        if now < self._level_until:
            self._bank(WingTarget(now, 0.0, 0.0))

    def _bank(self, target: WingTarget) -> None:
        self._plane.bank(target)
        self._bus.publish(topics.SENT_WING, target)


class WingManoeuvres(Manoeuvres):
    """A take-off that has begun is left to finish before any other mode is asked for."""

    async def launch(self, height_m: float, arm_timeout_s: float) -> None:
        await self._climb_out()
        await super().launch(height_m, arm_timeout_s)

    async def take_back(self) -> None:
        await self._climb_out()
        await super().take_back()

    async def detour(self, fly_home: Callable[[], Awaitable[None]]) -> None:
        """None is needed: the mission has checked that the straight way home is clear."""

    async def return_home(self) -> None:
        """On the ground a return could start the motor, so there it is stopped instead."""
        if self._status().airborne:
            await self._climb_out()
            await super().return_home()
        else:
            await self._insist(_winged(self._vehicle).disarm)

    async def _take_off(self, height_m: float) -> None:
        """The run starts with this mode. Arming comes first, so a refusal never leaves it lying in wait."""
        await self._insist(lambda: self._vehicle.take_off(height_m), Regime.TAKING_OFF)
        await self.take_back()

    async def _climb_out(self) -> None:
        if self._status().armed and self._status().regime is Regime.TAKING_OFF:
            await self._insist(_winged(self._vehicle).climb_out)


def _winged(vehicle: Vehicle) -> Winged:
    if not isinstance(vehicle, Winged):
        raise CommandError("this driver cannot fly a plane")
    return vehicle
