import math

import pytest

from control.limits import Limits
from control.teleop import Teleop, TeleopSettings
from estimation.state import GamepadState

RECENTRE, RESET, LOCK, FINE = 0, 1, 4, 5


def pad(**settings):
    teleop = Teleop(TeleopSettings(dead_zone=0.2, **settings), Limits())

    def move(*buttons, turn=0.0, up=0.0, right=0.0, forward=0.0, yaw=0.0):
        teleop.update(GamepadState(0.0, None, (turn, -up, -1.0, right, -forward), buttons))
        return teleop.target(0.0, yaw)

    move()
    return teleop, move


def test_the_dead_zone_and_the_nose():
    teleop, move = pad()
    assert move(forward=0.19, up=-0.19).velocity_ned == (0, 0, 0) and not teleop.moved
    target = move(forward=0.6, turn=1, yaw=math.pi / 2)
    assert target.velocity_ned == pytest.approx((0, 1, 0)) and target.yaw_rate == pytest.approx(
        math.radians(60)
    )
    assert math.hypot(*move(forward=1, right=1).velocity_ned) == pytest.approx(2)


def test_the_four_buttons():
    _, move = pad()
    assert move(FINE, up=1, right=1).velocity_ned == pytest.approx((0, 1, -0.5))
    move(LOCK, up=0.6)
    assert move(LOCK, up=-1).velocity_ned[2] == pytest.approx(-0.5) and move().velocity_ned[2] == 0
    move(RECENTRE, up=0.4)
    assert [move(up=up).velocity_ned[2] for up in (0, 0.6, 1)] == pytest.approx([-0.25, -0.75, -1])
    assert move(RESET).velocity_ned[2] == 0


def test_a_trigger_mapped_by_mistake_moves_nothing():
    teleop, move = pad(axes={"climb": {"number": 2}})
    assert move(forward=1).velocity_ned == (0, 0, 0) and not teleop.ready
    with pytest.raises(ValueError, match="same number"):
        TeleopSettings(axes={"climb": {"number": 0}})


def test_silence_is_a_fault_only_while_a_thumb_asks_for_motion():
    teleop, move = pad(silence_s=2)
    assert not teleop.silent(100)
    move(turn=1)
    assert not teleop.silent(1.9) and teleop.silent(2.1)
    move(LOCK, up=0.6)
    move(LOCK)
    assert teleop.silent(2.1)
    move()
    move(LOCK)
    assert not teleop.silent(100)
