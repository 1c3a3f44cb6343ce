import math

import pytest

from control._envelope import protected
from estimation.wings import WingTarget

DIVING_TURN = WingTarget(0, math.radians(40), math.radians(-15), 0.3)


def test_a_plane_with_speed_and_height_is_left_alone():
    assert protected(DIVING_TURN, too_slow=False, height_m=10) == DIVING_TURN


@pytest.mark.parametrize("too_slow", [False, True])
def test_near_the_ground_it_neither_dives_nor_banks_steeply(too_slow):
    target = protected(DIVING_TURN, too_slow, height_m=9)
    assert (math.degrees(target.roll), target.pitch) == pytest.approx((10, 0))
    assert target.throttle == (1 if too_slow else 0.3)
