"""The pilot can always take over, and nothing but flightd protects that."""

import asyncio

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.vehicle import CommandError
from flightd.topics import State
from tests.support.card import actions, card
from tests.support.tools import in_virtual_time, now, until

CLEAN_RADIO = "sim.radio={loss=0, corruption=0}"


@pytest.mark.parametrize("mode", ["LOITER", "RTL", "LAND"])
@in_virtual_time
async def test_a_mode_change_releases_within_a_tick(tmp_path, mode):
    async with card(tmp_path, CLEAN_RADIO) as flight:
        await flight.mid_lane()
        switched = now()
        flight.inject("mode", mode=mode)
        await flight.reach(State.RELEASED, within_s=0.15)  # the radio, then one tick
        await asyncio.sleep(10)
        flight.supervisor.shut_down()
        summary = await flight.summary()
    assert flight.steering(since=switched + 0.15) == [] and flight.copter.mode == mode
    assert summary["outcome"] == "released"


@in_virtual_time
async def test_no_failsafe_takes_the_aircraft_back_from_the_pilot(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject("mode", mode="LOITER")
        await flight.reach(State.RELEASED)
        released = now()
        flight.camera.dark = True
        flight.inject("battery", remaining=0.09)
        flight.inject("position_jump")
        await asyncio.sleep(30)
        with pytest.raises(CommandError, match="not flying"):
            flight.supervisor.command("land")
        assert flight.steering(since=released) == []


@in_virtual_time
async def test_the_survey_resumes_when_the_pilot_hands_back(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject("mode", mode="LOITER")
        await asyncio.sleep(40)  # longer than any time-out of the mission's
        flight.inject("mode", mode="GUIDED")
        summary = await flight.summary()
    assert actions(summary)[:2] == [("pilot_takeover", "release"), ("pilot_takeover", "clear")]
    assert summary["outcome"] == "completed" and summary["coverage"] > 0.995


@in_virtual_time
async def test_a_takeover_in_the_climb_and_a_hand_back_lower_down(tmp_path):
    async with card(tmp_path) as flight:
        await until(lambda: flight.height_m > 2)
        flight.inject("mode", mode="LOITER")
        await asyncio.sleep(8)
        assert flight.height_m < 9
        flight.inject("mode", mode="GUIDED")
        await flight.mid_lane()
        assert flight.height_m == pytest.approx(12, abs=0.8)
        assert len(flight.commands(mav.MAV_CMD_NAV_TAKEOFF, since=8)) == 0


@pytest.mark.parametrize("outage_s", [6.0, 6.3, 6.6, 6.9])
@in_virtual_time
async def test_a_return_decided_in_an_outage_does_not_override_a_takeover_made_in_it(tmp_path, outage_s):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject("link_outage", for_s=outage_s)
        await asyncio.sleep(3)
        flight.supervisor.command("return")
        flight.inject("mode", mode="LOITER")
        await asyncio.sleep(15)
        assert (flight.copter.mode, flight.supervisor.state) == ("LOITER", State.RELEASED)


@in_virtual_time
async def test_the_autopilot_s_own_failsafe_is_left_to_run(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject("rc_loss")
        await flight.reach(State.RELEASED)
        released = now()
        summary = await flight.summary()
    assert actions(summary) == [("autopilot_failsafe", "release")] and flight.steering(since=released) == []
    assert summary["outcome"] == "released" and not flight.copter.armed


@in_virtual_time
async def test_guided_chosen_during_our_return_is_a_takeover_not_a_hand_back(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.supervisor.command("return")
        await asyncio.sleep(2)
        flight.inject("mode", mode="GUIDED")
        await asyncio.sleep(5)
        assert (flight.copter.mode, flight.supervisor.state) == ("GUIDED", State.RELEASED)


@in_virtual_time
async def test_a_mode_change_while_arming_is_refused_ends_the_launch(tmp_path):
    async with card(tmp_path) as flight:
        flight.copter.arm_refusals = lambda: ["Throttle too high"]
        await until(lambda: flight.commands(mav.MAV_CMD_COMPONENT_ARM_DISARM))
        await asyncio.sleep(0.2)
        flight.inject("mode", mode="STABILIZE")
        flight.copter.arm_refusals = list
        assert (await flight.summary())["outcome"] == "released"
    assert not flight.copter.armed


@in_virtual_time
async def test_a_takeover_between_two_ticks_stops_a_command_that_is_about_to_go(tmp_path, monkeypatch):
    async with card(tmp_path, CLEAN_RADIO) as flight:
        await flight.mid_lane()
        flight.inject("link_outage", for_s=6)
        await asyncio.sleep(3)
        flight.supervisor.command("return")
        await flight.reach(State.RETURN)
        flight.inject("mode", mode="LOITER")
        with monkeypatch.context() as stalled:
            stalled.setattr(
                flight.supervisor, "_fly", lambda situation, now: None
            )  # the tick that would notice is late
            await asyncio.sleep(8)
        assert flight.copter.mode == "LOITER"
