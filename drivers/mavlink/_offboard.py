"""Steers a multirotor that follows setpoints only while they stream, as PX4 does in OFFBOARD."""

import asyncio
import math

from drivers.mavlink._guidance import RESPONSE_S, SLOWEST_CLIMB_M_S, Pace, towards, velocity_message
from drivers.mavlink._reference import Reference
from drivers.mavlink._session import Session
from drivers.vehicle import CommandError, NoAnswerError
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Airframe, Regime

_IDLE_S, _LAPSE_S = 0.1, 0.25  # the stream's period, and how long a setpoint stands in its place
_PRIMING_S = 0.5
_BLIND_S = 0.5  # with no heartbeat, of the five a second that are asked for
_AFRESH_S = 0.5  # after a longer pause, the reference starts again from the aircraft
_CLIMB_STEP_S, _LIFT_OFF_S = 0.05, 8.0  # the motors spool up for 1 s, and the thrust rises over 3 more
_THERE_M = 0.2
_BEYOND_M = 0.3  # it aims this much higher, or its last decimetres would take seconds


class Offboard:
    """Once `wanted`, it fills every gap between setpoints with an order to stand still.

    Outside OFFBOARD the autopilot drops those, but they let the pilot select it. During a failsafe none is
    sent: they would end the failsafe that their absence began, and take the aircraft from whoever has it.
    They begin again once the pilot has ended it in flight, or control is asked for.

    For the same reason nothing is sent blind. A cut link may have begun that failsafe unseen.
    """

    def __init__(self, session: Session) -> None:
        self.wanted = False  # not before, or it would disturb another program that is steering
        self._session = session
        self._reference: Reference | None = None
        self._steered_at, self._yielded = -math.inf, False

    async def run(self) -> None:
        session = self._session
        while True:
            await asyncio.sleep(_IDLE_S)
            if self._may_stream() and session.now - self._steered_at > _LAPSE_S:
                session.send(velocity_message(VelocityTarget(session.now), session.target))

    async def prepare(self) -> None:
        """The mode is refused until the stream has been heard."""
        if self._yielded or not self.wanted:
            self.wanted, self._yielded = True, False
            await asyncio.sleep(_PRIMING_S)

    def send(self, target: VelocityTarget, pace: Pace) -> None:
        session, now = self._session, self._session.now
        own, yaw = session.telemetry.position, session.telemetry.yaw
        if now - self._steered_at > _AFRESH_S or not session.status.airborne:
            self._reference = None
        # On the ground the least upward correction would be an order to take off.
        if session.status.airborne and own is not None:
            self._reference = self._reference or Reference(now, own)
            target = self._reference.step(now, target, own, yaw, pace, session.round_trip_s)
        self._steer(target)

    async def take_off(self, height_m: float, pace: Pace) -> None:
        """By setpoints. Its own take-off is a mode that ends in another, and needs a place on Earth."""
        session, began, self._reference = self._session, self._session.now, None
        if (start := session.telemetry.position) is None:
            raise CommandError("the autopilot has no position to take off from")
        north, east, down = start.position_ned
        top = PositionTarget(began, (north, east, down - height_m - _BEYOND_M), pace.climb_m_s)
        while session.now - began < height_m / SLOWEST_CLIMB_M_S + _LIFT_OFF_S:
            status, own = session.status, session.telemetry.position or start
            if status.regime is not Regime.OFFBOARD:
                raise NoAnswerError(f"the aircraft is now in {status.mode}")
            if status.airborne and down - own.position_ned[2] > height_m - _THERE_M:
                return
            if not status.armed or (not status.airborne and session.now - began > _LIFT_OFF_S):
                raise CommandError("the autopilot was told to climb, but stayed on the ground")
            self._steer(towards(top, own, session.now, pace, 2 * RESPONSE_S + session.round_trip_s))
            await asyncio.sleep(_CLIMB_STEP_S)

    def _may_stream(self) -> bool:
        session = self._session
        if not (self.wanted and session.up and session.firmware.needs_stream):
            return False
        status = session.status
        self._yielded = status.failsafe or (self._yielded and not status.armed)
        return status.airframe is Airframe.MULTIROTOR and not self._yielded and self._may_send()

    def _may_send(self) -> bool:
        status = self._session.status
        return not status.failsafe and self._session.now - status.t < _BLIND_S

    def _steer(self, target: VelocityTarget) -> None:
        if self._may_send():
            self._steered_at = self._session.now
            self._session.send_control(velocity_message(target, self._session.target))
