from collections import deque

import numpy as np
import pytest

from control.thrust import ThrustController, Touchdown
from estimation.setpoints import TiltTarget
from estimation.state import Odometry


def descend(height_m, seed, updraught_m_s2=0.0):
    """On the barometer alone. Returns the height at which the thrust stayed cut, and the fastest descent."""
    rng, controller, touchdown = np.random.default_rng(seed), ThrustController(), Touchdown(0.4)
    climb, thrust, fastest, drift, cut_s = 0.0, 1.0, 0.0, 0.0, 0.0
    for step in range(3000):
        t = step / 50
        lift = 9.81 * (0.95 * thrust - 1) + updraught_m_s2 * min(max(t - 5, 0), 3) / 3
        climb += lift / 50
        height_m, climb = (height_m + climb / 50, climb) if height_m + climb / 50 > 0 else (0.0, 0.0)
        drift += rng.normal(0, 0.01) - drift / 500
        barometer = height_m + drift + rng.normal(0, 0.08) if step % 5 == 0 else None
        own = Odometry(t, (0, 0, 0), None, None, True, thrust, barometer)
        controller.add(own)
        touchdown.add(own)
        thrust = touchdown.step(controller.step(TiltTarget(t, 0, 0, -0.4, 0)), None).thrust
        fastest = max(fastest, -climb)
        cut_s = cut_s + 1 / 50 if touchdown.landed else 0.0
        if cut_s > 1.5:
            return height_m, fastest
    raise AssertionError("it never found the ground")


@pytest.mark.parametrize("seed", range(5))
def test_a_blind_landing_is_soft_and_ends_on_the_ground(seed):
    height_m, fastest = descend(4, seed)
    assert height_m == 0 and fastest < 1.2


@pytest.mark.parametrize("push_m_s2", [1, 2.5, 4])
def test_an_updraught_that_stalls_the_descent_is_not_taken_for_the_ground(push_m_s2):
    assert [descend(10, seed, push_m_s2)[0] for seed in range(8)] == [0] * 8


def test_the_thrust_is_off_only_while_the_ground_is_still_heard():
    controller, touchdown = ThrustController(), Touchdown(0.4)

    def step(t):
        return touchdown.step(controller.step(TiltTarget(t, 0.0, 0.0, -0.4, 0.0)), None).thrust

    for tick in range(500):
        standing = Odometry(tick / 50, (0.0, 0.0, 0.0), None, None, True, None, 0.0)
        controller.add(standing)
        touchdown.add(standing)
        thrust = step(standing.t)
    assert thrust == 0 and touchdown.landed
    unheard = [step(10 + tick / 50) for tick in range(500)]
    assert not touchdown.landed and 0.85 < min(unheard[100:]) <= max(unheard) < 0.99


@pytest.mark.parametrize("round_trip_s", [0.3, 1.0, 3.0])
def test_over_a_slow_link_it_lands_softly_and_never_probes_in_the_air(round_trip_s):
    rng, controller, touchdown = np.random.default_rng(0), ThrustController(), Touchdown(0.4)
    controller.round_trip_s, height_m, climb, fastest = round_trip_s, 3.0, 0.0, 0.0
    on_the_wire = deque([1.0] * round(50 * round_trip_s))
    for step in range(4000):
        t, thrust = step / 50, on_the_wire.popleft()
        climb += (9.81 * (1.01 * thrust - 1) - 0.33 * climb) / 50
        height_m, climb = (height_m + climb / 50, climb) if height_m + climb / 50 > 0 else (0.0, 0.0)
        barometer = height_m + rng.normal(0, 0.08) if step % 5 == 0 else None
        controller.add(own := Odometry(t, (0, 0, 0), None, None, True, thrust, barometer))
        touchdown.add(own)
        descent = controller.step(TiltTarget(t, 0, 0, -0.4, 0))
        on_the_wire.append(touchdown.step(descent, None, controller.hover, round_trip_s).thrust)
        fastest = max(fastest, -climb)
    assert touchdown.landed and height_m == 0 and fastest < 1.0
