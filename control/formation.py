"""Joins a leader on its circle and holds a slot in its wake: a state machine from estimates to setpoints."""

import cmath
import math
from dataclasses import replace
from enum import StrEnum
from typing import Self

from pydantic import model_validator

from control._bounds import LONGEST_TICK_S, clamp
from control._wake import Place, Wake
from control.circle import CircleTracker
from control.lqg import BankRegulator, EnergyRegulator, WingLimits
from estimation.frames import Vec3, wrap_angle
from estimation.inputs import NonNegative, Number, Positive, Settings
from estimation.wing_model import WingModel
from estimation.wings import GRAVITY_M_S2, LeaderState, WingEstimate, WingTarget

_LEADER_LOST_S = 1.5
_LOOK_AHEAD_S = 1.5  # how soon a loss of separation must be due for a break
_BREAK_S, _STEADY_S = 8.0, 2.0
_SLIDE_M_S, _OPEN_M_S = 0.3, 1.2  # how fast the goal moves sideways and vertically, and away
_GAP_PER_S, _JOIN_GAP_PER_S = 0.6, 0.15
_IN_SLOT_M = 0.5
_WAITING_BELOW_M = 1.5  # the leader then shows against the sky
_ON_THE_WAKE_M = 6.0
_ASTRAY = 1.5  # stand-offs from its circle, or stacks from its height, at which a leader is not followed


class Phase(StrEnum):
    JOIN = "join"  # on GPS, at another height than the leader's
    ACQUIRE = "acquire"  # at the stand-off, until the camera has the LEDs
    CLOSE = "close"
    HOLD = "hold"
    OPEN_OUT = "open out"
    BREAK_AWAY = "break away"
    LEAVE = "leave"  # a break that the mission chose, and that does not end


class Slot(Settings):
    """A place by the leader's wake, between centres of gravity."""

    behind_m: Positive = 10.0
    right_m: Number = 0.0
    below_m: Number = 0.0


class FormationSettings(Settings):
    slot: Slot = Slot()
    standoff_m: Positive = 20.0  # as near as GPS alone may bring it
    stack_m: Positive = 10.0  # the difference in height while joining
    closing_m_s: Positive = 0.5
    min_separation_m: NonNegative = 5.0
    max_closing_m_s: Positive = 3.0

    @model_validator(mode="after")
    def _room(self) -> Self:
        if not self.min_separation_m < self.slot.behind_m <= self.standoff_m:
            raise ValueError("slot.behind_m must lie between min_separation_m and standoff_m")
        if self.stack_m <= self.min_separation_m:
            raise ValueError("stack_m must be more than min_separation_m")
        if self.closing_m_s >= self.max_closing_m_s:
            raise ValueError("closing_m_s must be less than max_closing_m_s")
        return self


class Formation:
    """`tracker` flies the leader's circle, which is where we wait. `slot` may be replaced between steps."""

    def __init__(
        self, tracker: CircleTracker, settings: FormationSettings, model: WingModel, limits: WingLimits
    ) -> None:
        self.slot = settings.slot
        self.phase, self.reason = Phase.JOIN, "starting"
        self._tracker, self._circle, self._settings, self._model = tracker, tracker.circle, settings, model
        self._bank = BankRegulator(model, limits, tolerance_m=0.75)
        self._energy = EnergyRegulator(model, limits, tolerance_m=0.4)
        self._hardest_turn_m_s2 = 0.8 * GRAVITY_M_S2 * math.tan(math.radians(limits.bank_deg))
        self._wake = Wake()
        self._goal: Vec3 = (0.0, 0.0, 0.0)  # behind, right and below: it slides, so that nothing steps
        self._side = 1.0  # 1 keeps below the leader, -1 above
        self._leader_down = self._circle.centre_ned[2]
        self._t = self._since = self._unlocked_at = -math.inf

    def step(self, estimate: WingEstimate) -> WingTarget:
        t, leader = estimate.t, estimate.leader
        if t - self._t > _LEADER_LOST_S:  # the start, or someone else has been flying
            self._enter(Phase.JOIN, estimate, "starting")
        dt, self._t = min(t - self._t, LONGEST_TICK_S), t
        if leader is None or leader.age_s > _LEADER_LOST_S:
            if self.phase not in (Phase.JOIN, Phase.BREAK_AWAY):
                self._enter(Phase.BREAK_AWAY, estimate, "the leader is neither heard nor seen")
            return self._keep_clear(estimate, None)

        self._wake.extend(t, leader, self._model.updraft_m_s(leader))
        north, east, down = _difference(estimate.own.position_ned, leader.position_ned)
        place = self._wake.locate(complex(north, east), -down, complex(*estimate.wind_ne))
        if not leader.locked:
            self._unlocked_at = t
        if change := self._next_phase(estimate, leader, place):
            self._enter(change[0], estimate, change[1])
        if self.phase in (Phase.JOIN, Phase.BREAK_AWAY):
            self._goal = place[:3]
            return self._keep_clear(estimate, leader)
        self._leader_down = leader.position_ned[2]
        return self._follow(dt, estimate, leader, place)

    def leave(self, estimate: WingEstimate) -> WingTarget | None:
        """In place of `step`: break away for good. None once that has had its time."""
        if self.phase is not Phase.LEAVE:
            self._enter(Phase.LEAVE, estimate, "the mission is over")
        return self._keep_clear(estimate, estimate.leader) if estimate.t - self._since < _BREAK_S else None

    def _next_phase(
        self, estimate: WingEstimate, leader: LeaderState, place: Place
    ) -> tuple[Phase, str] | None:
        t, standoff_m = estimate.t, self._settings.standoff_m
        if self.phase is not Phase.BREAK_AWAY and (danger := self._danger(estimate, leader)):
            return Phase.BREAK_AWAY, danger
        if self.phase not in (Phase.JOIN, Phase.BREAK_AWAY) and self._astray(leader):
            return Phase.BREAK_AWAY, "the leader has left its circle"
        off_m = math.dist(place[:3], self._goal)
        match self.phase:
            case Phase.JOIN if self._in_trail(estimate, leader, place):
                return Phase.ACQUIRE, "behind the leader"
            case Phase.ACQUIRE | Phase.CLOSE | Phase.HOLD | Phase.OPEN_OUT if off_m > 2 * standoff_m:
                return Phase.JOIN, "left behind"
            case Phase.ACQUIRE if t - self._unlocked_at > _STEADY_S and self._goal == self._destination():
                return Phase.CLOSE, "the camera has the leader"
            case Phase.CLOSE | Phase.HOLD if not leader.locked:
                return Phase.OPEN_OUT, "the camera has lost the leader"
            case Phase.CLOSE if self._goal == self._destination() and off_m < _IN_SLOT_M:
                return Phase.HOLD, "in the slot"
            case Phase.OPEN_OUT if t - self._unlocked_at > _STEADY_S:
                return Phase.CLOSE, "the camera has the leader again"
            case Phase.OPEN_OUT if self._goal == self._destination():
                return Phase.ACQUIRE, "at the stand-off"
            case Phase.BREAK_AWAY if t - self._since > _BREAK_S and not self._danger(estimate, leader):
                return Phase.JOIN, "clear of the leader"
        return None

    def _danger(self, estimate: WingEstimate, leader: LeaderState) -> str | None:
        apart = _difference(leader.position_ned, estimate.own.position_ned)
        drift = _difference(leader.velocity_ned, estimate.own.velocity_ned)
        range_m, approach = math.hypot(*apart), -sum(a * d for a, d in zip(apart, drift, strict=True))
        nearest_in_s = min(max(approach / max(math.hypot(*drift) ** 2, 1e-9), 0.0), _LOOK_AHEAD_S)
        nearest_m = math.hypot(*(a + d * nearest_in_s for a, d in zip(apart, drift, strict=True)))
        if nearest_m < self._settings.min_separation_m:
            return f"separation is falling to {nearest_m:.1f} m"
        near = self.phase not in (Phase.JOIN, Phase.BREAK_AWAY) and range_m < self._settings.standoff_m
        if near and approach > self._settings.max_closing_m_s * range_m:
            return f"closing at {approach / range_m:.1f} m/s"
        return None

    def _astray(self, leader: LeaderState) -> bool:
        """Only the circle is known to be clear of the ground and inside the fence."""
        circle, settings = self._circle, self._settings
        return (
            abs(circle.outside_m(leader.position_ned)) > _ASTRAY * settings.standoff_m
            or abs(leader.position_ned[2] - circle.centre_ned[2]) > _ASTRAY * settings.stack_m
        )

    def _in_trail(self, estimate: WingEstimate, leader: LeaderState, place: Place) -> bool:
        standoff_m, own = self._settings.standoff_m, estimate.own
        return (
            0.9 * standoff_m < place.behind_m < 1.5 * standoff_m
            and abs(place.right_m) < _ON_THE_WAKE_M
            and abs(place.below_m) < 1.5 * self._settings.stack_m
            and abs(complex(*own.velocity_ned[:2]) - place.mark.velocity) < self._settings.max_closing_m_s / 2
            and abs(self._circle.outside_m(leader.position_ned)) < standoff_m
            and not self._astray(leader)
        )

    def _enter(self, phase: Phase, estimate: WingEstimate, reason: str) -> None:
        self.phase, self.reason, self._since = phase, reason, estimate.t
        if estimate.leader is not None:  # never through the leader's height, unless we are all but at it
            self._side = 1.0 if estimate.own.position_ned[2] > estimate.leader.position_ned[2] - 1.0 else -1.0

    def _keep_clear(self, estimate: WingEstimate, leader: LeaderState | None) -> WingTarget:
        """Fly the circle at another height: wide and slow to break away, or so as to draw up behind."""
        circle, stack_m, own = self._circle, self._settings.stack_m, estimate.own
        wider_m = faster_m_s = 0.0
        # A leader that is still climbing to its circle must not lead us towards the ground.
        on_station = leader is not None and abs(leader.position_ned[2] - circle.centre_ned[2]) < stack_m
        if leader is not None:
            self._leader_down = leader.position_ned[2] if on_station else circle.centre_ned[2]
        breaking = self.phase in (Phase.BREAK_AWAY, Phase.LEAVE)
        if breaking or not on_station:
            wider_m, faster_m_s = self._settings.standoff_m, -2.0 * breaking
        elif leader is not None:
            lead = circle.turn * (circle.bearing(leader.position_ned) - circle.bearing(own.position_ned))
            late_m = circle.radius_m * wrap_angle(lead - 1.2 * self._settings.standoff_m / circle.radius_m)
            faster_m_s = clamp(_JOIN_GAP_PER_S * late_m, 0.15 * circle.airspeed_m_s)
            # The inside of a turn is the short way, as far as the bank limit allows downwind.
            downwind_m_s = circle.airspeed_m_s + faster_m_s + math.hypot(*estimate.wind_ne)
            tightest_m = min(downwind_m_s**2 / self._hardest_turn_m_s2, circle.radius_m)
            wider_m = max(-clamp(0.4 * late_m, 0.3 * circle.radius_m), tightest_m - circle.radius_m)
        self._tracker.circle = replace(
            circle,
            centre_ned=(*circle.centre_ned[:2], self._leader_down + self._side * stack_m),
            radius_m=circle.radius_m + wider_m,
            airspeed_m_s=circle.airspeed_m_s + faster_m_s,
        )
        return self._tracker.step(estimate)

    def _destination(self) -> Vec3:
        if self.phase in (Phase.CLOSE, Phase.HOLD):
            return self.slot.behind_m, self.slot.right_m, self.slot.below_m
        return self._settings.standoff_m, 0.0, _WAITING_BELOW_M

    def _slide(self, dt: float) -> Vec3:
        """Move the goal towards this phase's destination. Returns its velocity."""
        closing = self.phase in (Phase.CLOSE, Phase.HOLD)
        along = (
            _OPEN_M_S
            if not closing and self._goal[0] < self._settings.standoff_m
            else self._settings.closing_m_s
        )
        across = _SLIDE_M_S if closing else 2 * _SLIDE_M_S
        before, goal = self._goal, []
        for now, end, speed in zip(before, self._destination(), (along, across, across), strict=True):
            goal.append(min(max(end, now - speed * dt), now + speed * dt))
        self._goal = goal[0], goal[1], goal[2]
        behind, right, below = (moved / max(dt, 1e-6) for moved in _difference(self._goal, before))
        return behind, right, below

    def _follow(self, dt: float, estimate: WingEstimate, leader: LeaderState, place: Place) -> WingTarget:
        """Do what the leader did at this point of its wake, a little early to allow for our lag."""
        own, wind, mark = estimate.own, complex(*estimate.wind_ne), place.mark
        opening, sliding, sinking = self._slide(dt)
        late_m, right_m, below_m = _difference(place[:3], self._goal)
        speed, heading = cmath.polar(complex(*own.velocity_ned[:2]) - wind)
        course_error = wrap_angle(heading - cmath.phase(mark.velocity - wind) - sliding / max(speed, 1.0))
        next_roll = self._wake.at(mark.t + self._model.roll_lag_s + self._model.delay_s).roll
        roll = self._bank.step(dt, right_m, course_error, speed, own.roll_pitch_yaw[0] - mark.roll, next_roll)

        catch_up = clamp(_GAP_PER_S * late_m - opening, self._settings.max_closing_m_s / 2)
        too_fast = speed - abs(complex(*leader.velocity_ned[:2]) - wind) - catch_up
        updraft = self._wake.at(mark.t + self._model.pitch_lag_s).updraft
        pitch, throttle = self._energy.step(dt, own, -below_m, mark.climb - sinking, too_fast, updraft)
        return WingTarget(estimate.t, roll, pitch, throttle)


def _difference(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]
