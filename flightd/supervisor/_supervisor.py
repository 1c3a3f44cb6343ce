"""The coroutine round the decision: it gathers the facts, and carries out the orders."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

from control.fence import FenceError
from control.limits import Limits
from control.lqg import WingLimits
from drivers.tasks import beside
from drivers.vehicle import CommandError, Sounding, Traits, Vehicle
from estimation.frames import Vec3
from estimation.inputs import InputError
from estimation.setpoints import Aim, Setpoint
from estimation.state import VehicleStatus
from estimation.wings import WingTarget
from flightd import topics
from flightd._tables.mission import Start
from flightd.airspace import Airspace
from flightd.bus import Bus, Topic
from flightd.supervisor import _ground
from flightd.supervisor._authority import Authority
from flightd.supervisor._checks import Checks
from flightd.supervisor._decision import decide, outcome_of
from flightd.supervisor._facts import Cause, Facts, News, Order, Ordered, Orders, Raised, Started, Steer
from flightd.supervisor._failsafes import Action, FailsafeSettings, InForce, in_force, rules_for
from flightd.supervisor._homing import Homing
from flightd.supervisor._launches import LaunchRecord
from flightd.supervisor._margins import Margins
from flightd.supervisor._readiness import NOT_AT_REST, Readiness
from flightd.supervisor._situation import UNPLACED, Outcome, Profile, Situation, refusal
from flightd.supervisor._start import StartGate
from flightd.supervisor._steering import Steering
from flightd.supervisor._steps import Steps
from flightd.supervisor._sticks import Sticks
from flightd.supervisor._wing import WingSteering
from flightd.topics import Event, Finding, Launch, State, SupervisorStatus, Verdict

_log = logging.getLogger(__name__)

TICK_S = 0.05
_MEAN_GAP_S = 0.02  # a mission that submits without pause must not fill the link
_ANY_PILOT_S = Cause.LINK_LOST, Cause.BATTERY_LOW, Cause.BATTERY_CRITICAL  # matter whoever is flying
_COMING_DOWN = State.RETURN, State.LAND, State.GUIDED_LANDING


class Supervisor:
    """The only door to the aircraft."""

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
        traits: Traits | None = None,
        preflight: Callable[[], Sequence[Finding]] = tuple,
    ) -> None:
        """`sight` shows that the camera works, if one is needed. Unless `located`, there is no position."""
        self.state = State.STANDBY
        self.ticked_at = -math.inf  # when the last tick ended
        self.sticks = Sticks(gamepad)
        self.guided_landing = False  # whether the mission wants the autopilot to land
        self.over_pad: _ground.OverPad | None = None  # the mission's last word on one
        self.response_s = vehicle.response_s
        self._bus, self._vehicle, self._limits, self._launches = bus, vehicle, limits, launches

        traits, winged, self_reliant = traits or Traits(), wing is not None, vehicle.self_reliant
        rules = rules_for(settings, traits, self_reliant=self_reliant, winged=winged)
        self._profile = Profile(rules, arm_timeout_s, self_reliant, traits.piloted, winged)
        self._checks = checks = Checks(bus, settings, traits, camera_problem, sight, located)
        self._margins = Margins(bus, blown=self_reliant and not winged, shifted_m=lambda: checks.shifted_m)
        self._readiness = Readiness(bus, checks, self.sticks, located, mission_needs, preflight)
        self._gate = StartGate(
            start, launches, lambda: isinstance(vehicle, Sounding) and vehicle.sound_warning()
        )
        self._steering = WingSteering(bus, vehicle, limits, wing) if wing else Steering(bus, vehicle, limits)
        self._steps = Steps(bus, vehicle, launches, self._tell)

        self._started, self._launched, self._submitted = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._reports = bus.subscribe(topics.STATUS, size=1000)
        self._news: list[News] = []
        self._situation: Situation | None = None  # there is none before the flight begins
        self._facts, self._orders = Facts(), Orders()  # the last tick's
        self._launch_ned: Vec3 = (0.0, 0.0, 0.0)
        self._homing = Homing(vehicle, limits, self.airspace, self._launch_ned)
        self._stopping = self._standing_down = self._seen_armed = False
        self._rested_at = -math.inf
        self._unled_at = -math.inf  # when the mission was last unable to steer by its pad

    @property
    def outcome(self) -> Outcome:
        """How the flight ended, or what it would count as if it ended now."""
        if self._situation is not None:
            return outcome_of(self._situation)
        return Outcome.RELEASED if self._standing_down and not self.idle else Outcome.ABORTED

    @property
    def idle(self) -> bool:
        """Whether nothing has happened yet: no flight has begun, and nobody has armed the aircraft."""
        return self._situation is None and not self._seen_armed

    @property
    def stopping(self) -> bool:
        """Whether it has been told to shut down."""
        return self._stopping

    @property
    def preflight(self) -> tuple[Finding, ...]:
        """The checks before the flight: as they stand, or as they stood when it began."""
        return self._readiness.findings

    @property
    def airspace(self) -> Airspace:
        """Only the limits' cylinder, until one with a fence is set. Its margins are widened as need be."""
        return self._steering.airspace

    @airspace.setter
    def airspace(self, airspace: Airspace) -> None:
        self._steering.airspace = airspace
        self._homing = Homing(self._vehicle, self._limits, airspace, self._launch_ned)
        try:
            self._margins.fit(airspace)
        except ValueError as error:
            raise InputError(f"fence: for the error that the GPS states, {error}.") from error

    async def run(self, linger: Callable[[], Awaitable[None]] | None = None) -> Outcome:
        """Tick until the aircraft has disarmed, or the daemon may stop. During `linger` it only watches."""

        async def tick_and_linger() -> None:
            try:
                await beside(self._keep_ticking(), self._watch_margins())
            finally:
                self._steps.cancel()
            if linger is not None:
                await linger()

        await beside(tick_and_linger(), self._watch_arming())
        return self.outcome

    def results(self) -> dict[str, Any]:
        """Its part of `summary.json`, so far."""
        return {"outcome": self.outcome.value, **self._margins.results()} | (
            {"standby": True} if self.idle else {}
        )

    def command(self, order: Literal["start", "hold", "resume", "return", "land"]) -> None:
        """An operator's order. Raises `CommandError` if it cannot be followed now."""
        if order == "start":
            if self.state is State.FINISHED:
                raise CommandError("this flight is over")
            if self._situation is not None and not (
                self._situation.hindrance and self.state is State.STANDBY
            ):
                raise CommandError("the flight has already begun")
            self._gate.start()
        elif reason := self._refusal(order):
            raise CommandError(reason)
        else:
            self.sticks.touched()  # the order comes after any move that a tick has yet to see
            self._tell(Ordered(order))

    def _refusal(self, order: Order) -> str | None:
        if self._situation is None:
            return "the flight has not begun"
        return refusal(self._situation, self._facts, order) or NOT_AT_REST * self.sticks.moved

    def _orders_open(self) -> list[str]:
        """Those that would be accepted now, would reach the aircraft, and would change something."""
        said, situation = self._bus.latest(topics.SUPERVISOR), self._situation
        start = ["start"] if said and said.ready else []
        if situation is None or Cause.LINK_LOST in self._facts.measured:
            return start
        held = Cause.OPERATOR_HOLD in situation.alarms
        useful: dict[Order, bool] = {
            "hold": True,
            "resume": held or self.state is State.GAMEPAD,
            "return": True,
            "land": not self._profile.winged,
        }
        return start + [order for order in useful if useful[order] and not self._refusal(order)]

    def _alarms(self) -> dict[Cause, InForce]:
        """With what flightd does not act on, but a person must: a refused launch, or the pilot's battery."""
        situation, rules, status = self._situation, self._profile.rules, self._bus.latest(topics.STATUS)
        alarms = dict(in_force(situation.alarms, rules)) if situation else {}
        if situation is not None and situation.hindrance is not None:
            alarms.setdefault(Cause.LAUNCH_FAILED, InForce(situation.hindrance, Action.WARN))
        if self.state in (State.STANDBY, State.RELEASED) and status is not None and status.armed:
            measured = self._facts.measured if situation else self._readiness.causes
            alarms |= {c: InForce(measured[c], rules[c].action) for c in _ANY_PILOT_S if c in measured}
        return alarms

    def shut_down(self) -> None:
        """Leave the aircraft holding or returning, as configured, and finish."""
        self._stopping = True
        self._tell(Raised(Cause.SHUTDOWN, "the daemon was told to stop"))

    def stand_down(self) -> None:
        """Finish as soon as the aircraft is disarmed, unless a flight has begun, or may begin by itself."""
        self._standing_down = True

    def leave_start_to_operator(self, reason: str) -> None:
        """Call off a start by itself, since someone is at work on the aircraft."""
        self._gate.leave_to_operator(reason)

    def need_sight(self, sight: Topic[Any]) -> None:
        """For a mission chosen in standby that needs the camera."""
        self._checks.sight = sight

    def report(
        self, name: Literal["task_died", "mission_failed", "mission_complete", "mission_landing"], detail: str
    ) -> None:
        """Raise an event that stands. The end of a mission that was already called off is no news."""
        self._tell(Raised(Cause(name), detail))

    async def started(self) -> Vec3:
        """Wait for the flight to begin. Returns the launch point."""
        await self._started.wait()
        return self._launch_ned

    async def launch(self, height_m: float) -> None:
        """Arm and take off, unless already flying. Returns when setpoints are followed."""
        self._steps.height_m = height_m
        await self._launched.wait()

    def submit(self, setpoint: Setpoint | WingTarget) -> None:
        """The mission's newest setpoint. It is sent at once if it passes every check."""
        self._steering.submit(setpoint)
        if self.state is State.MISSION:
            self._submitted.set()

    def aim(self, target: Aim) -> None:
        """Pass it on, if the mission is flying an aircraft that takes it."""
        if self._orders.aim:
            self._steering.aim(target)

    async def _keep_ticking(self) -> None:
        loop = asyncio.get_running_loop()
        while self.state is not State.FINISHED:
            self._fly(self._situation, loop.time()) if self._situation else self._stand_by(loop.time())
            self.ticked_at = loop.time()
            await self._next_tick()

    async def _watch_margins(self) -> None:
        try:
            await self._margins.run(lambda: self.airspace, lambda why: self.report("mission_failed", why))
        except Exception as error:
            _log.exception("The margins task died")
            self.report("task_died", f"the margins task died: {error!r}")

    async def _watch_arming(self) -> None:
        """Whoever arms the aircraft, that is a flight, and a restart must not start another."""
        reports, armed = self._bus.subscribe(topics.STATUS, size=1), False
        while True:
            status = await reports.get()
            was_armed, armed = armed, isinstance(status, VehicleStatus) and status.armed
            if armed and not was_armed:
                self._seen_armed = True
                try:
                    await asyncio.to_thread(self._launches.note_launch)
                except OSError as error:
                    _log.warning("Cannot record this flight, so a restart could start another: %s", error)

    async def _next_tick(self) -> None:
        """A new setpoint brings the tick forward, so that it does not wait."""
        now = asyncio.get_running_loop().time()
        self._rested_at = max(self._rested_at + _MEAN_GAP_S, now)
        rest_s = max(self._rested_at - _MEAN_GAP_S - now, 0.0)
        self._submitted.clear()
        await asyncio.sleep(rest_s)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(TICK_S * (1.1 if self.state is State.MISSION else 1.0) - rest_s):
                await self._submitted.wait()

    def _tell(self, news: News) -> None:
        """Behind the reports that came before it."""
        self._news += [*self._new_reports(), news]

    def _new_reports(self) -> list[VehicleStatus]:
        return [status for _, status in self._reports.drain() if isinstance(status, VehicleStatus)]

    def _stand_by(self, now: float) -> None:
        self._reports.drain()  # a flight begins from the newest
        self.sticks.touched()
        if raised := {news.cause: news.detail for news in self._news if isinstance(news, Raised)}:
            for cause, detail in raised.items():  # nothing has been commanded, so there is nothing to undo
                action = self._profile.rules[cause].action.name.lower()
                self._bus.publish(topics.EVENT, Event(now, cause.value, action, detail))
            self._publish_state(now, State.FINISHED)
            return
        status = self._bus.latest(topics.STATUS)
        if self._may_start(now) and (place := self._readiness.launch_ned):
            assert status is not None  # the gate has seen it
            self._situation, self._launch_ned = Situation(self._profile, now, Authority(status)), place
            self._steering.begin(now, place)
            self._homing = Homing(self._vehicle, self._limits, self.airspace, place)
            self._bus.publish(topics.LAUNCH, Launch(now, place))
            self._started.set()
        elif self._standing_down and not self._gate.automatic and not (status and status.armed):
            self._publish_state(now, State.FINISHED)

    def _start_again(self, situation: Situation, now: float) -> None:
        """The launch was refused, for a reason that a person must mend."""
        still = [Finding(Verdict.FAIL, "arming", situation.hindrance or "")]
        if not self._may_start(now, *still * situation.status.arming_checks_fail):
            return
        moved_m = math.dist(self._readiness.launch_ned or self._launch_ned, self._launch_ned)
        if moved_m > self.airspace.margin_m:  # all was laid out from there
            cause = Cause.MISSION_FAILED if situation.status.airborne else Cause.LAUNCH_FAILED
            self._tell(Raised(cause, "the aircraft has been moved since the flight began"))
        else:
            self._tell(Started())

    def _may_start(self, now: float, *more: Finding) -> bool:
        status, link = self._bus.latest(topics.STATUS), self._bus.latest(topics.LINK)
        obstacle = self._readiness.look(now, *more)
        if self._gate.is_open(now, status, link.vehicle_uptime_s if link else None, obstacle):
            return True
        self._publish_state(now, State.STANDBY, self._gate.awaited, ready=obstacle is None)
        return False

    def _fly(self, situation: Situation, now: float) -> None:
        self._facts, was_hindered = self._gather(situation, now), situation.hindrance is not None
        self._situation, self._orders = situation, orders = decide(situation, self._facts, now)
        for event in orders.events:
            self._bus.publish(topics.EVENT, event)
        if situation.hindrance is not None and not was_hindered:
            self._gate.shut(situation.hindrance)
        if situation.hindrance is not None and situation.state is State.STANDBY:
            self._start_again(situation, now)
        else:
            self._publish_state(now, situation.state)
        leaving = situation.state is State.RETURN and not self._facts.measured.keys() & {*UNPLACED}
        if leaving or situation.state in (State.RELEASED, State.GAMEPAD):
            self.over_pad = None
        if situation.state not in (State.MISSION, State.GUIDED_LANDING):  # the mission must ask again
            self.guided_landing = False
        if situation.launched and not self._launched.is_set():
            self._steering.forget(now)
            self._launched.set()
        if orders.cancel:
            self._steps.cancel()
        if orders.begin is not None:
            self._steps.begin(orders.begin, situation.status)
        self._steer(orders, now)

    def _gather(self, situation: Situation, now: float) -> Facts:
        news, self._news = (*self._news, *self._new_reports()), []
        link, own = self._bus.latest(topics.LINK), self._bus.latest(topics.POSITION)
        measured = dict(self._checks.health(now))
        if problem := self.sticks.problem(now):
            measured[Cause.GAMEPAD_LOST] = problem
        facts = Facts(
            news,
            measured,
            self._steering.vet(now) if situation.launched else {},
            uptime_s=link.vehicle_uptime_s if link else None,
            sticks_moved=self.sticks.touched(),
            wants_launch=self._steps.height_m is not None,
            wants_guided_landing=self.guided_landing,
        )
        if own is None:
            return facts
        placed, launch_ned, over = not measured.keys() & {*UNPLACED}, self._launch_ned, self.over_pad
        if placed and situation.status.airborne and (how := self._breach(own.position_ned)):
            measured[Cause.FENCE_BREACHED] = f"the aircraft is {how}"
            self._margins.left(how)
        if over is None or not _ground.is_led(over, own, now):
            self._unled_at = now
        multirotor = not self._profile.winged
        return replace(
            facts,
            height_m=launch_ned[2] - own.position_ned[2],
            sink_m_s=own.velocity_ned[2],
            low=multirotor and _ground.is_low(own, launch_ned, self._limits),
            touching=placed and over is not None and _ground.is_touching(over, own, now - self._unled_at),
            must_climb=multirotor and self._homing.must_climb(own),
            must_steer_home=multirotor and self._homing.must_steer(own),
            approach=_ground.approach_of(over, own, launch_ned, now) if over else facts.approach,
        )

    def _breach(self, position_ned: Vec3) -> str | None:
        landing = self.state in _COMING_DOWN
        fenced = self.airspace.breach(position_ned, landing=landing) if self.airspace.fenced else None
        return self._limits.outside(position_ned, self._launch_ned) or fenced

    def _steer(self, orders: Orders, now: float) -> None:
        steering, own = self._steering, self._bus.latest(topics.POSITION)
        match orders.steer:
            case Steer.STILL:
                steering.stand_still(now)
            case Steer.MISSION:
                steering.follow_mission(now, orders.crawl)
            case Steer.STICKS:
                steering.follow(self.sticks.target, orders.crawl)
            case Steer.CLIMB | Steer.HOME if own is not None:
                leg = self._homing.climb if orders.steer is Steer.CLIMB else self._homing.travel
                try:
                    steering.follow(leg(now, own), orders.crawl)
                except FenceError as error:
                    if not self._margins.give_up(self.airspace):
                        self._tell(Raised(Cause.RETURN_REFUSED, f"the way home is {error}"))
                except Exception as error:  # the ticks must go on, to land it
                    _log.exception("The way home failed")
                    self._tell(Raised(Cause.RETURN_REFUSED, repr(error)))

    def _publish_state(
        self, now: float, state: State, waiting_for: str | None = None, ready: bool = False
    ) -> None:
        self.state, last = state, self._bus.latest(topics.SUPERVISOR)
        if last is None or (last.state, last.waiting_for) != (state, waiting_for):
            self._bus.publish(topics.SUPERVISOR, SupervisorStatus(now, state, waiting_for, ready))
