"""The supervisor's invariants hold, and each fails without its guard. `make guards` runs all of this."""

import inspect

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from flightd.supervisor import _authority, _conduct, _decision, _situation
from tests.flightd.supervisor.model import Flight

# The invariant, and a guard of it: the function, its text, and what takes its place.
GUARDS = [
    ("an unproved mode is a takeover", _authority.reported, "if changed and piloted", "if False"),
    ("an unproved mode is a takeover", _authority.answered, "and before.in_doubt", "and False"),
    ("an unproved mode is a takeover", _conduct.orders_for, " and not authority.in_doubt", ""),
    ("nothing is taken back in a failsafe", _authority.reported, "(changed or not offboard)", "changed"),
    ("once down it stays down", _decision._state, "if situation.down and", "if False and"),
    ("once down it stays down", _decision._with_ground, "situation.down or facts.touching", "facts.touching"),
    ("once down it stays down", _decision._with_ground, " or facts.touching", ""),
    ("no travel below a safe height", _conduct.orders_for, "crawl=facts.low", "crawl=False"),
    ("no travel below a safe height", _conduct._steer, "CLIMB if facts.must_climb", "CLIMB if False"),
    ("no steering on a dead estimate", _conduct._steer, " and not _any(facts, *_TO_TRAVEL)", ""),
    ("no steering on a dead estimate", _conduct._steer, " and not _any(facts, *UNPLACED)", ""),
    ("no steering on a dead estimate", _decision._state, "finishing and able", "finishing"),
    ("a critical battery lands", _situation.refusal, "if reasons else None", "if False else None"),
    ("one request at a time", _conduct.orders_for, "request is None and now >=", "now >="),
]


def explore(examples):
    thorough = settings(
        max_examples=examples,
        stateful_step_count=40,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(Flight, settings=thorough)


@pytest.mark.parametrize("examples", [100, pytest.param(3000, marks=pytest.mark.sweep)])
def test_the_invariants_hold(examples):
    explore(examples)


@pytest.mark.sweep
@pytest.mark.parametrize(("invariant", "function", "guard", "instead"), GUARDS)
def test_an_invariant_fails_without_its_guard(monkeypatch, invariant, function, guard, instead):
    source, unguarded = inspect.getsource(function), {}
    assert source.count(guard) == 1
    exec(source.replace(guard, instead), function.__globals__, unguarded)
    monkeypatch.setattr(function, "__code__", unguarded[function.__name__].__code__)
    with pytest.raises(AssertionError, match=invariant):
        explore(3000)
