"""Gives an aircraft that takes only thrust a climb rate to follow, and a landing."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from control.thrust import SLOW_LINK_S, ThrustController, Touchdown
from drivers.tasks import together
from drivers.vehicle import Publish, RefusedError, ThrustVehicle
from estimation.setpoints import TiltTarget
from estimation.state import LinkHealth, Odometry, Regime, Stamped, VehicleStatus

_PERIOD_S, _EXPIRES_S = 0.02, 0.1
_LANDING_M_S = 0.4
_LINK_REPORTS = 20  # the link is as slow as the worst of these, or one that comes and goes would pass


class Throttled:
    """A `TiltVehicle` around a `ThrustVehicle`.

    With no fresh target it keeps level and holds its height. After a landing it keeps the thrust off.
    """

    accepts: frozenset[type[TiltTarget]] = frozenset({TiltTarget})

    def __init__(self, aircraft: ThrustVehicle, climb_m_s: Callable[[], float | None] = lambda: None) -> None:
        self._aircraft, self._climb_m_s, self._controller = aircraft, climb_m_s, ThrustController()
        self._publish: Publish = lambda message: None
        self._status: VehicleStatus | None = None
        self._steering = self._blind = False
        self._landing: Touchdown | None = None
        self._target_at = -math.inf
        self._round_trips = deque[float](maxlen=_LINK_REPORTS)

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        await together(self._aircraft.run(self._from_aircraft), self._fill_in())

    async def take_control(self) -> None:
        await self._aircraft.take_control()
        self._landing = self._landing if self._landed else None

    async def arm(self) -> None:
        await self._aircraft.arm()

    async def take_off(self, height_m: float) -> None:
        await self._aircraft.take_off(height_m)

    async def land(self) -> None:
        if not self._ours:
            raise RefusedError("the pilot has the aircraft")
        self._steering, self._landing = True, self._landing or Touchdown(_LANDING_M_S)
        self._report()  # the link may be down, and bring no report to show it in

    def give_back(self) -> None:
        if not self._landed:
            self._aircraft.give_back()

    def send(self, setpoint: TiltTarget) -> None:
        if self._ours:
            self._steering, self._target_at = True, setpoint.t
            self._step(setpoint)

    @property
    def _ours(self) -> bool:
        return self._status is not None and self._status.regime is Regime.OFFBOARD and self._status.armed

    @property
    def _landed(self) -> bool:
        return self._landing is not None and self._landing.landed

    def _step(self, target: TiltTarget) -> None:
        controller = self._controller
        climb_m_s = None if controller.round_trip_s > SLOW_LINK_S else self._climb_m_s()
        # Poses that come back in a blind landing may be another body's, so the barometer finishes it.
        self._blind = self._landing is not None and (self._blind or climb_m_s is None)
        climb_m_s = None if self._blind else climb_m_s
        if self._landing is None:
            thrust = controller.step(target, climb_m_s)
        else:
            descent = controller.step(replace(target, climb_m_s=-_LANDING_M_S), climb_m_s)
            thrust = self._landing.step(descent, climb_m_s, controller.hover, controller.round_trip_s)
        self._publish(thrust)
        self._aircraft.send(thrust)

    async def _fill_in(self) -> None:
        while True:
            await asyncio.sleep(_PERIOD_S)
            now = asyncio.get_running_loop().time()
            if self._steering and now - self._target_at > _EXPIRES_S:
                self._step(TiltTarget(now, 0.0, 0.0, 0.0, 0.0))

    def _from_aircraft(self, message: Stamped) -> None:
        if isinstance(message, Odometry):
            self._controller.add(message)
            if self._landing is not None:
                self._landing.add(message)
            message = replace(message, flying=False, thrust=None) if self._landed else message
        elif isinstance(message, LinkHealth):
            self._round_trips.append(message.last_round_trip_s or 0.0)
            self._controller.round_trip_s = max(self._round_trips)
        elif isinstance(message, VehicleStatus):
            self._status = message
            if message.regime is not Regime.OFFBOARD:
                self._steering, self._landing = False, None
            self._report()
            return
        self._publish(message)

    def _report(self) -> None:
        status = self._status
        assert status is not None
        if self._landing:
            airborne = status.airborne and not self._landed
            status = replace(status, mode="LAND", regime=Regime.LANDING, airborne=airborne)
        self._publish(status)
