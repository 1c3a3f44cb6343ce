"""Sequences that the decision must get right, beyond its invariants."""

from dataclasses import replace

import pytest

from flightd.supervisor._decision import decide
from flightd.supervisor._facts import Answered, Cause, Facts, Ordered, Raised, Result, Step
from flightd.supervisor._situation import refusal
from flightd.topics import State
from tests.flightd.supervisor.model import in_flight, status

ALOFT = Facts(height_m=10.0, sink_m_s=0.5)
DONE, UNANSWERED = Answered(Result.DONE), Answered(Result.UNANSWERED)


class Script:
    def __init__(self):
        self.now, self.situation, self.facts, self.events = 0.0, in_flight(), ALOFT, []

    def tell(self, *news, after_s=0.1, **measured):
        """A mode's name stands for its report. Returns the state."""
        self.now += after_s
        self.facts = replace(ALOFT, measured={Cause(name): name for name in measured})
        news = tuple(status(self.now, item) if isinstance(item, str) else item for item in news)
        self.situation, self.orders = decide(self.situation, replace(self.facts, news=news), self.now)
        self.events += [event.name for event in self.orders.events]
        return self.situation.state


@pytest.fixture
def calling_off_a_return():
    script = Script()
    script.tell(Ordered("return"))
    script.tell("RTL", DONE)
    assert script.tell(Ordered("hold")) is State.HOLD and script.orders.begin is Step.TAKE_CONTROL
    return script


def test_our_own_late_guided_is_no_takeover(calling_off_a_return):
    calling_off_a_return.tell(UNANSWERED, after_s=3, link_lost=True)
    assert calling_off_a_return.tell("GUIDED", after_s=20) is State.HOLD


def test_guided_long_after_our_request_was_lost_is_the_pilot_s(calling_off_a_return):
    calling_off_a_return.tell(UNANSWERED, Ordered("return"), after_s=3)
    calling_off_a_return.tell("RTL", after_s=10)
    assert calling_off_a_return.tell("GUIDED") is State.RELEASED


def test_our_own_late_guided_is_no_hand_back(calling_off_a_return):
    script = calling_off_a_return
    assert script.tell("LOITER") is script.tell("GUIDED") is State.RELEASED
    assert script.events[-1] == "hand_back_ignored"
    assert script.tell("LOITER", "GUIDED") is State.MISSION


def test_a_hand_back_in_a_failsafe_counts_once_that_has_cleared():
    script = Script()
    script.tell(status(0, "RTL", failsafe=True))
    assert script.tell(status(0, "GUIDED", failsafe=True)) is State.RELEASED
    assert script.tell("GUIDED") is State.MISSION


def test_return_after_hold_goes_home_unless_the_position_has_jumped():
    script = Script()
    assert script.tell(Raised(Cause.LAUNCH_FAILED, "")) is State.LAND
    script.tell(Ordered("hold"))
    assert script.tell(Ordered("return")) is State.RETURN

    script = Script()
    script.tell(position_jump=True)
    assert script.tell(after_s=6, position_jump=True) is State.LAND
    assert script.tell(Ordered("hold"), position_jump=True) is State.HOLD
    assert "no way home" in refusal(script.situation, script.facts, "return")
    assert script.tell(Raised(Cause.SHUTDOWN, ""), position_jump=True) is State.LAND


@pytest.mark.parametrize(("orders", "state"), [((), State.RETURN), ((Ordered("land"),), State.LAND)])
def test_the_operator_can_make_a_landing_stay_one(orders, state):
    script = Script()
    script.tell(position_lost=True)
    assert script.tell(after_s=6, position_lost=True) is State.LAND
    assert script.tell("LAND", DONE, *orders, after_s=4) is state
