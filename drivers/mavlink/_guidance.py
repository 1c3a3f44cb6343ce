"""Setpoints as Copter's GUIDED mode takes them.

Only the local frame and whole vectors are used: any other mask stops the aircraft, and body-frame targets
move with every repeat. Yaw is always given, because otherwise the nose turns along the track.
"""

import asyncio
import logging
import math

from drivers.mavlink._session import Session
from drivers.mavlink.codec import dialect
from drivers.vehicle import CommandError
from estimation.frames import Vec3
from estimation.setpoints import PositionTarget, Setpoint
from estimation.state import Regime

_log = logging.getLogger(__name__)

# A set bit means "ignore".
_POSITION, _VELOCITY, _ACCELERATION, _YAW, _YAW_RATE = 0x007, 0x038, 0x1C0, 0x400, 0x800
_NOTHING = 0xDFF
_ZERO = (0.0, 0.0, 0.0)
_GROUND_SPEED = 1
_ECHO_S = 2.0


class Guidance:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._goal: PositionTarget | None = None  # the position target in force, stamped when first sent
        self._speed_in_force: float | None = None
        self._doubted: Vec3 | None = None
        session.after_heartbeat = self._follow_mode

    def send(self, setpoint: Setpoint) -> None:
        used, acceleration = _YAW_RATE if setpoint.yaw is None else _YAW, _ZERO
        if isinstance(setpoint, PositionTarget):
            used, position, velocity, yaw_rate = used | _POSITION, setpoint.position_ned, _ZERO, 0.0
            if self._goal is None or (self._goal.position_ned, self._goal.speed_m_s) != (
                position,
                setpoint.speed_m_s,
            ):
                self._goal = setpoint
        else:
            used, position, velocity, yaw_rate = (
                used | _VELOCITY,
                _ZERO,
                setpoint.velocity_ned,
                setpoint.yaw_rate,
            )
            acceleration = setpoint.acceleration_ned
            used |= _ACCELERATION * any(acceleration)
            self.forget()
        self._session.send_control(
            dialect.MAVLink_set_position_target_local_ned_message(
                0,
                *self._session.target,
                dialect.MAV_FRAME_LOCAL_NED,
                _NOTHING & ~used,
                *position,
                *velocity,
                *acceleration,
                setpoint.yaw or 0.0,
                yaw_rate,
            )
        )

    def forget(self) -> None:
        """The autopilot resets its speed whenever it leaves position control."""
        self._goal = self._speed_in_force = None

    async def run(self) -> None:
        """Follow up on position targets, which are never acknowledged."""
        while True:
            await asyncio.sleep(0.05)
            goal = self._goal
            if goal is None or not self._session.up:
                self.forget()
            elif goal.speed_m_s != self._speed_in_force:
                await self._set_speed(goal)
            elif self._session.now - goal.t > _ECHO_S:
                self._check_echo(goal)

    def _follow_mode(self) -> None:
        if self._session.status.regime is not Regime.OFFBOARD:
            self.forget()

    async def _set_speed(self, goal: PositionTarget) -> None:
        """Sent before the first position target, the speed would be accepted and then lost."""
        self._speed_in_force = goal.speed_m_s
        try:
            await self._session.command(
                "change speed",
                dialect.MAV_CMD_DO_CHANGE_SPEED,
                _GROUND_SPEED,
                goal.speed_m_s,
                -1,
                settled=lambda: self._goal is None,
            )
        except CommandError as error:
            _log.warning("%s", error)

    def _check_echo(self, goal: PositionTarget) -> None:
        echo = self._session.telemetry.target_ned
        accepted = echo is None or math.dist(echo, goal.position_ned) < 0.5
        if not accepted and self._doubted != goal.position_ned:
            self._doubted = goal.position_ned
            _log.warning("The autopilot ignores our position target: it is outside its fence, or paused.")
