import numpy as np
import pytest

from estimation.clock import ClockMap


def test_jitter_and_drift_are_taken_out():
    clock, rng = ClockMap(), np.random.default_rng(1)
    clock.observe_round_trip(0.04)
    errors = [
        clock.to_local((t - 100) * 1.0004, t + 0.02 + rng.exponential(0.02)) - t
        for t in np.arange(100, 400, 0.04)
    ]
    assert np.abs(errors[100:]).max() < 0.004


def test_a_backlog_that_arrives_at_once_keeps_its_age():
    clock = ClockMap()
    for remote in np.arange(0, 5, 0.1):
        clock.to_local(remote, 50 + remote)
    assert clock.to_local(5.0, 65.0) == pytest.approx(55.0)


def test_a_restarted_clock_is_followed_at_once():
    clock = ClockMap()
    clock.to_local(500.0, 10.0)
    assert clock.has_restarted(1.0) and not clock.has_restarted(499.5)
    assert clock.to_local(1.0, 12.0) == pytest.approx(12.0)
