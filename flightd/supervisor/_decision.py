"""The decision: from the situation, the facts and the time, to the next situation and the orders.

It is pure, so that tests can explore it. `tests/flightd/supervisor` states its invariants.
"""

from dataclasses import replace

from estimation.state import Regime
from flightd.supervisor import _failsafes
from flightd.supervisor._authority import reverted
from flightd.supervisor._conduct import orders_for
from flightd.supervisor._facts import Approach, Cause, Causes, Facts, Orders, Steer
from flightd.supervisor._failsafes import LEAVING, Action, action_of
from flightd.supervisor._situation import ORDERS, UNPLACED, Outcome, Situation, told
from flightd.topics import Event, State

_REORDERED_S = 2.0  # an uptime may go back this far without a reboot
_PREPARATION_S = 30.0
_ALOFT_M, _SINKING_M_S = 2.0, 0.2
_FELL_FROM_M = 5.0  # "on the ground" from higher than this is motors that have stopped
_SHUTDOWN_HOLD_S = 1.0  # long enough for some of the stop commands to cross a lossy link
_SHUTDOWN_LIMIT_S = 60.0
_STATE_FOR = {
    Action.HOLD: State.HOLD,
    Action.RETURN: State.RETURN,
    Action.GAMEPAD: State.GAMEPAD,
    Action.LAND: State.LAND,
    Action.RELEASE: State.RELEASED,
}
_DEAD = {*UNPLACED, Cause.POSITION_JUMP}
_PLANNED_BY = {State.RETURN: Cause.MISSION_COMPLETE, State.LAND: Cause.MISSION_LANDING}
_LEAVES_IN = {State.RETURN: Regime.RETURNING, State.LAND: Regime.LANDING}


def decide(before: Situation, facts: Facts, now: float) -> tuple[Situation, Orders]:
    situation = before
    for news in facts.news:
        situation = told(situation, news, facts, now)
    situation = _with_gamepad(_with_clocks(situation, facts, now), facts)
    situation = _with_ground(situation, facts)
    situation = _with_alarms(situation, facts, now)
    events = list(_failsafes.changes(before.alarms, situation.alarms, now))

    if before.authority.takeover and situation.authority.takeover and _came_to_offboard(before, situation):
        why = (
            "its failsafe must clear first" if situation.authority.offered else "flightd may have selected it"
        )
        events.append(Event(now, "hand_back_ignored", "warn", f"it is in {situation.status.mode}, but {why}"))

    if situation.hindrance is not None and before.hindrance is None:
        events.append(Event(now, "start_withdrawn", "warn", situation.hindrance))

    action = action_of(situation.alarms)
    if (outcome := _ending(situation, action, now)) is not None:
        if _motors_cut(situation):
            events.append(Event(now, "disarmed", "warn", "the motors stopped before a landing"))
        return replace(situation, state=State.FINISHED, outcome=outcome), Orders(events=tuple(events))
    if (state := _state(situation, facts, action)) is not situation.state:
        if state is State.LAND and action is not Action.LAND:
            events.append(Event(now, "touched_down", "land", "once down, it stays down"))
        situation = replace(situation, state=state, done=frozenset(), ask_at=now)

    situation, orders = orders_for(situation, facts, now)
    if Cause.SHUTDOWN in situation.standing:  # a way home that flightd steers is flown to its end
        waiting = situation.stop_from is not None and orders.steer not in (Steer.CLIMB, Steer.HOME)
        situation = situation if waiting else replace(situation, stop_from=now)
    taken = situation.authority.takeover is not None
    return situation, replace(orders, cancel=orders.cancel or taken, events=tuple(events))


def outcome_of(situation: Situation) -> Outcome:
    """How the flight ended, or what it would count as if it ended now."""
    if situation.outcome is not None:
        return situation.outcome
    released = situation.authority.takeover is not None and Cause.AUTOPILOT_REBOOTED not in situation.standing
    return Outcome.RELEASED if released else Outcome.ABORTED


def _came_to_offboard(before: Situation, after: Situation) -> bool:
    came = after.status.regime is Regime.OFFBOARD and before.status.regime is not Regime.OFFBOARD
    return came and not reverted(before.status, after.status)


def _with_clocks(situation: Situation, facts: Facts, now: float) -> Situation:
    if facts.uptime_s is not None:
        if situation.uptime_s is not None and facts.uptime_s < situation.uptime_s - _REORDERED_S:
            # A new boot has a new origin, and nothing that was planned fits it.
            situation = situation.raising(Cause.AUTOPILOT_REBOOTED, "the autopilot has started again")
        situation = replace(situation, uptime_s=facts.uptime_s)
    late = now - situation.began > situation.profile.arm_timeout_s
    if situation.hindrance is not None and late and not situation.status.airborne:
        return situation.raising(Cause.LAUNCH_FAILED, situation.hindrance)
    overdue = now - situation.began > situation.profile.arm_timeout_s + _PREPARATION_S
    if overdue and not (situation.was_armed or situation.status.armed):  # as after a long outage
        return situation.raising(Cause.LAUNCH_FAILED, "the aircraft could not be armed in time")
    return situation


def _with_gamepad(situation: Situation, facts: Facts) -> Situation:
    if situation.authority.takeover is not None or Cause.SHUTDOWN in situation.standing:
        return replace(situation, by_hand=False)
    if Cause.GAMEPAD_LOST in facts.measured:
        if situation.by_hand:  # the mission must not resume just because the cable is back
            situation = situation.raising(Cause.OPERATOR_HOLD, "the gamepad was flying")
        return replace(situation, by_hand=False)
    if not (situation.by_hand or facts.sticks_moved):
        return situation
    returns = [cause for cause, alarm in situation.alarms.items() if alarm.action is Action.RETURN]
    gone = [cause for cause in returns if cause not in facts.measured and cause not in situation.standing]
    return replace(situation.without(*ORDERS, Cause.MISSION_LANDING, *gone), by_hand=True)


def _with_ground(situation: Situation, facts: Facts) -> Situation:
    """The outcome is judged at the touchdown, so that the pilot may then take over to stop the motors."""
    status, state = situation.status, situation.state
    was_armed, flown = situation.was_armed or status.armed, situation.flown or status.airborne
    if situation.profile.winged or situation.authority.takeover is not None:
        down = False
    elif not status.airborne:
        down = flown or situation.down or (status.armed and action_of(situation.alarms) in LEAVING)
    else:
        down = not situation.by_hand and (
            situation.down or facts.touching or facts.approach is Approach.COMMITTED
        )

    outcome = None if status.airborne else situation.outcome
    fell = state is State.RETURN and (facts.height_m or 0.0) > _FELL_FROM_M
    coming_down = state in (State.RETURN, State.LAND, State.GUIDED_LANDING) and not fell
    if outcome is None and was_armed and not status.airborne and coming_down:
        planned = state is State.GUIDED_LANDING or _PLANNED_BY[state] in situation.standing
        outcome = Outcome.COMPLETED if planned else Outcome.ABORTED
    return replace(situation, was_armed=was_armed, flown=flown, down=down, outcome=outcome)


def _with_alarms(situation: Situation, facts: Facts, now: float) -> Situation:
    present, alarms = _causes(situation, facts), situation.alarms
    if situation.authority.takeover is not None:  # what happens under the pilot is judged afresh afterwards
        alarms = {cause: alarm for cause, alarm in alarms.items() if cause in present}
    landing = facts.approach is Approach.LANDING or situation.down or Cause.MISSION_LANDING in present
    sinking = situation.status.regime is not Regime.LANDING or facts.sink_m_s > _SINKING_M_S
    aloft = (facts.height_m or 0.0) > _ALOFT_M and sinking and Cause.LINK_LOST not in present
    put_off = (Cause.BATTERY_LOW,) if landing else ()
    alarms = _failsafes.updated(alarms, present, situation.profile.rules, now, put_off=put_off, aloft=aloft)
    return replace(situation, alarms=alarms)


def _causes(situation: Situation, facts: Facts) -> Causes:
    standing = situation.standing
    if (takeover := situation.authority.takeover) is not None:
        return dict([takeover]) | {c: why for c, why in standing.items() if c is Cause.AUTOPILOT_REBOOTED}
    if situation.outcome is not None:  # whatever it can no longer see from the ground is no matter now
        return standing
    present = {**standing, **facts.measured}
    if situation.status.failsafe:
        present[Cause.AUTOPILOT_WARNING] = (
            "the autopilot is in a failsafe that leaves the aircraft to flightd"
        )
    if situation.by_hand:
        present[Cause.GAMEPAD_OVERRIDE] = "a stick has moved"
    elif situation.launched and not any(alarm.action in LEAVING for alarm in situation.alarms.values()):
        present |= facts.setpoint
    return present


def _state(situation: Situation, facts: Facts, action: Action) -> State:
    status, state = situation.status, situation.state
    flying = State.GUIDED_LANDING if facts.wants_guided_landing and not status.failsafe else State.MISSION
    if situation.down and action is not Action.RELEASE:
        if state is State.RETURN and status.regime is Regime.RETURNING and not status.airborne:
            return state
        # A landing mode would brake, so on a deck that moves the mission finishes what it has begun.
        finishing = facts.approach is Approach.COMMITTED and Cause.MISSION_LANDING not in situation.standing
        able = facts.setpoint.keys() <= {Cause.SETPOINT_LIMITED} and not facts.measured.keys() & _DEAD
        return flying if finishing and able and state in (State.MISSION, State.GUIDED_LANDING) else State.LAND
    if action in _STATE_FOR:
        return _STATE_FOR[action]
    if situation.launched:
        return flying
    return State.LAUNCH if facts.wants_launch and situation.hindrance is None else State.STANDBY


def _ending(situation: Situation, action: Action, now: float) -> Outcome | None:
    """The outcome, if the run is over."""
    status, standing = situation.status, situation.standing
    if not status.armed and (situation.was_armed or action > Action.HOLD):
        return Outcome.ABORTED if _motors_cut(situation) else outcome_of(situation)
    if situation.stop_from is not None and _may_stop(situation, action, now - situation.stop_from):
        return outcome_of(situation)
    if situation.profile.winged and situation.state is State.RETURN and action is Action.RETURN:
        # Its run ends once its return is taken or refused. Either way it circles until it is landed.
        if _under_way(situation):
            return Outcome.COMPLETED if Cause.MISSION_COMPLETE in standing else Outcome.ABORTED
        return Outcome.ABORTED if Cause.RETURN_REFUSED in standing else None
    return None


def _may_stop(situation: Situation, action: Action, waited_s: float) -> bool:
    if waited_s >= _SHUTDOWN_LIMIT_S:
        return True
    if not situation.profile.self_reliant:  # it would be left hovering, or without its position
        return False
    holding = situation.state is State.HOLD and waited_s >= _SHUTDOWN_HOLD_S
    return action is Action.RELEASE or holding or _under_way(situation)


def _under_way(situation: Situation) -> bool:
    """Whether the aircraft has taken up the return or the landing that is wanted."""
    return situation.status.regime is _LEAVES_IN.get(situation.state) and situation.authority.request is None


def _motors_cut(situation: Situation) -> bool:
    stopped = situation.was_armed and not situation.status.armed
    return stopped and situation.outcome is None and situation.state is not State.RELEASED
