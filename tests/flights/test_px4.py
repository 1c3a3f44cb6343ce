"""The missions and the failsafes on the stand-in PX4, from the configs that fly ArduCopter."""

import asyncio

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.mavlink._offboard import Offboard
from estimation.inputs import InputError
from flightd import topics
from flightd.topics import State, Verdict
from tests.support.campaign import PX4_FLIGHTS, flown
from tests.support.card import actions, card, lab_card
from tests.support.tools import in_virtual_time, now, until

PX4 = "sim.firmware=px4"
RETURNS = "sim.parameters={COM_OBL_RC_ACT=3, RTL_RETURN_ALT=10}"
FIGURES = {
    "survey": lambda score: (score["missed"], score["false"]) == (0, 0) and score["coverage"] > 0.99,
    "survey, indoors": lambda score: score["coverage"] > 0.99 and score["mean_error_m"] < 0.02,
    "hold": lambda score: score["position_rms_m"] < 0.2,
    "land": lambda score: score["touchdown_error_m"] < 0.1,
    "land, moving": lambda score: score["touchdown_error_m"] < 0.3,
    "chase": lambda score: score["in_frame"] >= 0.95 and not score["identity_switches"],
    "waypoints": lambda score: score["fence_clearance_m"] > 1.5 and score["cross_track_rms_m"] < 0.7,
    "python": lambda score: score["cross_track_rms_m"] < 0.7,
}


@pytest.mark.parametrize("name", FIGURES)
def test_a_mission_is_completed(tmp_path, name):
    scenario, _, *overrides = PX4_FLIGHTS[f"{name}, PX4"]
    summary, score = flown(tmp_path, scenario, *overrides)
    assert (score["outcome"], score["breaches"]) == ("completed", []) and FIGURES[name](score), score
    assert "release" not in [action for _, action in actions(summary)]


def test_the_gamepad_flies_it(tmp_path):
    scenario, _, *overrides = PX4_FLIGHTS["teleop, PX4"]
    furthest = []

    async def watch(rig, daemon):
        await asyncio.sleep(25)
        furthest.append(abs(rig._stage.aircraft.airframe.level))

    summary, score = flown(tmp_path, scenario, *overrides, meanwhile=watch)
    assert furthest[0] > 5 and score["breaches"] == [] and ("operator_land", "land") in actions(summary)


@in_virtual_time
async def test_a_hold_outlasts_the_stream_s_timeout_and_a_takeover_is_handed_back(tmp_path):
    async with card(tmp_path, PX4) as flight:
        await flight.mid_lane()
        flight.supervisor.command("hold")
        await asyncio.sleep(15)
        assert flight.copter.mode == "GUIDED" and flight.speed_m_s < 0.7
        flight.supervisor.command("resume")
        flight.inject("takeover", for_s=8, move_m=(0, 6, 0))
        await flight.reach(State.RELEASED, 1)
        await flight.reach(State.MISSION, 9)
        assert (await flight.summary())["outcome"] == "completed"


@in_virtual_time
async def test_going_back_to_offboard_as_it_disarms_is_no_hand_back(tmp_path):
    async with card(tmp_path, PX4, RETURNS) as flight:
        await flight.mid_lane()
        flight.inject("mode", mode="RTL")
        summary = await flight.summary()
    assert flight.copter.mode == "GUIDED"
    assert (summary["outcome"], actions(summary)) == ("released", [("pilot_takeover", "release")])


@in_virtual_time
async def test_the_pilot_can_hand_over_in_the_air(tmp_path):
    async with card(tmp_path, PX4, "mission.start=handover") as flight:
        await asyncio.sleep(5)
        flight.copter.arm()
        flight.inject("takeover", for_s=10, move_m=(0, 0, 6))
        await flight.reach(State.MISSION, 12)
        assert not flight.commands(mav.MAV_CMD_COMPONENT_ARM_DISARM)


@in_virtual_time
async def test_indoors_its_frame_is_that_of_the_poses(tmp_path):
    async with lab_card(tmp_path, PX4, "vehicle.driver=mavlink", "mission.start=operator") as flight:
        await asyncio.sleep(8)
        assert flight.daemon.bus.latest(topics.POSITION).position_ned == pytest.approx((0, 0, 0), abs=0.05)


@in_virtual_time
async def test_indoors_no_failsafe_of_its_own_may_climb_unremarked(tmp_path):
    climbing = "vehicle.parameters={COM_OBL_RC_ACT=5, NAV_RCL_ACT=2, COM_LOW_BAT_ACT=3}"
    async with lab_card(
        tmp_path, PX4, "vehicle.driver=mavlink", "mission.start=operator", climbing
    ) as flight:
        await asyncio.sleep(8)
        found = {finding.subject: finding for finding in flight.supervisor.preflight}
        assert found["COM_OBL_RC_ACT"].verdict is Verdict.FAIL
        assert all("ceiling" in found[name].text for name in ("NAV_RCL_ACT", "COM_LOW_BAT_ACT"))


@in_virtual_time
async def test_a_low_battery_brings_it_home(tmp_path):
    async with card(tmp_path, PX4, RETURNS) as flight:
        await flight.mid_lane()
        flight.inject("battery", remaining=0.2)
        assert actions(await flight.summary()) == [("battery_low", "return")]
        assert abs(flight.copter.airframe.level) < 2


@pytest.mark.parametrize(("fault", "outcome"), [("link_outage", "released"), ("computer_dies", "killed")])
def test_a_silent_flightd_leaves_it_to_return(tmp_path, fault, outcome):
    _, score = flown(
        tmp_path, "waypoints", PX4, RETURNS, "fence={}", f"sim.faults=[{{at_s=20, kind='{fault}', for_s=4}}]"
    )
    assert (score["outcome"], score["findings"], score["judged"]["touchdowns"]) == (outcome, [], 1)


def test_a_cut_that_is_just_long_enough_for_its_failsafe_releases_it_too(tmp_path):
    cut = "sim.faults=[{at_s=20, kind='link_outage', for_s=1.8}]"
    summary, _ = flown(tmp_path, "waypoints", PX4, RETURNS, "fence={}", cut)
    assert ("autopilot_failsafe", "release") in actions(summary)


def test_the_referee_counts_a_stream_that_ends_a_failsafe(tmp_path, monkeypatch):
    monkeypatch.setattr(Offboard, "_may_stream", lambda self: self.wanted and self._session.up)
    cut = "sim.faults=[{at_s=20, kind='link_outage', for_s=4}]"
    _, score = flown(tmp_path, "waypoints", PX4, RETURNS, "fence={}", cut, "sim.radio.latency_s=0.1")
    assert score["violations"]["after_takeover"]


@in_virtual_time
async def test_pressing_the_safety_switch_starts_no_motor_without_a_warning(tmp_path):
    async with card(tmp_path, PX4, "sim.parameters={CBRK_IO_SAFETY=0}") as flight:
        await until(lambda: flight.commands(mav.MAV_CMD_RUN_PREARM_CHECKS))
        await asyncio.sleep(3)
        assert "safety switch" in flight.waiting_for
        flight.inject("safety_switch")
        pressed = now()
        await until(lambda: flight.copter.armed, 20)
        assert now() - pressed > 10 and flight.aircraft.autopilot.tunes_at


@pytest.mark.parametrize(
    ("setting", "subject", "verdict"),
    [
        ("sim.parameters={}", "COM_OBL_RC_ACT", Verdict.WARN),
        ("vehicle.parameters={COM_OBL_RC_ACT=3}", "COM_OBL_RC_ACT", Verdict.OK),
        ("sim.parameters={COM_OBL_RC_ACT=7}", "COM_OBL_RC_ACT", Verdict.FAIL),
        ("sim.parameters={COM_OBL_RC_ACT=4}", "COM_OBL_RC_ACT", Verdict.WARN),
        ("sim.parameters={NAV_RCL_ACT=6}", "NAV_RCL_ACT", Verdict.WARN),
        ("sim.parameters={COM_OF_LOSS_T=10}", "COM_OF_LOSS_T", Verdict.FAIL),
        ("sim.parameters={RTL_RETURN_ALT=150, RTL_CONE_ANG=0}", "RTL_CONE_ANG", Verdict.FAIL),
        ("vehicle.parameters={RTL_TYPE=0.5}", "RTL_TYPE", Verdict.FAIL),
        ("vehicle.parameters={GUID_TIMEOUT=1}", "GUID_TIMEOUT", Verdict.WARN),
        ("vehicle.parameters={PLND_ENABLED=1}", "PLND_ENABLED", Verdict.FAIL),
        ("vehicle.gimbal=stabilised", "gimbal", Verdict.FAIL),
    ],
)
@in_virtual_time
async def test_the_checks_before_a_flight(tmp_path, setting, subject, verdict):
    async with card(tmp_path, PX4, "mission.start=operator", setting) as flight:
        await until(lambda: any(found.subject == "firmware" for found in flight.supervisor.preflight))
        found = {finding.subject: finding for finding in flight.supervisor.preflight}
        assert found[subject].verdict is verdict and found["firmware"].text == "PX4 1.16.0"
        assert not flight.steering()


@pytest.mark.parametrize("scenario", ["circle", "hold", "chase-gimbal"])
def test_what_it_cannot_stand_in_for_is_refused(tmp_path, scenario):
    with pytest.raises(InputError, match=r"px4|PX4"):
        flown(tmp_path, scenario, PX4)


def test_a_plane_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr("flightd.sim._ardupilot.copter_reports.CopterReports._type", mav.MAV_TYPE_FIXED_WING)
    with pytest.raises(InputError, match="this is a PX4 plane, which flightd does not fly"):
        flown(tmp_path, "waypoints", PX4)
