"""A plane that is carried, too slow or too low, and one that flightd must not fly."""

import asyncio
import math

import pytest

from drivers.vehicle import CommandError
from estimation.wings import WingTarget
from flightd import topics
from flightd.topics import State
from tests.flights.test_wing_failsafes import circling, corrupt
from tests.support.card import actions
from tests.support.planes import needs_jsbsim, plane_card
from tests.support.tools import in_virtual_time, now, until

pytestmark = needs_jsbsim


def waiting_for(flight):
    said = flight.bus.latest(topics.SUPERVISOR)
    return (said and said.waiting_for) or ""


@in_virtual_time
async def test_a_plane_that_is_carried_is_not_flying(tmp_path):
    async with plane_card(tmp_path, "circle", "mission.start=handover") as flight:
        await asyncio.sleep(4)
        flight.plane.arm()
        flight.inject("carried", for_s=20)
        await asyncio.sleep(3)
        assert not flight.plane.landed  # as its autopilot has it
        flight.inject("mode", mode="GUIDED")
        await asyncio.sleep(10)
        assert "moving on the ground" in waiting_for(flight) and flight.bus.latest(topics.SENT_WING) is None
        assert not flight.bus.latest(topics.STATUS).airborne


@in_virtual_time
async def test_auto_takes_off_only_after_the_plane_is_put_down_and_a_warning(tmp_path):
    async with plane_card(tmp_path, "circle") as flight:
        flight.inject("carried", for_s=15)
        await until(lambda: flight.plane.armed, 40)
        assert now() > 25 and len(flight.aircraft.autopilot.tunes_at) >= 8
        await flight.reach(State.MISSION)
        assert flight.aircraft.height_m > 35


@in_virtual_time
async def test_a_plane_is_not_taken_over_just_off_the_runway(tmp_path):
    low = "sim.trainer.start={height_m=6}", "sim.wind={speed_m_s=0, gust_m_s=0}", "mission.start=operator"
    async with plane_card(tmp_path, "circle", *low) as flight:
        await asyncio.sleep(4)
        with pytest.raises(CommandError, match="must first climb"):
            flight.supervisor.command("start")


@pytest.mark.parametrize(
    ("overrides", "because"),
    [
        (["sim.parameters.Q_ENABLE=1"], "QuadPlane"),
        (["sim.parameters.AIRSPEED_MIN=12"], "AIRSPEED_MIN: 12"),
        (["sim.parameters.AIRSPEED_MIN=12", "sim.ardupilot.version='4.3.7'"], "ARSPD_FBW_MIN: 12"),
        (["sim.parameters.RALLY_TOTAL=1"], "rally point"),
    ],
)
@in_virtual_time
async def test_a_failed_check_keeps_it_on_the_ground(tmp_path, overrides, because):
    async with plane_card(tmp_path, "circle", *overrides) as flight:
        await asyncio.sleep(8)
        assert because in waiting_for(flight) and not flight.plane.armed


@in_virtual_time
async def test_the_driver_itself_gives_a_quadplane_no_runway_take_off(tmp_path):
    async with plane_card(tmp_path, "circle", "sim.parameters.Q_ENABLE=1") as flight:
        await asyncio.sleep(4)
        with pytest.raises(CommandError, match="QuadPlane"):
            await flight.rig.hardware.vehicle.take_off(50)


@in_virtual_time
async def test_a_mission_cannot_stall_it(tmp_path):
    async with circling(tmp_path) as flight:
        await flight.reach(State.MISSION)
        corrupt(flight, lambda target: WingTarget(target.t, target.roll, math.radians(15), 0.02))
        airspeeds = []
        for _ in range(150):
            await asyncio.sleep(0.1)
            airspeeds.append(flight.plane.airframe.airspeed)
        assert min(airspeeds) > 8.2 and sum(airspeeds) / len(airspeeds) > 9.7


@in_virtual_time
async def test_a_blocked_pitot_returns_it_rather_than_dive_it(tmp_path):
    async with circling(tmp_path, "sim.wind={speed_m_s=9, gust_m_s=0.5}") as flight:
        await flight.reach(State.MISSION)
        flight.plane.pitot = lambda: 2.0
        await flight.reach(State.RETURN, 8)
        assert flight.aircraft.height_m > 50
        summary, _ = await flight.result()
    assert ("setpoint_invalid", "return") in actions(summary) and flight.plane.mode == "RTL"


@in_virtual_time
async def test_lost_replies_do_not_pass_for_a_parameter_that_is_absent(tmp_path):
    async with plane_card(tmp_path, "circle", "sim.parameters.RALLY_TOTAL=1", "sim.radio.loss=0.2") as flight:
        board, lost = flight.aircraft.autopilot.board, iter(range(10))

        def lossy(name, value, reply=board.parameter):
            return None if name == "RALLY_TOTAL" and next(lost, None) is not None else reply(name, value)

        board.parameter = lossy
        await until(lambda: "rally point" in waiting_for(flight), 30)
        assert not flight.plane.armed
