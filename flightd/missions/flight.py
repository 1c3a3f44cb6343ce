"""What a mission can do with the aircraft. Every call waits out a hold or a pilot's takeover."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from control.fence import FenceError
from control.limits import Limits
from control.path import PathFollower
from drivers.tasks import until
from estimation.frames import Quaternion, Vec3, euler_from_quaternion, wrap_angle
from estimation.setpoints import Aim, PositionTarget, Setpoint, VelocityTarget
from estimation.state import Airframe, Position, Stamped
from estimation.wings import WingEstimate, WingTarget
from flightd import topics
from flightd.airspace import Airspace
from flightd.bus import Bus, Subscription, Topic
from flightd.supervisor import TICK_S, Supervisor
from flightd.supervisor._ground import OverPad
from flightd.topics import Phase, Route, State

_log = logging.getLogger(__name__)

_T = TypeVar("_T")
_M = TypeVar("_M", bound=Stamped)

_LIFT_OFF_M = 5.0  # an autopilot would finish its take-off with nobody watching, so the rest is steered
_STUCK_S = 30.0
_REFUSALS = 3
_MOVED_M = 0.1
_BACK_M_S = 5.0
_WAKE_GAP_S, _LEAST_REST_S = 0.024, 0.002  # no time at all since the last step would mean a pause
_WAKE_WITHIN_S = 1.08 * TICK_S  # so that a camera at the tick's own rate is waited for
_FACING_RAD = math.radians(5)
_ARRIVAL_S = 0.2  # a point is reached within this much flying time of it

# From the time and the position to the next setpoint, or None on arrival, and the distance still to go.
_Leg = Callable[[float, Position], tuple[Setpoint | None, float]]
Step = Callable[[float, float, Position], Setpoint | None]
WingStep = Callable[[float, WingEstimate], WingTarget | None]


class MissionError(Exception):
    """The mission cannot be finished. The aircraft returns."""


class Flight:
    def __init__(self, bus: Bus, supervisor: Supervisor, limits: Limits, launch_ned: Vec3) -> None:
        self.launch_ned = launch_ned
        self._bus, self._supervisor, self._limits = bus, supervisor, limits
        self._loop = asyncio.get_running_loop()
        self._news: dict[Topic[Any], Subscription] = {}
        self._woken_at = -math.inf
        self._must_wait: Callable[[float, Setpoint], bool] = lambda now, setpoint: False

    @property
    def position_ned(self) -> Vec3:
        return self._position().position_ned

    @property
    def ned_from_body(self) -> Quaternion:
        attitude = self._bus.latest(topics.ATTITUDE)
        if attitude is None:
            raise MissionError("the aircraft does not report its attitude")
        return attitude.ned_from_body

    @property
    def airspace(self) -> Airspace:
        return self._supervisor.airspace

    @property
    def airborne(self) -> bool:
        status = self._bus.latest(topics.STATUS)
        return status is not None and status.airborne

    @property
    def response_s(self) -> float:
        """About how long the aircraft's velocity takes to follow a target."""
        return self._supervisor.response_s

    def latest(self, topic: Topic[_M], within_s: float = math.inf) -> _M | None:
        """The newest message on a topic, unless it was measured longer ago than this."""
        return self._bus.latest(topic) if self._bus.age(topic, self._loop.time()) <= within_s else None

    def announce(self, text: str) -> None:
        """Say what the mission is doing, for the log and the recording."""
        self._bus.publish(topics.PHASE, Phase(self._loop.time(), text))

    async def launch(self, height_m: float) -> None:
        """Get into the air, unless already there. Only some aircraft end up near `height_m`."""
        status = self._bus.latest(topics.STATUS)
        hovers = status is not None and status.airframe is Airframe.MULTIROTOR and not status.airborne
        await self._supervisor.launch(min(height_m, _LIFT_OFF_M) if hovers else height_m)
        if hovers and height_m > _LIFT_OFF_M:
            await self._climb_to(height_m)

    async def take_off(self, height_m: float) -> None:
        """Climb to `height_m` above the launch point, from the ground or from the air."""
        await self.launch(height_m)
        await self._climb_to(height_m)

    async def _climb_to(self, height_m: float) -> None:
        north, east, _ = self.position_ned
        top = north, east, self.launch_ned[2] - height_m
        await self.go_to((*self.airspace.fence.nearest_allowed(top)[:2], top[2]), self._limits.climb_m_s)

    async def go_to(self, point_ned: Vec3, speed_m_s: float, yaw: float | None = None) -> None:
        """Fly to a point in a straight line or, if a zone is in the way, round it."""
        speed_m_s = min(speed_m_s, self._limits.speed_m_s)
        level = math.dist(self.position_ned[:2], point_ned[:2]) > self.airspace.margin_m
        if level and len(detour := self._detoured([self.position_ned, point_ned])) > 2:
            await self._track(detour, speed_m_s, yaw)

        def step(now: float, position: Position) -> tuple[Setpoint | None, float]:
            distance_m = math.dist(position.position_ned, self.airspace.eased(point_ned))
            arrived = distance_m < _ARRIVAL_S * speed_m_s
            return None if arrived else PositionTarget(now, point_ned, speed_m_s, yaw), distance_m

        await self._travel(step, speed_m_s)

    async def follow(self, points_ned: Sequence[Vec3], speed_m_s: float, yaw: float | None = None) -> None:
        """Fly to the first point, then along straight legs and detours.

        With no `yaw` the nose follows the legs.
        """
        await self.go_to(points_ned[0], speed_m_s, yaw)
        await self._track(self._detoured(points_ned), speed_m_s, yaw)

    async def turn_to(self, yaw: float) -> None:
        """Turn on the spot."""

        def step(now: float, position: Position) -> tuple[Setpoint | None, float]:
            left = abs(wrap_angle(yaw - euler_from_quaternion(self.ned_from_body)[2]))
            return None if left < _FACING_RAD else VelocityTarget(now, yaw=yaw), left

        await self._travel(step, _FACING_RAD)

    def _detoured(self, points_ned: Sequence[Vec3]) -> Sequence[Vec3]:
        eased = [self.airspace.eased(point) for point in points_ned[1:]]
        if (moved_m := max(map(math.dist, eased, points_ned[1:]), default=0.0)) > _MOVED_M:
            _log.warning("The fence's margin has grown, which moves the route by up to %.1f m", moved_m)
        points_ned = [points_ned[0], *eased]
        try:
            return self.airspace.fence.route(points_ned) if self.airspace.fenced else points_ned
        except FenceError as error:
            raise MissionError(f"point {error.index + 1} of the route is {error}") from error

    async def _track(self, points_ned: Sequence[Vec3], speed_m_s: float, yaw: float | None) -> None:
        follower = PathFollower(
            points_ned, speed_m_s, self._limits.acceleration_m_s2, self._supervisor.response_s, yaw
        )

        def step(now: float, position: Position) -> tuple[Setpoint | None, float]:
            target = follower.step(now, position)
            return target and self._limits.clamp(target), follower.remaining_m

        self._bus.publish(topics.ROUTE, Route(self._loop.time(), tuple(points_ned)))
        await self._travel(step, speed_m_s)
        self._bus.publish(topics.ROUTE, Route(self._loop.time(), ()))

    async def hover(self, seconds: float) -> None:
        await self.hover_during(asyncio.sleep(seconds))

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

    async def steer(self, step: Step, wake_on: Topic[Any] | None = None) -> None:
        """Fly by a function of the time, the time since it was last called, and the position.

        It is called every tick until it returns None. After a hold or a takeover the time since is zero.
        A message on `wake_on` brings the call forward, so that what was just seen does not wait for a tick.
        """
        before: float | None = None
        refusals = 0
        while True:
            now = self._loop.time()
            if not self._flying:
                event = self._bus.latest(topics.EVENT)
                # Standing still clears that hold, so a `step` that is always wrong would go on for ever.
                if (
                    before
                    and event
                    and event.name == "setpoint_invalid"
                    and (refusals := refusals + 1) > _REFUSALS
                ):
                    raise MissionError(f"its setpoints are refused: {event.detail}")
                before = None
                self._supervisor.submit(VelocityTarget(now))
            elif (setpoint := step(now, 0.0 if before is None else now - before, self._position())) is None:
                return
            else:
                before = now
                self._supervisor.submit(VelocityTarget(now) if self._must_wait(now, setpoint) else setpoint)
            await self._next_step(wake_on)

    async def steer_wing(
        self,
        estimate: Callable[[float], WingEstimate | None],
        step: WingStep,
        wake_on: Topic[Any] | None = None,
    ) -> None:
        """As `steer`, for a plane: `step` gets the time since it was last called, and the estimate.

        With no estimate nothing is submitted, so the supervisor holds, and in the end returns.
        """
        before: float | None = None
        while True:
            now = self._loop.time()
            if (state := estimate(now)) is None:
                before = None
            elif self._supervisor.state is not State.MISSION:
                before = None
                self._supervisor.submit(WingTarget(now, 0.0))
            elif (target := step(0.0 if before is None else now - before, state)) is None:
                return
            else:
                before = now
                self._supervisor.submit(target)
            await self._next_step(wake_on)

    def wait_while(self, blocked: Callable[[float, Setpoint], bool]) -> None:
        """From now on, stand still instead of any setpoint that this function objects to at the time."""
        self._must_wait = blocked

    def aim(self, target: Aim) -> None:
        """Tell the autopilot where something is. It is dropped unless the mission is flying."""
        self._supervisor.aim(target)

    def let_autopilot_land(self, wanted: bool) -> None:
        """Have the autopilot land on the target it is aimed at, or take the aircraft back."""
        self._supervisor.guided_landing = wanted

    async def land(self) -> None:
        """End the mission with a landing here, rather than at home. It does not return.

        If the landing is called off and the mission resumes, it first flies back to above this place.
        """
        north, east, down = self.position_ned
        while True:
            await self._touch_down()
            await self.go_to((north, east, min(down, self.position_ned[2])), _BACK_M_S)

    async def _touch_down(self) -> None:
        """Land here. It returns only if someone calls that off, and the mission is resumed."""
        while self._flying:
            self._supervisor.report("mission_landing", "the mission ends here")
            await self.hover(TICK_S)
        if await self.hover_during(until(lambda: self._flying, _STUCK_S, TICK_S)):
            return
        stopped = abs(self._position().velocity_ned[2]) < 0.1 if self.latest(topics.POSITION) else False
        if self._supervisor.state is State.LAND and self.airborne and stopped:
            self.announce("The aircraft has stopped, but does not take itself for landed. Disarm it by hand.")
        await self.hover_during(until(lambda: self._flying, math.inf, TICK_S))

    def _over_pad(self, over: OverPad) -> None:
        """Say, at every step, how the mission stands to the pad that it steers by."""
        self._supervisor.over_pad = over

    @property
    def _flying(self) -> bool:
        return self._supervisor.state in (State.MISSION, State.GUIDED_LANDING)

    async def _next_step(self, wake_on: Topic[Any] | None) -> None:
        if wake_on is None:
            await asyncio.sleep(TICK_S)
            return
        if wake_on not in self._news:
            self._news[wake_on] = self._bus.subscribe(wake_on, size=1)
        await asyncio.sleep(rest_s := max(self._woken_at + _WAKE_GAP_S - self._loop.time(), _LEAST_REST_S))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WAKE_WITHIN_S - rest_s):
                await self._news[wake_on].get()
            # The gap is a mean, so that a frame which follows a late one does not wait.
            self._woken_at = max(self._woken_at + _WAKE_GAP_S, self._loop.time() - _WAKE_GAP_S)

    async def _travel(self, leg: _Leg, speed_m_s: float) -> None:
        best_m, stuck_s = math.inf, 0.0

        def step(now: float, dt: float, position: Position) -> Setpoint | None:
            nonlocal best_m, stuck_s
            setpoint, remaining_m = leg(now, position)
            if not dt or remaining_m < best_m - _ARRIVAL_S * speed_m_s:
                best_m, stuck_s = remaining_m, 0.0
            elif setpoint is not None and (stuck_s := stuck_s + dt) > _STUCK_S:
                raise MissionError(
                    f"no headway for {_STUCK_S:g} s: wind, the autopilot's fence or a pause holds it"
                )
            return setpoint

        await self.steer(step)

    def _position(self) -> Position:
        position = self._bus.latest(topics.POSITION)
        assert position is not None  # the flight began with one
        return position
