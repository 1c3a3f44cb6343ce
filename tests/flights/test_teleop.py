"""The gamepad, from the kernel's bytes to the aircraft."""

import asyncio
import cmath

import pytest

from flightd.sim.settings import Fault
from flightd.topics import State
from tests.support.card import actions
from tests.support.sketch import sketched
from tests.support.tools import until

FORWARD, CLIMB, LAND, RESUME = 4, 1, 6, 7


class Hands:
    def __init__(self, rig, daemon):
        self.frame, self.supervisor, self._gamepad = (
            rig._stage.aircraft.airframe,
            daemon.supervisor,
            rig.gamepad,
        )

    @property
    def forward_m_s(self):
        return (self.frame.level_velocity * cmath.rect(1, -self.frame.yaw)).real

    def do(self, kind, **details):
        self._gamepad.inject(Fault(at_s=0, kind=kind, **details))

    async def reach(self, state, within_s=60):
        await until(lambda: self.supervisor.state is state, within_s)


def fly(folder, scenario, card, *overrides):
    with_gamepad = "gamepad={}", *overrides
    return sketched(folder, scenario, *with_gamepad, meanwhile=lambda *parts: card(Hands(*parts)))[0]


@pytest.mark.parametrize("driver", ["mavlink", "ardrone", "mikrokopter"])
def test_every_multirotor_flies_by_hand_with_no_camera(tmp_path, driver):
    (tmp_path / "teleop.toml").write_text(
        f'[vehicle]\ndriver = "{driver}"\nurl = "sim"\n[mission]\nkind = "teleop"\nstart = "auto"\n'
        "[sim]\nbooted_s = 45\nwind = { speed_m_s = 0, gust_m_s = 0.2 }\n"
    )

    async def card(hands):
        await hands.reach(State.MISSION)
        await asyncio.sleep(1)
        height_m = -hands.frame.down
        hands.do("stick", number=FORWARD, value=-0.99, for_s=3)
        hands.do("stick", number=CLIMB, value=-0.6, for_s=3)
        await asyncio.sleep(3)
        assert hands.forward_m_s > 1.5 and -hands.frame.down > height_m + 0.6
        await asyncio.sleep(0.5)
        hands.do("button", number=LAND)

    summary = fly(tmp_path, str(tmp_path / "teleop.toml"), card)
    assert actions(summary)[0] == ("gamepad_override", "gamepad") and ("operator_land", "land") in actions(
        summary
    )
    assert "disarmed" not in dict(actions(summary))


def test_a_stick_overrides_a_landing_within_a_tick_and_a_button_hands_back(tmp_path):
    async def card(hands):
        await until(lambda: hands.frame.down_velocity > 0.5)
        hands.do("stick", number=FORWARD, value=-0.5, for_s=2)
        await hands.reach(State.GAMEPAD, 0.07)
        hands.do("button", number=RESUME)  # not while a stick is off its centre
        await asyncio.sleep(6)
        assert hands.supervisor.state is State.GAMEPAD and abs(hands.frame.down_velocity) < 0.05
        hands.do("button", number=RESUME)

    assert fly(tmp_path, "land", card)["outcome"] == "completed"


def test_unplugging_holds_and_plugging_back_resumes_nothing(tmp_path):
    async def card(hands):
        await hands.reach(State.MISSION)
        hands.do("stick", number=FORWARD, value=-0.99)
        await asyncio.sleep(2.5)
        hands.do("gamepad_unplugged", for_s=3)
        await hands.reach(State.HOLD, 0.15)
        await asyncio.sleep(6)
        assert hands.supervisor.state is State.HOLD and abs(hands.frame.level_velocity) < 0.2
        hands.do("button", number=LAND)

    assert ("gamepad_lost", "hold") in actions(fly(tmp_path, "land", card))


def test_a_gamepad_that_goes_out_of_range_stops_the_aircraft_and_then_it_returns(tmp_path):
    async def card(hands):
        await hands.reach(State.MISSION)
        hands.do("stick", number=FORWARD, value=-0.99)
        await asyncio.sleep(4)
        assert hands.supervisor.state is State.GAMEPAD and hands.forward_m_s > 1.7
        hands.do("gamepad_out_of_range")
        last_heard = hands.frame.level
        await asyncio.sleep(8)
        assert abs(hands.frame.level - last_heard) < 5 and hands.supervisor.state is State.HOLD
        await hands.reach(State.RETURN, 4)
        hands.supervisor.command("land")

    assert ("gamepad_lost", "hold") in actions(fly(tmp_path, "land", card))


def test_a_stick_against_its_stop_is_silent_too_and_flies_again_once_it_is_eased(tmp_path):
    async def card(hands):
        await hands.reach(State.MISSION)
        hands.do("stick", number=FORWARD, value=-1)
        await hands.reach(State.HOLD, 1.2)
        hands.do("stick", number=FORWARD, value=-0.9, for_s=2)
        await hands.reach(State.GAMEPAD, 0.15)
        await asyncio.sleep(5)  # at rest it may be silent for as long as it likes
        assert hands.supervisor.state is State.GAMEPAD
        hands.do("button", number=LAND)

    fly(tmp_path, "land", card)


def test_a_stick_calls_off_a_return_but_stops_at_the_limits(tmp_path):
    async def card(hands):
        await hands.reach(State.MISSION)
        hands.supervisor.command("return")
        await asyncio.sleep(1)
        hands.do("stick", number=FORWARD, value=-0.99, for_s=14)
        hands.do("stick", number=CLIMB, value=-0.99, for_s=14)
        await asyncio.sleep(15)
        assert 10 < abs(hands.frame.level) < 12.5 and 6.5 < -hands.frame.down < 8.3
        hands.do("button", number=LAND)

    summary = fly(tmp_path, "land", card, "limits={distance_m=12, height_m=8}")
    assert "fence_breached" not in dict(actions(summary))
