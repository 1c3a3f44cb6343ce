"""The second half of the decision: what each state asks of the aircraft."""

from dataclasses import replace

from estimation.state import Regime
from flightd.supervisor._authority import Request
from flightd.supervisor._facts import Approach, Cause, Facts, Orders, Steer, Step
from flightd.supervisor._situation import UNPLACED, Situation
from flightd.topics import State

_TO_TRAVEL = *UNPLACED, Cause.POSITION_JUMP, Cause.LINK_SLOW  # with any of these flightd steers it nowhere


def orders_for(situation: Situation, facts: Facts, now: float) -> tuple[Situation, Orders]:
    authority, state = situation.authority, situation.state
    if state in (State.STANDBY, State.RELEASED):
        return situation, Orders()
    wanted, request = _step(situation, facts), authority.request
    # A request for a mode is seen through, or the mode might come with nothing to show that it is ours.
    cancel = (
        request is not None and request.step.regime is None and not _still_due(situation, request, wanted)
    )
    request = None if cancel else request
    begin = wanted if request is None and now >= situation.ask_at else None
    launched = situation.launched or (state is State.LAUNCH and wanted is None and request is None)

    authority = replace(authority, request=Request(begin) if begin else request)
    orders = Orders(
        _steer(situation, facts) if authority.steerable else Steer.NOTHING,
        crawl=facts.low and facts.approach is Approach.NONE,
        aim=state in (State.MISSION, State.GUIDED_LANDING) and not authority.in_doubt,
        cancel=cancel,
        begin=begin,
    )
    return replace(situation, authority=authority, launched=launched), orders


def _still_due(situation: Situation, request: Request, wanted: Step | None) -> bool:
    """Arming and taking off go on after the status first shows them."""
    return situation.state is State.LAUNCH or request.step is wanted


def _step(situation: Situation, facts: Facts) -> Step | None:
    status, state, done = situation.status, situation.state, situation.done
    if state is State.RETURN and situation.profile.winged and not status.airborne:
        return Step.DISARM  # on the ground a return could start the motor
    if status.armed and status.regime is Regime.TAKING_OFF and Step.CLIMB_OUT not in done:
        return Step.CLIMB_OUT  # a plane cannot turn near the ground
    if state is State.LAUNCH:
        return _launch_step(situation)
    if state in (State.LAND, State.GUIDED_LANDING):
        return None if status.regime is Regime.LANDING else Step.LAND
    # Without a position a multirotor refuses every mode but a landing.
    if not status.airborne or (not situation.profile.winged and _any(facts, *UNPLACED)):
        return None
    if state is State.RETURN:
        return _return_step(situation, facts)
    return None if status.regime is Regime.OFFBOARD else Step.TAKE_CONTROL


def _launch_step(situation: Situation) -> Step | None:
    status, done = situation.status, situation.done
    if status.regime is not Regime.OFFBOARD or Step.TAKE_CONTROL not in done:  # it also prepares the aircraft
        return Step.TAKE_CONTROL
    if not (status.armed or Step.ARM in done):
        return Step.ARM
    if status.airborne or done & {Step.TAKE_OFF, Step.START_RUN}:
        return None
    return Step.START_RUN if situation.profile.winged else Step.TAKE_OFF


def _return_step(situation: Situation, facts: Facts) -> Step | None:
    regime, profile = situation.status.regime, situation.profile
    if regime is Regime.RETURNING or (_any(facts, Cause.POSITION_JUMP) and not profile.winged):
        return None
    steered = facts.must_climb or facts.must_steer_home
    if regime is not Regime.OFFBOARD and (steered or not profile.self_reliant):
        return Step.TAKE_CONTROL
    return None if steered or (_any(facts, Cause.LINK_SLOW) and not profile.self_reliant) else Step.RETURN


def _steer(situation: Situation, facts: Facts) -> Steer:
    """It stands still until a return or a landing takes effect, or the last velocity would run on.

    LOITER is no hold: it follows the throttle stick, wherever that was left.
    """
    state = situation.state
    if state is State.LAUNCH:  # one setpoint cancels a take-off
        return Steer.NOTHING
    if state in (State.MISSION, State.GUIDED_LANDING):
        return Steer.MISSION
    if state is State.GAMEPAD and not _any(facts, *UNPLACED):
        return Steer.STICKS
    if state is State.RETURN and situation.status.airborne and not _any(facts, *_TO_TRAVEL):
        return Steer.CLIMB if facts.must_climb else Steer.HOME if facts.must_steer_home else Steer.STILL
    return Steer.STILL


def _any(facts: Facts, *causes: Cause) -> bool:
    return any(cause in facts.measured for cause in causes)
