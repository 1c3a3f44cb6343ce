"""The state machine."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from typing import Any, Literal

from control.limits import Limits
from control.lqg import WingLimits
from drivers.vehicle import CommandError, Vehicle
from estimation.frames import Vec3
from estimation.setpoints import Aim, Setpoint
from estimation.state import Home, Regime, VehicleStatus
from estimation.wings import WingTarget
from flightd import topics
from flightd.airspace import Airspace
from flightd.bus import Bus, Topic
from flightd.supervisor._authority import Authority, Start, StartGate
from flightd.supervisor._checks import Checks
from flightd.supervisor._failsafes import Action, Failsafes, FailsafeSettings
from flightd.supervisor._launches import LaunchRecord
from flightd.supervisor._manoeuvres import Manoeuvres
from flightd.supervisor._outcome import COMING_DOWN, Outcome, judge_landing, judge_return
from flightd.supervisor._steering import Steering
from flightd.supervisor._sticks import Sticks
from flightd.supervisor._wing import WingManoeuvres, WingSteering
from flightd.topics import Event, Launch, State, SupervisorStatus

_log = logging.getLogger(__name__)

TICK_S = 0.05
_MEAN_GAP_S = 0.02  # a mission that submits without pause must not fill the link
_SHUTDOWN_HOLD_S = 1.0  # long enough for some of the stop commands to cross a lossy link
_SHUTDOWN_LIMIT_S = 5.0
_LANDING_LIMIT_S = 60.0
_PREPARATION_S = 30.0
_STANDING_STILL = (State.HOLD, State.RETURN, State.LAND)
_STEERING = (State.MISSION, State.HOLD, State.GAMEPAD)
_UNPLACED = {"link_lost", "position_lost"}
_ORDERS = ("operator_hold", "operator_return", "operator_land")
_STATE_FOR = {
    Action.HOLD: State.HOLD,
    Action.RETURN: State.RETURN,
    Action.GAMEPAD: State.GAMEPAD,
    Action.LAND: State.LAND,
    Action.RELEASE: State.RELEASED,
}


class Supervisor:
    """Each tick it gathers causes, lets the failsafe table rank them, and acts on the state that results."""

    def __init__(
        self,
        bus: Bus,
        vehicle: Vehicle,
        settings: FailsafeSettings,
        limits: Limits,
        *,
        start: Start,
        arm_timeout_s: float,
        launches: LaunchRecord,
        mission_needs: Callable[[], str | None] = lambda: None,
        camera_problem: Callable[[], str | None] = lambda: None,
        sight: Topic[Any] | None = topics.DETECTIONS,
        located: bool = True,
        gamepad: bool = False,
        wing: WingLimits | None = None,  # for a plane
    ) -> None:
        """`sight` shows that the camera works, if one is needed. Unless `located`, there is no position."""
        self.state = State.STANDBY
        self.ticked_at = -math.inf  # when the last tick ended
        self.sticks = Sticks(gamepad)
        self.guided_landing = False  # whether the mission wants the autopilot to land
        self._located, self._winged = located, wing is not None
        self.response_s = vehicle.response_s
        self._bus, self._vehicle, self._launches = bus, vehicle, launches
        self._arm_timeout_s, self._mission_needs = arm_timeout_s, mission_needs
        self._checks = Checks(bus, settings, limits, camera_problem, sight, located)
        self._failsafes = Failsafes(settings, vehicle.self_reliant, self._winged)
        self._gate = StartGate(start, launches)
        self._steering = WingSteering(bus, vehicle, limits, wing) if wing else Steering(bus, vehicle, limits)

        self._started, self._launched, self._news = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._authority: Authority | None = None  # there is none before the flight begins
        self._launch_ned: Vec3 = (0.0, 0.0, 0.0)
        self._launch_height_m: float | None = None
        self._standing: dict[str, str] = {}  # causes that were reported rather than measured
        self._manoeuvre: asyncio.Task[None] | None = None
        self._was_armed = False
        self._rested_at = -math.inf
        self._ending: Outcome | None = None  # once it has touched down
        self._arm_by = 0.0
        self._shutdown_at: float | None = None
        self._outcome = Outcome.ABORTED

    @property
    def outcome(self) -> Outcome:
        """How the flight ended, or what it would count as if it ended now."""
        if self._authority is not None and self._authority.rebooted:
            return self._ending or Outcome.ABORTED
        return Outcome.RELEASED if self.state is State.RELEASED else self._outcome

    @property
    def stopping(self) -> bool:
        """Whether it has been told to shut down."""
        return "shutdown" in self._standing

    @property
    def airspace(self) -> Airspace:
        """Only the limits' cylinder, until one with a fence is set."""
        return self._steering.airspace

    @airspace.setter
    def airspace(self, airspace: Airspace) -> None:
        self._steering.airspace = airspace

    async def run(self) -> Outcome:
        """Tick until the aircraft has disarmed, or the daemon may stop."""
        loop = asyncio.get_running_loop()
        try:
            while self.state is not State.FINISHED:
                (self._stand_by if self._authority is None else self._fly)(loop.time())
                self.ticked_at = loop.time()
                await self._next_tick()
        finally:
            self._cancel_manoeuvre()
        return self.outcome

    def command(self, order: Literal["start", "hold", "resume", "return", "land"]) -> None:
        """An operator's order. Raises `CommandError` if it cannot be followed now."""
        if (order == "start") != (self._authority is None):
            raise CommandError(
                "the flight has already begun" if order == "start" else "the flight has not begun"
            )
        if order == "start":
            self._gate.start()
        elif self.state in (State.RELEASED, State.FINISHED):
            raise CommandError("flightd is not flying the aircraft")
        elif self.state is State.LAND or (self.state is State.RETURN and order != "land"):
            raise CommandError(f"the {self.state} cannot be called off, except by the pilot")
        elif self.sticks.moved:
            raise CommandError("the gamepad's sticks are not at rest")
        elif order == "resume":
            self.sticks.flying = False
            self._standing.pop("operator_hold", None)
        else:
            self.sticks.flying = False
            self._standing[f"operator_{order}"] = "the operator's order"

    def shut_down(self) -> None:
        """Leave the aircraft holding or returning, as configured, and finish."""
        self._standing["shutdown"] = "the daemon was told to stop"

    def report(
        self, name: Literal["task_died", "mission_failed", "mission_complete", "mission_landing"], detail: str
    ) -> None:
        """Raise an event that never clears. The end of a mission that was already called off is no news."""
        if name == "task_died" or self.state not in (State.RETURN, State.LAND):
            self._standing.setdefault(name, detail)

    async def started(self) -> Vec3:
        """Wait for the flight to begin. Returns the launch point."""
        await self._started.wait()
        return self._launch_ned

    async def launch(self, height_m: float) -> None:
        """Arm and take off, unless already flying. Returns when setpoints are followed."""
        self._launch_height_m = height_m
        await self._launched.wait()

    def submit(self, setpoint: Setpoint | WingTarget) -> None:
        """The mission's newest setpoint. It is sent at once if it passes every check."""
        self._steering.submit(setpoint)
        if self.state is State.MISSION:
            self._news.set()

    def aim(self, target: Aim) -> None:
        """Pass it on, if the mission is flying an aircraft that takes it."""
        if self.state in (State.MISSION, State.GUIDED_LANDING):
            self._steering.aim(target)

    async def _next_tick(self) -> None:
        """A new setpoint brings the tick forward, so that it does not wait."""
        now = asyncio.get_running_loop().time()
        self._rested_at = max(self._rested_at + _MEAN_GAP_S, now)
        rest_s = max(self._rested_at - _MEAN_GAP_S - now, 0.0)
        self._news.clear()
        await asyncio.sleep(rest_s)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(TICK_S * (1.1 if self.state is State.MISSION else 1.0) - rest_s):
                await self._news.wait()

    def _stand_by(self, now: float) -> None:
        if self._standing:  # nothing has been commanded, so there is nothing to undo
            self._announce(self._failsafes.update(now, self._standing))
            self._enter(State.FINISHED, now)
            return
        status, link = self._bus.latest(topics.STATUS), self._bus.latest(topics.LINK)
        problems = [detail for _, detail in self._checks.health(now, None)]
        need = self._mission_needs()
        self.sticks.flying = False
        hands = self.sticks.problem(now) or (
            "the gamepad's sticks are not at rest" if self.sticks.moved else None
        )
        problem = problems[0] if problems else hands or need
        # In the air, only the autopilot knows where the ground was.
        place = (
            self._bus.latest(topics.HOME) if status and status.airborne else self._bus.latest(topics.POSITION)
        )
        place = place if self._located else Home(now, (0.0, 0.0, 0.0))
        problem = problem or (None if place else "the autopilot has not said where home is")
        if status and link and self._gate.is_open(status, link.vehicle_uptime_s, problem) and place:
            self._authority, self._launch_ned = Authority(status), place.position_ned
            self._steering.begin(now, self._launch_ned)
            self._arm_by = now + self._arm_timeout_s + _PREPARATION_S
            self._bus.publish(topics.LAUNCH, Launch(now, self._launch_ned))
            self._started.set()
        else:
            awaited = problem or f"waiting for {self._gate.objection or 'the autopilot'}"
            self._publish_status(now, awaited, ready=problem is None)

    def _fly(self, now: float) -> None:
        status = self._status()
        self._announce(self._failsafes.update(now, self._causes(now, status)))
        self._enter(self._next_state(now, status), now)
        ours = status.armed and status.regime is Regime.OFFBOARD
        if self.state in _STEERING and status.airborne and not ours and not self._busy:
            self._manoeuvre = asyncio.create_task(self._perform(self.state))
        if self.state is State.MISSION or (self.state is State.GUIDED_LANDING and ours):
            self._steering.follow_mission(now)
        elif self.state is State.GAMEPAD and ours:
            self._steering.follow_sticks(self.sticks.target)
        elif self.state in _STANDING_STILL and ours:
            # Also until a return or landing takes effect: the last velocity would run on for 3 s.
            # LOITER is no hold: it follows the throttle stick, wherever that was left.
            self._steering.stand_still(now)

    def _causes(self, now: float, status: VehicleStatus) -> dict[str, str]:
        assert self._authority is not None
        link = self._bus.latest(topics.LINK)
        self._authority.observe_uptime(link.vehicle_uptime_s if link else None)
        self._authority.observe(status)
        measured = dict(self._checks.health(now, self._launch_ned))
        self._steering.too_late = "link_slow" in measured
        reboot = {"autopilot_rebooted": "the autopilot has started again"} if self._authority.rebooted else {}
        self._standing |= reboot
        if self._authority.takeover is not None:
            # Whatever happens under the pilot is judged afresh when they hand back.
            self._forget(*_ORDERS, "return_refused")
            self.sticks.flying = False
            return dict([self._authority.takeover]) | reboot
        if self._ending is not None:  # whatever it can no longer see from the ground is no matter now
            return dict(self._standing)
        if status.airborne and self.airspace.fenced and not measured.keys() & _UNPLACED:
            measured = dict(self._steering.breach(landing=self.state in COMING_DOWN)) | measured
        measured |= self._gamepad_causes(now)
        if not self._was_armed and now > self._arm_by:  # as after a long outage: the order is too old
            self._standing.setdefault("launch_failed", "the aircraft could not be armed in time")
        if self._launched.is_set() and self._failsafes.action < Action.RETURN:
            measured |= self._steering.vet(now)
        return self._standing | measured

    def _gamepad_causes(self, now: float) -> dict[str, str]:
        if problem := self.sticks.problem(now):
            if self.sticks.flying:  # the mission must not resume just because the cable is back
                self._standing["operator_hold"] = "the gamepad was flying"
            self.sticks.flying = False
            return {"gamepad_lost": problem}
        if not self.sticks.flying or self.stopping:
            return {}
        self._forget(*_ORDERS)
        if self._standing.pop("mission_landing", None):  # wherever it is flown to now, the pad is not there
            self._standing["mission_failed"] = "the gamepad called off the landing"
        return {"gamepad_override": "a stick has moved"}

    def _forget(self, *names: str) -> None:
        for name in names:
            self._standing.pop(name, None)

    def _next_state(self, now: float, status: VehicleStatus) -> State:
        action = self._failsafes.action
        self._was_armed |= status.armed
        if status.airborne:
            self._ending = None
        elif self._ending is None and self._was_armed and self.state in COMING_DOWN:
            self._ending = judge_landing(self._bus, self.state, self._standing)
        if not status.armed and self._was_armed:
            if self._ending is None and self.state is not State.RELEASED:
                self._announce([Event(now, "disarmed", "warn", "the motors stopped before a landing")])
            self._outcome = self._ending or self.outcome
            return State.FINISHED
        called_off = not status.armed and action > Action.HOLD
        if called_off or (self.stopping and self._may_stop(now, action, status)):
            self._outcome = Outcome.RELEASED if action is Action.RELEASE else Outcome.ABORTED
            return State.FINISHED
        if self._winged and self.state is State.RETURN and action is Action.RETURN and not self._busy:
            self._outcome = judge_return(status, self._standing)
            return State.FINISHED
        if action in _STATE_FOR:
            return _STATE_FOR[action]
        if self._launched.is_set():
            return State.GUIDED_LANDING if self.guided_landing else State.MISSION
        return State.STANDBY if self._launch_height_m is None else State.LAUNCH

    def _may_stop(self, now: float, action: Action, status: VehicleStatus) -> bool:
        self._shutdown_at = now if self._shutdown_at is None else self._shutdown_at
        waited_s = now - self._shutdown_at
        if self._steering.homing:  # the autopilot's own way home would cross the fence
            self._shutdown_at = now
            return False
        if not self._vehicle.self_reliant:  # it would be left hovering, or without its position
            return waited_s >= _LANDING_LIMIT_S
        if action is Action.HOLD:
            return waited_s >= _SHUTDOWN_HOLD_S
        under_way = status.regime is (Regime.LANDING if action is Action.LAND else Regime.RETURNING)
        return action is Action.RELEASE or under_way or waited_s >= _SHUTDOWN_LIMIT_S

    def _enter(self, state: State, now: float) -> None:
        if state is not self.state:
            self._cancel_manoeuvre()
            self.state = state
            if state in (State.LAUNCH, State.RETURN, State.LAND, State.GUIDED_LANDING):
                self._manoeuvre = asyncio.create_task(self._perform(state))
        self._publish_status(now, None)

    async def _perform(self, state: State) -> None:
        assert self._authority is not None
        kind = WingManoeuvres if self._winged else Manoeuvres
        manoeuvres = kind(self._vehicle, self._authority, self._status, self._launches)
        try:
            if state is State.LAUNCH:
                assert self._launch_height_m is not None
                await manoeuvres.launch(self._launch_height_m, self._arm_timeout_s)
                self._steering.forget(asyncio.get_running_loop().time())
                self._launched.set()
            elif state in _STEERING:
                await manoeuvres.take_back()
            elif state is State.RETURN:
                if self.airspace.fenced and self._status().airborne:
                    await manoeuvres.detour(self._steering.fly_home)
                await manoeuvres.return_home()
            else:
                await manoeuvres.land()
        except Exception as error:
            if not isinstance(error, CommandError):
                _log.exception("The %s failed", state)
            self._standing["launch_failed" if state is State.LAUNCH else "return_refused"] = str(error)

    @property
    def _busy(self) -> bool:
        return self._manoeuvre is not None and not self._manoeuvre.done()

    def _cancel_manoeuvre(self) -> None:
        if self._manoeuvre is not None:
            self._manoeuvre.cancel()

    def _status(self) -> VehicleStatus:
        status = self._bus.latest(topics.STATUS)
        assert status is not None  # the flight began with one
        return status

    def _announce(self, events: list[Event]) -> None:
        for event in events:
            self._bus.publish(topics.EVENT, event)

    def _publish_status(self, now: float, waiting_for: str | None, ready: bool = False) -> None:
        last = self._bus.latest(topics.SUPERVISOR)
        if last is None or (last.state, last.waiting_for) != (self.state, waiting_for):
            self._bus.publish(topics.SUPERVISOR, SupervisorStatus(now, self.state, waiting_for, ready))
