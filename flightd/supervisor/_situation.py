"""All that the supervisor remembers of a flight, and how news changes that."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum

from estimation.state import VehicleStatus
from flightd.supervisor import _authority
from flightd.supervisor._authority import Authority
from flightd.supervisor._facts import (
    Answered,
    Cause,
    Causes,
    Facts,
    News,
    Order,
    Ordered,
    Raised,
    Result,
    Started,
    Step,
)
from flightd.supervisor._failsafes import LEAVING, Alarms, Rules
from flightd.topics import State

ORDERS = Cause.OPERATOR_HOLD, Cause.OPERATOR_RETURN, Cause.OPERATOR_LAND
# Each was decided for one place, and the aircraft is about to be flown to another.
OF_THE_MOMENT = *ORDERS, Cause.MISSION_LANDING, Cause.RETURN_REFUSED
UNPLACED = Cause.POSITION_LOST, Cause.LINK_LOST

_MISSION_ENDS = Cause.MISSION_COMPLETE, Cause.MISSION_LANDING, Cause.MISSION_FAILED
_PAUSE_S = dict.fromkeys(Result, 1.0) | {Result.DONE: 0.0, Result.UNANSWERED: 0.25}
_PATIENCE_S = 10.0  # any longer after a start, somebody may have gone to see what is wrong
_TOO_LATE_M = 0.5  # lower than this, a landing may have touched


class Outcome(StrEnum):
    COMPLETED = "completed"
    ABORTED = "aborted"
    RELEASED = "released"


@dataclass(frozen=True, slots=True)
class Profile:
    """What stays the same for a whole flight."""

    rules: Rules
    arm_timeout_s: float
    self_reliant: bool = True
    piloted: bool = True
    winged: bool = False


@dataclass(frozen=True, slots=True)
class Situation:
    profile: Profile
    began: float
    authority: Authority
    state: State = State.STANDBY
    standing: Causes = field(default_factory=dict)  # those that were reported rather than measured
    alarms: Alarms = field(default_factory=dict)
    done: frozenset[Step] = frozenset()  # since the state last changed
    ask_at: float = -math.inf  # no step is begun before this
    uptime_s: float | None = None
    by_hand: bool = False  # the gamepad has it, until the operator gives an order
    hindrance: str | None = None  # why the launch was refused. Nothing is tried until a new start
    started: float | None = None  # when that was last given
    was_armed: bool = False
    flown: bool = False
    launched: bool = False  # the mission's setpoints may be followed
    down: bool = False  # it has touched down, or is too near that to go anywhere else
    stop_from: float | None = None  # when it began to wait for a shutdown to be safe
    outcome: Outcome | None = None  # once it has touched down, or finished

    @property
    def status(self) -> VehicleStatus:
        return self.authority.status

    def raising(self, cause: Cause, detail: str) -> "Situation":
        return replace(self, standing={cause: detail, **self.standing})

    def without(self, *causes: Cause) -> "Situation":
        """With neither these causes nor their alarms."""
        return replace(
            self,
            standing={cause: detail for cause, detail in self.standing.items() if cause not in causes},
            alarms={cause: alarm for cause, alarm in self.alarms.items() if cause not in causes},
        )


def told(situation: Situation, news: News, facts: Facts, now: float) -> Situation:
    match news:
        case VehicleStatus():
            authority = _authority.reported(situation.authority, news, piloted=situation.profile.piloted)
            situation = replace(situation, authority=authority)
        case Answered():
            situation = _answered(situation, news, now)
        case Ordered(order) if refusal(situation, facts, order) is None:
            situation = _ordered(situation, order)
        case Started():
            situation = replace(situation, hindrance=None, started=now)
        case Raised(cause, detail):
            # The end of a mission that was already called off is no news.
            if cause not in _MISSION_ENDS or situation.state not in (State.RETURN, State.LAND):
                situation = situation.raising(cause, detail)
    if situation.authority.takeover is not None:
        return replace(situation.without(*OF_THE_MOMENT), by_hand=False, down=False)
    return situation


def refusal(situation: Situation, facts: Facts, order: Order) -> str | None:
    """Why an operator's order cannot be followed now."""
    state, rules = situation.state, situation.profile.rules
    if state in (State.RELEASED, State.FINISHED) or situation.authority.takeover is not None:
        return "flightd is not flying the aircraft"
    if situation.hindrance is not None and order in ("hold", "resume"):
        return "the launch was refused, and only Start tries it again"
    if situation.down and order != "land":
        return "the aircraft is touching down"
    if order == "return" and Cause.POSITION_JUMP in facts.measured:
        return f"there is no way home: {facts.measured[Cause.POSITION_JUMP]}"
    if state not in (State.RETURN, State.LAND) or order == "land":
        return None
    if order != "hold":
        return f"the {state} cannot be called off, except by Hold or by the pilot"
    reasons = [
        alarm.detail for cause, alarm in situation.alarms.items() if rules[cause].final and alarm.action
    ]
    reasons += [facts.measured[cause] for cause in UNPLACED if cause in facts.measured]
    if facts.height_m is not None and abs(facts.height_m) < _TOO_LATE_M:
        reasons.append("the aircraft is touching down")
    return f"the {state} cannot be called off: {reasons[0]}" if reasons else None


def _ordered(situation: Situation, order: Order) -> Situation:
    situation = replace(situation, by_hand=False)
    if order in ("return", "land"):
        return situation.raising(Cause(f"operator_{order}"), "the operator's order")
    if order == "resume":
        return _waiving(situation.without(Cause.OPERATOR_HOLD), False)
    called_off = (cause for cause in OF_THE_MOMENT if cause is not Cause.OPERATOR_HOLD)
    return _waiving(situation.without(*called_off), True).raising(Cause.OPERATOR_HOLD, "the operator's order")


def _waiving(situation: Situation, waived: bool) -> Situation:
    alarms = {
        cause: replace(alarm, waived=waived and alarm.action in LEAVING)
        for cause, alarm in situation.alarms.items()
    }
    return replace(situation, alarms=alarms)


def _answered(situation: Situation, answer: Answered, now: float) -> Situation:
    if (request := situation.authority.request) is None:
        return situation
    step, result, profile = request.step, answer.result, situation.profile
    authority = _authority.answered(situation.authority, result, now, piloted=profile.piloted)
    situation = replace(situation, authority=authority, ask_at=now + _PAUSE_S[result])
    if result is Result.DONE:
        return replace(situation, done=situation.done | {step})
    settling = step is Step.ARM and result is Result.REFUSED
    patience_s = min(_PATIENCE_S, profile.arm_timeout_s)
    if result is Result.HINDERED or (settling and now - (situation.started or situation.began) > patience_s):
        return replace(situation, hindrance=answer.detail)
    if result is Result.UNANSWERED or settling or step is Step.LAND:  # a landing is the last resort
        return situation
    if situation.state is not State.LAUNCH:
        return situation.raising(Cause.RETURN_REFUSED, answer.detail)
    handed_over = step is Step.TAKE_CONTROL and situation.status.airborne  # over who knows what
    return situation.raising(Cause.MISSION_FAILED if handed_over else Cause.LAUNCH_FAILED, answer.detail)
