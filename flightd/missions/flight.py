"""What a mission can do with the aircraft. Every call waits out a hold or a pilot's takeover."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from control.limits import Limits
from control.path import PathFollower
from estimation.frames import Vec3
from estimation.setpoints import PositionTarget, Setpoint, VelocityTarget
from estimation.state import Position
from flightd import topics
from flightd.bus import Bus
from flightd.supervisor import TICK_S, Supervisor
from flightd.topics import Phase, Route, State

_T = TypeVar("_T")

_STUCK_S = 30.0
_ARRIVAL_S = 0.2  # a point is reached within this much flying time of it

# From the time and the position to the next setpoint, or None on arrival, and the distance still to go.
_Step = Callable[[float, Position], tuple[Setpoint | None, float]]


class MissionError(Exception):
    """The mission cannot be finished. The aircraft returns."""


class Flight:
    def __init__(self, bus: Bus, supervisor: Supervisor, limits: Limits, launch_ned: Vec3) -> None:
        self.launch_ned = launch_ned
        self._bus, self._supervisor, self._limits = bus, supervisor, limits
        self._loop = asyncio.get_running_loop()

    @property
    def position_ned(self) -> Vec3:
        return self._position().position_ned

    def announce(self, text: str) -> None:
        """Say what the mission is doing, for the log and the recording."""
        self._bus.publish(topics.PHASE, Phase(self._loop.time(), text))

    async def take_off(self, height_m: float) -> None:
        """Climb to `height_m` above the launch point, from the ground or from the air."""
        await self._supervisor.launch(height_m)
        north, east, _ = self.position_ned
        await self.go_to((north, east, self.launch_ned[2] - height_m), self._limits.climb_m_s)

    async def go_to(self, point_ned: Vec3, speed_m_s: float, yaw: float | None = None) -> None:
        """Fly to a point by the autopilot's own route."""
        speed_m_s = min(speed_m_s, self._limits.speed_m_s)

        def step(now: float, position: Position) -> tuple[Setpoint | None, float]:
            distance_m = math.dist(position.position_ned, point_ned)
            arrived = distance_m < _ARRIVAL_S * speed_m_s
            return None if arrived else PositionTarget(now, point_ned, speed_m_s, yaw), distance_m

        await self._steer(step, speed_m_s)

    async def follow(self, points_ned: Sequence[Vec3], speed_m_s: float, yaw: float | None = None) -> None:
        """Fly to the first point, then along straight legs. With no `yaw` the nose follows the legs."""
        await self.go_to(points_ned[0], speed_m_s, yaw)
        follower = PathFollower(
            points_ned, speed_m_s, self._limits.acceleration_m_s2, self._supervisor.response_s, yaw
        )

        def step(now: float, position: Position) -> tuple[Setpoint | None, float]:
            target = follower.step(now, position)
            return target and self._limits.clamp(target), follower.remaining_m

        self._bus.publish(topics.ROUTE, Route(self._loop.time(), tuple(points_ned)))
        await self._steer(step, speed_m_s)
        self._bus.publish(topics.ROUTE, Route(self._loop.time(), ()))

    async def hover_during(self, work: Awaitable[_T]) -> _T:
        """Stand still until `work` is done. A mission that awaits anything else must do it through this."""
        task = asyncio.ensure_future(work)
        try:
            while not task.done():
                self._supervisor.submit(VelocityTarget(self._loop.time()))
                await asyncio.wait([task], timeout=TICK_S)
        finally:
            task.cancel()
        return task.result()

    async def _steer(self, step: _Step, speed_m_s: float) -> None:
        best_m, best_at = math.inf, self._loop.time()
        while True:
            now = self._loop.time()
            if self._supervisor.state is not State.MISSION:
                best_m, best_at = math.inf, now
                self._supervisor.submit(VelocityTarget(now))
            else:
                setpoint, remaining_m = step(now, self._position())
                if setpoint is None:
                    return
                if remaining_m < best_m - _ARRIVAL_S * speed_m_s:
                    best_m, best_at = remaining_m, now
                elif now - best_at > _STUCK_S:
                    raise MissionError(
                        f"no headway for {_STUCK_S:g} s: wind, the autopilot's fence or a pause holds it"
                    )
                self._supervisor.submit(setpoint)
            await asyncio.sleep(TICK_S)

    def _position(self) -> Position:
        position = self._bus.latest(topics.POSITION)
        assert position is not None  # the flight began with one
        return position
