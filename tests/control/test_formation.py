import cmath
import math

import pytest

from control.circle import CircleSettings, CircleTracker
from control.formation import Formation, FormationSettings, Phase
from control.lqg import WingLimits
from estimation.wing_model import WingModel
from estimation.wings import LeaderState, WingEstimate, WingState


def on_circle(arc_m, down=-60.0, speed=13.0):
    place, velocity = cmath.rect(100, arc_m / 100), cmath.rect(speed, arc_m / 100 + math.pi / 2)
    return (
        (place.real, place.imag, down),
        (velocity.real, velocity.imag, 0),
        (0.17, 0.07, cmath.phase(velocity)),
        speed,
    )


class Script:
    """Puts the follower where the test says, and watches what it decides."""

    def __init__(self):
        tracker = CircleTracker((0, 0, -60), CircleSettings(), WingModel(), WingLimits())
        self.formation, self.t = Formation(tracker, FormationSettings(), WingModel(), WingLimits()), 0.0

    def fly(self, seconds, behind_m, below_m=0.0, faster_m_s=0.0, locked=True, age_s=0.0, sunk_m=0.0):
        for _ in range(round(seconds * 10)):
            self.t += 0.1
            own = WingState(*on_circle(13 * self.t - behind_m, below_m + sunk_m - 60, 13 + faster_m_s))
            leader = LeaderState(*on_circle(13 * self.t, sunk_m - 60), (behind_m, 0, 0), locked, age_s)
            self.target = self.formation.step(WingEstimate(self.t, own, 0.5, (0, 0), leader))
        return self.formation.phase


@pytest.fixture
def holding():
    script = Script()
    assert script.fly(3, 80, 10, locked=False) is Phase.JOIN
    assert script.fly(20, 20, 1.5, locked=False) is Phase.ACQUIRE  # GPS alone never brings it nearer
    assert script.fly(3, 20, 1.5) is Phase.CLOSE
    assert script.fly(22, 10) is Phase.HOLD
    return script


def test_it_opens_out_without_vision_and_closes_again_with_it(holding):
    assert holding.fly(1, 10, locked=False) is Phase.OPEN_OUT
    assert holding.fly(10, 20, locked=False) is Phase.ACQUIRE
    assert holding.fly(3, 20) is Phase.CLOSE


@pytest.mark.parametrize(
    ("danger", "reason"),
    [
        ({"behind_m": 4.5}, "separation"),
        ({"behind_m": 7, "faster_m_s": 2}, "separation"),
        ({"behind_m": 15, "faster_m_s": 3.5}, "closing"),
        ({"behind_m": 10, "age_s": 2}, "neither heard nor seen"),
    ],
)
def test_it_breaks_away_and_joins_again_only_after_a_while(holding, danger, reason):
    assert holding.fly(0.1, **danger) is Phase.BREAK_AWAY and reason in holding.formation.reason
    assert holding.target.roll < 0 and holding.target.pitch < 0.07  # outwards and down
    assert holding.fly(5, 60, 10) is Phase.BREAK_AWAY
    assert holding.fly(5, 60, 10) is Phase.JOIN


def test_it_does_not_follow_a_leader_down(holding):
    assert holding.fly(0.1, 10, sunk_m=16) is Phase.BREAK_AWAY and "left" in holding.formation.reason
    assert holding.target.pitch > 0.07


def test_from_above_it_breaks_upwards(holding):
    assert holding.fly(0.1, 3, below_m=-2) is Phase.BREAK_AWAY and holding.target.pitch > 0.1


def test_after_someone_else_has_flown_it_starts_again(holding):
    holding.t += 10
    assert holding.fly(0.1, 100) is Phase.JOIN


def test_a_slot_inside_the_least_separation_is_refused():
    with pytest.raises(ValueError, match="min_separation_m"):
        FormationSettings(slot={"behind_m": 3})
