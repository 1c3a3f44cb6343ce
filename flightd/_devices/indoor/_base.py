"""What every indoor aircraft gets from flightd: a judgement of its position, and a way home."""

import asyncio
import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import replace

from control.limits import Limits
from drivers.tasks import together
from drivers.vehicle import Aircraft, CommandError, Publish, RefusedError
from estimation.frames import Vec3
from estimation.setpoints import PositionTarget, Setpoint, VelocityTarget
from estimation.sightings import PadSighting
from estimation.state import Home, Position, Regime, Stamped, VehicleStatus
from flightd._devices.indoor.navigator import Navigator

_PERIOD_S = 0.05
_RETURN_SPEED_M_S = 0.5
_OVER_HOME_M = 0.1
_PATIENCE_M_S = 0.02  # in gusts that may never be met, so it grows from when the aircraft should be there


class IndoorVehicle(ABC):
    """A `Vehicle` around another.

    The way home is flown level, by setpoints: an autopilot's own would climb into the ceiling. To the
    supervisor it looks like one mode, RETURN, from its start to the touchdown.
    """

    accepts: frozenset[type[Setpoint]] = frozenset({PositionTarget, VelocityTarget})
    self_reliant = False

    def __init__(self, aircraft: Aircraft, navigator: Navigator, limits: Limits) -> None:
        self._aircraft, self._navigator, self._limits = aircraft, navigator, limits
        self._publish: Publish = lambda message: None
        self._own_status: VehicleStatus | None = None
        self._position: Position | None = None
        self._home: Home | None = None
        self._returning = self._over_home = self._called_off = False
        self._due_at, self._return_m_s = 0.0, min(_RETURN_SPEED_M_S, limits.speed_m_s)
        self._goal: Vec3 | None = None  # None while a return gives way to something else

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        await together(self._aircraft.run(self._from_aircraft), self._navigate(), self._fly_home())

    def see(self, sighting: PadSighting) -> None:
        self._navigator.add(sighting)

    async def take_control(self) -> None:
        self._goal, self._called_off = None, True
        await self._aircraft.take_control()

    async def arm(self) -> None:
        await self._aircraft.arm()

    async def take_off(self, height_m: float) -> None:
        await self._aircraft.take_off(height_m)

    async def return_home(self) -> None:
        if self._own_status is None or self._own_status.regime is not Regime.OFFBOARD:
            raise RefusedError("the aircraft is not following our setpoints")
        if self._position is None or self._home is None or not self._own_status.airborne:
            raise RefusedError("there is no way home to fly")
        self._goal = *self._home.position_ned[:2], self._position.position_ned[2]
        self._returning, self._over_home, self._called_off = True, False, False
        self._due_at = self._now + 5.0 + math.dist(self._goal, self._position.position_ned) / self._return_m_s
        self._report_status()

    async def land(self) -> None:
        self._goal, self._over_home = None, False
        await self._aircraft.land()

    def send(self, setpoint: Setpoint) -> None:
        if not self._returning:
            self._steer(setpoint)

    @abstractmethod
    def _steer(self, setpoint: Setpoint) -> None: ...

    @abstractmethod
    async def _navigate(self) -> None:
        """Run the navigator, and whatever else this kind of aircraft needs, for ever."""

    @property
    def _now(self) -> float:
        return asyncio.get_running_loop().time()

    def _from_aircraft(self, message: Stamped) -> None:
        if isinstance(message, VehicleStatus):
            self._own_status = message
            on_its_way = message.regime is Regime.OFFBOARD and not self._called_off
            # Otherwise someone else has it, and a hand-back must not resume what they interrupted.
            if not (on_its_way or (message.regime is Regime.LANDING and self._over_home)):
                self._returning = False
            self._report_status()
            return
        if isinstance(message, Position):
            self._position = message
        elif isinstance(message, Home):
            self._home = message
        self._publish(message)

    def _report_status(self) -> None:
        status = self._own_status
        assert status is not None
        coming_down = self._returning and status.regime is Regime.LANDING  # it needs no position for that
        if not coming_down and (problem := self._navigator.problem(self._now, status.airborne)):
            status = replace(status, navigating=False, problem=problem)
        if self._returning:
            failsafe = status.failsafe and coming_down  # until then, it has left the aircraft to us
            status = replace(status, mode="RETURN", regime=Regime.RETURNING, failsafe=failsafe)
        self._publish(status)

    async def _fly_home(self) -> None:
        while True:
            await asyncio.sleep(_PERIOD_S)
            goal, status, position = self._goal, self._own_status, self._position
            if (
                not self._returning
                or status is None
                or position is None
                or status.regime is not Regime.OFFBOARD
            ):
                continue
            if goal is None or self._navigator.problem(self._now, airborne=True):
                self._steer(VelocityTarget(self._now))  # the supervisor lands it if this lasts
                continue
            self._steer(PositionTarget(self._now, goal, self._return_m_s))
            near = _OVER_HOME_M + _PATIENCE_M_S * max(self._now - self._due_at, 0.0)
            if (
                math.dist(position.position_ned[:2], goal[:2]) < near
                and math.hypot(*position.velocity_ned) < near
            ):
                self._over_home = True
                with contextlib.suppress(CommandError):  # it is asked again while the mode is still ours
                    await self._aircraft.land()
