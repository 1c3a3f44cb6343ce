"""The two kinds of indoor aircraft."""

import math
from collections.abc import Callable
from dataclasses import replace

from control._trim import Trim
from control.limits import Limits
from control.tilt import TiltController, TiltSettings
from drivers.tasks import together
from drivers.ticks import Metronome
from drivers.vehicle import ExternallyNavigated, Sounding, TiltVehicle, Traits
from estimation.frames import Vec3, body_rates, euler_from_quaternion, quaternion_from_euler
from estimation.navigation import Estimate
from estimation.setpoints import PositionTarget, Setpoint, TiltTarget
from estimation.state import (
    Accuracy,
    Attitude,
    GlobalPosition,
    GpsFix,
    Home,
    LinkHealth,
    Odometry,
    Origin,
    Pose,
    Position,
    Regime,
    Stamped,
)
from flightd._devices.indoor._base import IndoorVehicle
from flightd._devices.indoor.navigator import Navigator

_STEADY_M_S = 0.5
_TARGET_EXPIRES_S = 0.3
_BLIND_LANDING_M, _RISEN_M = 0.5, 0.65
_TRIM_S = 2.0  # with nothing heard for longer, it is left level
_BLIND_S = 0.5  # with no measurement of any kind for longer, the filter knows nothing


class SteeredVehicle(IndoorVehicle):
    """An aircraft that only takes tilt. Our filter gives its position, and our loops fly it."""

    def __init__(
        self,
        aircraft: TiltVehicle,
        navigator: Navigator,
        limits: Limits,
        gains: TiltSettings,
        rate_hz: float,
        traits: Traits,
        give_back: Callable[[], None] | None = None,
    ) -> None:
        """With `give_back`, the pilot gets an aircraft that would have to be landed blind from any height."""
        super().__init__(aircraft, navigator, limits)
        self._give_back = give_back
        self._tilt, self._controller = aircraft.send, TiltController(gains, limits)
        self._target: Setpoint | None = None
        self._period_s, self._traits, self._trim = 1 / rate_hz, traits, Trim()
        self._round_trip_s, self._most_tilt = 0.0, math.radians(gains.max_tilt_deg)
        self._rising = False
        self._spot: Vec3 | None = None  # where it is landing
        self.response_s = self._controller.response_s

    async def take_off(self, height_m: float) -> None:
        """Cancelled, it goes on by itself, and a hold must not keep the height of before."""
        self._rising = True
        await super().take_off(height_m)
        self._rising = False

    def _steer(self, setpoint: Setpoint) -> None:
        self._target = setpoint

    async def _navigate(self) -> None:
        await together(self._navigator.run(self._publish), self._control())

    def _from_aircraft(self, message: Stamped) -> None:
        if isinstance(message, LinkHealth):
            self._round_trip_s = message.last_round_trip_s or 0.0
        elif isinstance(message, Odometry):
            self._navigator.add(message)
            if self._home is None and self._position is not None:
                north, east, down = self._position.position_ned  # met in the air: home is the floor below
                floor = 0.0 if message.height_m is None else down + message.height_m
                if message.height_m is not None or message.thrust is not None:
                    self._from_aircraft(Home(message.t, self._navigator.home_ned or (north, east, floor)))
        super()._from_aircraft(message)

    async def _control(self) -> None:
        """It steers only by a fresh target, on a sound estimate, over a quick link.

        Otherwise an aircraft that can hover is left to, and any other gets the lean that has been holding it.
        """
        with Metronome(self._period_s) as beat:  # a replay's beats fall where the flight's did
            while True:
                await beat.wait()
                self._step(self._now)

    def _step(self, now: float) -> None:
        newest = self._navigator.estimate()
        if newest is None:
            return
        if heard := now - newest.t < _BLIND_S + self._round_trip_s / 2:
            self._report(newest)
        sound = heard and self._round_trip_s <= self._traits.slowest_link_s
        sound = sound and self._navigator.problem(now, airborne=True) is None
        height_m = (self._home.position_ned[2] if self._home else 0.0) - newest.position_ned[2]
        if sound and not self._navigator.in_outage(newest):
            self._trim.learn(newest, height_m)

        if self._give_back and self._landing and not sound and height_m > _BLIND_LANDING_M:
            self._give_back()

        self._rising = self._rising and height_m < _RISEN_M
        target = None if self._rising else self._over_spot(now, newest) or self._target
        target = target if target is not None and now - target.t < _TARGET_EXPIRES_S else None
        if target is not None and sound:
            predicted = self._navigator.estimate(now) or newest
            state = Position(now, predicted.position_ned, predicted.velocity_ned)
            self._send(self._controller.step(target, state, predicted.roll_pitch_yaw[2], predicted.push_ned))
        elif (target or self._landing) and not self._traits.hovers and now - newest.t < _TRIM_S:
            self._send(self._trim.target(now, height_m, self._most_tilt))

    def _send(self, tilt: TiltTarget) -> None:
        self._publish(tilt)
        self._tilt(tilt)

    @property
    def _landing(self) -> bool:
        return self._own_status is not None and self._own_status.regime is Regime.LANDING

    def _over_spot(self, now: float, estimate: Estimate) -> Setpoint | None:
        """An aircraft that takes tilt while it lands is kept from drifting, while it can see."""
        if not self._landing or self._navigator.in_outage(estimate):
            self._spot = None
            return None
        self._spot = self._spot or (self._goal if self._over_home else None) or estimate.position_ned
        return PositionTarget(now, (*self._spot[:2], estimate.position_ned[2]), _STEADY_M_S)

    def _report(self, estimate: Estimate) -> None:
        if self._position is not None and estimate.t <= self._position.t:
            return
        t, angles = estimate.t, estimate.roll_pitch_yaw
        self._publish(estimate)
        self._publish(Attitude(t, quaternion_from_euler(*angles), body_rates(angles, estimate.euler_rates)))
        self._from_aircraft(
            Position(t, estimate.position_ned, estimate.velocity_ned, self._navigator.in_outage(estimate))
        )
        standing = self._own_status is not None and not self._own_status.armed
        home = self._navigator.home_ned or estimate.position_ned
        if standing and (self._home is None or math.dist(self._home.position_ned, home) > 0.02):
            self._from_aircraft(Home(t, home))


class AidedVehicle(IndoorVehicle):
    """An autopilot with a filter and loops of its own. It gets the poses that our filter believes."""

    def __init__(
        self,
        aircraft: ExternallyNavigated,
        navigator: Navigator,
        limits: Limits,
        origin_deg: tuple[float, float],
    ) -> None:
        super().__init__(aircraft, navigator, limits)
        self._autopilot, self._origin_deg = aircraft, origin_deg
        self.response_s = aircraft.response_s

    def sound_warning(self) -> bool:
        return isinstance(self._autopilot, Sounding) and self._autopilot.sound_warning()

    def _steer(self, setpoint: Setpoint) -> None:
        self._autopilot.send(setpoint)

    async def _navigate(self) -> None:
        await self._navigator.run(self._publish, self._forward)

    def _forward(self, pose: Pose) -> None:
        if self._navigator.estimate() is not None:  # the very first pose could be a spike
            self._autopilot.send_pose(pose, self._origin_deg)

    def _from_aircraft(self, message: Stamped) -> None:
        if isinstance(message, Origin | GlobalPosition | Accuracy | GpsFix):
            return  # the origin is made up, and any GPS is not what it flies by
        if isinstance(message, Attitude):
            self._navigator.add(self._odometry(message))
        elif isinstance(message, Position) and (estimate := self._navigator.estimate()) is not None:
            self._publish(estimate)
            message = replace(message, degraded=self._navigator.in_outage(estimate))
        super()._from_aircraft(message)

    def _odometry(self, attitude: Attitude) -> Odometry:
        """Its velocity counts only in an outage. Otherwise it comes from the very poses being judged."""
        angles, velocity = euler_from_quaternion(attitude.ned_from_body), None
        if self._position is not None and self._position.degraded:
            (north, east, _), cos, sin = self._position.velocity_ned, math.cos(angles[2]), math.sin(angles[2])
            velocity = cos * north + sin * east, cos * east - sin * north
        flying = self._own_status is not None and self._own_status.airborne
        return Odometry(attitude.t, angles, velocity, None, flying)
