"""When a flight may begin, and when it must not."""

import asyncio

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav
from shapely.geometry import shape

from drivers.vehicle import CommandError
from estimation.inputs import InputError
from flightd.supervisor import LaunchRecord, _launches
from flightd.topics import State
from tests.support.bench import heartbeat, packed
from tests.support.card import actions, card
from tests.support.tools import in_virtual_time, now, read_json, until


async def commands_nothing(flight, because, seconds=20):
    began = now()
    await asyncio.sleep(seconds)
    assert flight.steering(since=began) == [] and because in flight.waiting_for


def take_off_by_hand(copter, mode):
    copter.set_mode("GUIDED")
    copter.arm()
    copter.take_off(6)
    asyncio.get_running_loop().call_later(10, copter.set_mode, mode)


@in_virtual_time
async def test_from_power_on_it_waits_for_the_position(tmp_path):
    async with card(tmp_path, "sim.booted_s=0") as flight:
        await commands_nothing(flight, "no position", 41)
        await until(lambda: flight.copter.armed, 8)


@in_virtual_time
async def test_it_waits_for_the_camera_and_for_a_charged_battery(tmp_path):
    async with card(tmp_path) as flight:
        flight.camera.dark = True
        await commands_nothing(flight, "no frames")
        flight.inject("battery", remaining=0.2)
        await asyncio.sleep(2)
        flight.camera.dark = False
        await commands_nothing(flight, "battery is at 20%")


@in_virtual_time
async def test_it_arms_only_when_the_operator_says_so(tmp_path):
    async with card(tmp_path, "mission.start=operator") as flight:
        await asyncio.sleep(0.1)
        with pytest.raises(CommandError, match="nothing has come"):
            flight.supervisor.command("start")
        await commands_nothing(flight, "the operator")
        flight.supervisor.command("start")
        await flight.reach(State.MISSION)


@in_virtual_time
async def test_someone_else_s_guided_flight_is_no_order_to_start(tmp_path):
    async with card(tmp_path, "mission.start=operator") as flight:
        await asyncio.sleep(5)
        take_off_by_hand(flight.copter, "GUIDED")
        await commands_nothing(flight, "the operator")


@pytest.mark.parametrize("mode", ["GUIDED", "LOITER"])
@in_virtual_time
async def test_started_while_the_aircraft_flies_it_observes_until_the_pilot_hands_over(tmp_path, mode):
    async with card(tmp_path, "mission.start=handover", daemon=False) as flight:
        take_off_by_hand(flight.copter, mode)
        await asyncio.sleep(12)
        flight.start_daemon()
        await commands_nothing(flight, "the pilot to hand over")
        flight.inject("mode", mode="BRAKE")
        await asyncio.sleep(1)
        flight.inject("mode", mode="GUIDED")
        await flight.mid_lane()
        assert flight.height_m == pytest.approx(12, abs=0.8)
        assert (await flight.summary())["outcome"] == "completed"


@in_virtual_time
async def test_started_while_the_aircraft_flies_it_does_not_launch_after_the_landing(tmp_path):
    async with card(tmp_path, daemon=False) as flight:
        take_off_by_hand(flight.copter, "LAND")
        await asyncio.sleep(8)
        flight.start_daemon()
        await commands_nothing(flight, "already armed", 60)
        assert not flight.copter.armed


@in_virtual_time
async def test_a_restart_after_the_flight_does_not_launch_another(tmp_path, monkeypatch):
    monkeypatch.setattr(_launches, "_uptime_s", lambda: 1000 + now())
    async with card(tmp_path, daemon=False) as flight:
        flight.start_daemon(LaunchRecord.for_vehicle("/dev/serial0"))
        assert (await flight.summary())["outcome"] == "completed"
        flight.start_daemon(LaunchRecord.for_vehicle("/dev/serial0"))
        await commands_nothing(flight, "already flown")


@in_virtual_time
async def test_a_launch_that_cannot_be_recorded_is_not_made(tmp_path):
    (tmp_path / "state").symlink_to(tmp_path / "nowhere")
    async with card(tmp_path, daemon=False) as flight:
        flight.start_daemon(LaunchRecord(tmp_path / "state/launch"))
        assert actions(await flight.summary()) == [("launch_failed", "land")]
    assert flight.commands(mav.MAV_CMD_COMPONENT_ARM_DISARM) == []


@in_virtual_time
async def test_refusals_to_arm_are_waited_out_for_a_while_then_reported(tmp_path):
    async with card(tmp_path, "mission.arm_timeout_s=20") as flight:
        flight.copter.arm_refusals = lambda: [
            "Compass not calibrated, and this reason is long enough for two chunks"
        ]
        summary = await flight.summary()
    assert now() > 20 and summary["outcome"] == "aborted"
    assert summary["events"][-1]["detail"].endswith("long enough for two chunks")


@in_virtual_time
async def test_the_area_is_measured_from_the_launch_point_not_the_origin(tmp_path):
    async with card(tmp_path) as flight:
        flight.copter.airframe.level = 100j  # carried there since power-on
        await flight.summary()
    area = next(
        f for f in read_json(flight.out / "coverage.geojson")["features"] if f["properties"]["role"] == "area"
    )
    west = shape(area["geometry"]).bounds[0]
    assert (west - 15.465) * 22_740 == pytest.approx(92, abs=1.5)


@in_virtual_time
async def test_an_area_in_degrees_far_from_the_aircraft_is_refused_on_the_ground(tmp_path):
    swapped = 'mission={start="auto", area_deg=[[15.465, 78.246], [15.466, 78.246], [15.466, 78.247]]}'
    async with card(tmp_path, swapped) as flight:
        with pytest.raises(InputError, match=r"mission.area_deg.*\[latitude, longitude\]"):
            await flight.summary()
    assert flight.steering() == []


@in_virtual_time
async def test_a_camera_of_another_shape_is_refused_on_the_ground(tmp_path):
    async with card(tmp_path) as flight:
        flight.camera.image = np.zeros((48, 64, 3), np.uint8)
        with pytest.raises(InputError, match=r"camera.calibration.*64x48"):
            await flight.summary()
    assert flight.steering() == []


@in_virtual_time
async def test_a_plane_is_refused_for_a_survey(tmp_path):
    async with card(tmp_path) as flight:
        await asyncio.sleep(0.01)
        flight.lose_down = lambda message: True
        flight.link.deliver(packed(heartbeat(mav.MAV_TYPE_FIXED_WING)))
        with pytest.raises(InputError, match=r"needs a multirotor.*fixed-wing"):
            await flight.summary()


@in_virtual_time
async def test_an_order_to_launch_does_not_outlive_a_long_outage(tmp_path):
    async with card(tmp_path, "mission.arm_timeout_s=10") as flight:
        await flight.reach(State.LAUNCH)
        flight.inject("link_outage", for_s=60)
        await asyncio.sleep(80)
        assert not flight.copter.armed and (await flight.summary())["outcome"] == "aborted"
