import cmath
import math

import pytest

from control.circle import CircleSettings, CircleTracker
from control.lqg import EnergyRegulator, WingLimits
from estimation.wing_model import WingModel
from estimation.wings import WingEstimate, WingState

STARTS = [cmath.rect(radius, math.radians(angle)) for radius in (50, 150) for angle in (60, 240)]


@pytest.mark.parametrize("tracker", ["lqr", "stanley"])
@pytest.mark.parametrize(("direction", "turn"), [("clockwise", 1), ("anticlockwise", -1)])
def test_it_captures_from_inside_and_outside_in_wind(tracker, direction, turn):
    for place in STARTS:
        settings = CircleSettings(tracker=tracker, direction=direction)
        pilot, roll, yaw = CircleTracker((0, 0, -60), settings, WingModel(), WingLimits()), 0.0, 0.0
        for step in range(500):
            velocity = cmath.rect(13, yaw) + 5j
            own = WingState(
                (place.real, place.imag, -60), (velocity.real, velocity.imag, 0), (roll, 0.07, yaw), 13
            )
            target = pilot.step(WingEstimate(step / 10, own, 0.5, (0, 5)))
            assert abs(target.roll) <= math.radians(40)
            roll += 0.2 * (target.roll - roll)
            yaw += 0.1 * 9.81 * math.tan(roll) / 13
            place += 0.1 * velocity
        assert abs(place) == pytest.approx(100, abs=1.0)
        assert turn * (velocity / place).imag > 0


def test_airspeed_comes_before_height_and_before_a_wish_to_slow_down():
    def command(airspeed_m_s, above_m, too_fast_m_s):
        own = WingState((0, 0, 0), (airspeed_m_s, 0, 0), (0, 0.1, 0), airspeed_m_s)
        return EnergyRegulator(WingModel(), WingLimits(), 0.3).step(
            0.05, own, above_m, 0.0, too_fast_m_s, 0.0
        )

    assert command(9.5, -50, 2) == command(9.5, 0, 0) and command(9.5, 0, 0)[1] > 0.8
    assert command(13, -50, 0)[0] > command(13, 0, 0)[0] and command(13, 0, 2)[1] < command(13, 0, 0)[1]
