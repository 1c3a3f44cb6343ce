"""The driver against the stand-in PX4."""

import asyncio
import itertools
import math
from dataclasses import replace

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.mavlink._firmware.px4_events import CheckReports, _id
from drivers.mavlink._guidance import Pace
from drivers.mavlink._reference import Reference
from drivers.mavlink.telemetry import Telemetry
from drivers.plans import Item
from drivers.vehicle import CommandError, HinderedError, RefusedError
from estimation.geodesy import LocalFrame
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import GlobalPosition, Origin, Position, Setup, VehicleStatus
from tests.drivers.mavlink.test_driver import stream
from tests.drivers.mavlink.test_telemetry import hear
from tests.support.bench import bench, heartbeat
from tests.support.tools import in_virtual_time, now, until

PX4 = {"firmware": "px4"}


def numbers(setpoints):
    return {(m.vx, m.vy, m.vz, m.afx, m.afy, m.afz, m.yaw_rate) for m in setpoints}


@pytest.mark.parametrize("version", [1, 2])
@in_virtual_time
async def test_a_whole_flight(version):
    async with bench(PX4 | {"radio": {"mavlink_version": version}}) as rig:
        await rig.hover(5)
        assert rig.height_m == pytest.approx(5, abs=0.3)
        await stream(rig, lambda t: PositionTarget(t, (20, -5, -12), 5, yaw=1.0), 15)
        assert rig.last(Position).position_ned == pytest.approx((20, -5, -12), abs=0.3)
        assert rig.copter.airframe.yaw == pytest.approx(1.0, abs=0.02)
        await rig.driver.return_home()
        await until(lambda: not rig.last(VehicleStatus).armed, 90)
        assert abs(rig.copter.airframe.level) < 0.5
        modes = [mode for mode, _ in itertools.groupby(status.mode for status in rig.all(VehicleStatus))]
        assert modes == ["HOLD", "OFFBOARD", "RETURN", "OFFBOARD"]


@in_virtual_time
async def test_nothing_streams_until_it_is_to_be_flown_and_only_then_can_the_pilot_hand_over():
    async with bench(PX4) as rig:
        rig.copter.arm()
        assert not rig.copter.set_mode("GUIDED") and not rig.steering()
        rig.driver.expect_handover()
        await asyncio.sleep(0.5)
        assert rig.copter.set_mode("GUIDED")
        await asyncio.sleep(5)
        assert rig.copter.landed and numbers(rig.setpoints()) == {(0,) * 7}


@in_virtual_time
async def test_a_takeover_is_seen_within_a_quarter_of_a_second_and_the_stream_then_asks_for_nothing():
    async with bench(PX4) as rig:
        await rig.hover()
        for phase_s in 0.0, 0.07, 0.14:
            await stream(rig, lambda t: VelocityTarget(t, (3, 0, 0)), 2)
            await asyncio.sleep(phase_s)
            rig.inject("mode", mode="LOITER")
            await asyncio.sleep(0.25)
            assert rig.last(VehicleStatus).mode == "POSITION"
            seen = now()
            await stream(rig, lambda t: VelocityTarget(t, (3, 0, 0)), 3)
            assert numbers(rig.setpoints(seen)) == {(0,) * 7} and rig.copter.set_mode("GUIDED")


@in_virtual_time
async def test_the_stream_does_not_end_the_failsafe_that_a_cut_began():
    async with bench(PX4) as rig:
        await rig.hover()
        rig.inject("link_outage", for_s=4)
        await stream(rig, lambda t: VelocityTarget(t), 10)
        assert (rig.last(VehicleStatus).mode, rig.last(VehicleStatus).failsafe) == ("POSITION", True)
        assert not rig.setpoints(now() - 6)


@in_virtual_time
async def test_a_step_is_smoothed_and_a_stop_is_kept():
    async with bench(PX4) as rig:
        await rig.hover()
        await stream(rig, lambda t: VelocityTarget(t, (6, 0, 0)), 1)
        assert 1 < rig.speed_m_s < 2.3
        await stream(rig, lambda t: VelocityTarget(t, (6, 0, 0)), 20)
        braked_at = rig.copter.airframe.level.real
        await stream(rig, lambda t: VelocityTarget(t), 20)
        assert rig.copter.airframe.level.real - braked_at == pytest.approx(6**2 / 2 / 2, abs=0.7)


@in_virtual_time
async def test_standing_still_on_the_ground_never_asks_for_a_climb():
    async with bench(PX4 | {"navigation": {"height_m": 1.0, "velocity_m_s": 0.2}}) as rig:
        await rig.driver.take_control()
        await rig.driver.arm()
        await stream(rig, lambda t: VelocityTarget(t), 8)
        assert numbers(rig.setpoints()) == {(0,) * 7}


@in_virtual_time
async def test_a_take_off_that_does_not_happen_is_an_error():
    async with bench(PX4) as rig:
        await rig.driver.take_control()
        with pytest.raises(CommandError, match="stayed on the ground"):
            await rig.driver.take_off(5)


@pytest.mark.parametrize(
    ("sim", "lost", "error", "words"),
    [
        ({"booted_s": 30}, None, RefusedError, "it has no position"),
        ({"parameters": {"CBRK_IO_SAFETY": 0}}, None, HinderedError, "safety switch has not been pressed"),
        ({"booted_s": 30}, "UNKNOWN_410", HinderedError, "TEMPORARILY_REJECTED, with no reason given"),
    ],
)
@in_virtual_time
async def test_a_refusal_to_arm_is_final_and_has_its_reason_from_events(sim, lost, error, words):
    async with bench(PX4 | sim) as rig:
        rig.lose_down = lambda message: message.get_type() == lost
        await rig.driver.take_control()
        with pytest.raises(RefusedError, match=words) as refusal:
            await rig.driver.arm()
        assert refusal.type is error and len(rig.commands(mav.MAV_CMD_COMPONENT_ARM_DISARM)) == 1


def test_a_report_of_checks_counts_only_whole_and_keeps_what_bars_offboard():
    def reasons(*events):
        reports = CheckReports()
        for sequence, name, modes in events:
            reports.take(_id(name), sequence, mav.MAV_SEVERITY_ERROR, modes, 1.0)
        return reports.since(0.0)

    first, last = (65535, "commander_arming_check_summary", 0), (3, "commander_health_summary", 0)
    failed = (0, "check_modes_local_pos", 1 << 14), (1, "check_modes_mission", 8), (2, "check_new", 1 << 14)
    known, unknown = reasons(first, *failed, last)
    assert known == "it has no position" and "a ground station can name" in unknown
    assert reasons(first, *failed[:2], last) == reasons(*failed, last) == []


@in_virtual_time
async def test_integers_travel_as_their_own_bytes():
    async with bench(PX4) as rig:
        for name, value in ("COM_OBL_RC_ACT", 3), ("GF_ACTION", -1), ("COM_OF_LOSS_T", 0.75):
            await rig.driver.write_parameter(name, value)
            assert rig.copter.parameters[name] == await rig.driver.read_parameter(name) == value
        with pytest.raises(CommandError, match="only whole numbers"):
            await rig.driver.write_parameter("COM_OBL_RC_ACT", 3.5)
        await asyncio.sleep(5)  # for it to ask again for any that were lost
        setup = rig.last(Setup)
        assert (setup.firmware, setup.value("COM_OBL_RC_ACT"), setup.value("RTL_CONE_ANG")) == ("PX4", 3, 45)
        assert rig.driver.return_height_m == 30


@pytest.mark.parametrize(("firmware", "written"), [("px4", b"COM_OF_LOSS_T"), ("ardupilot", b"GUID_TIMEOUT")])
@in_virtual_time
async def test_each_firmware_is_written_only_its_own_parameters(firmware, written):
    async with bench({"firmware": firmware}, parameters={"GUID_TIMEOUT": 0.7, "COM_OF_LOSS_T": 0.7}) as rig:
        await rig.driver.take_control()
        assert [m.param_id.encode() for _, m in rig.sent if m.get_type() == "PARAM_SET"] == [written]


@in_virtual_time
async def test_its_local_frame_is_stretched_to_ours():
    async with bench(PX4) as rig:
        rig.copter.airframe.level = 900 + 0j
        await asyncio.sleep(2)
        origin, fix = rig.last(Origin), rig.last(GlobalPosition)
        ours = LocalFrame(origin.lat_deg, origin.lon_deg).to_local(fix.lat_deg, fix.lon_deg)
        assert rig.last(Position).position_ned[:2] == pytest.approx(ours, abs=0.05)


@in_virtual_time
async def test_a_mission_has_no_home_row_and_its_jumps_count_from_zero():
    waypoint = Item("item 0", mav.MAV_CMD_NAV_WAYPOINT, 3, lat_deg=47.5, lon_deg=8.5, alt_m=20)
    jump = Item("item 1", mav.MAV_CMD_DO_JUMP, mav.MAV_FRAME_GLOBAL, (1, 3, 0, 0))
    async with bench(PX4) as rig:
        await rig.driver.upload([waypoint, jump])
        stored = rig.aircraft.autopilot.missions.stored[mav.MAV_MISSION_TYPE_MISSION]
        assert [(row.command, row.param1) for row in stored] == [(16, 0), (177, 0)]
        assert await rig.driver.download() == (None, (waypoint, replace(jump, frame=mav.MAV_FRAME_MISSION)))
        with pytest.raises(RefusedError, match="line 3: PX4 would place NAV_TAKEOFF at 0° N"):
            await rig.driver.upload([Item("line 3", mav.MAV_CMD_NAV_TAKEOFF, 3, lat_deg=math.nan, alt_m=5)])


@pytest.mark.parametrize(("kind", "name"), [(1, "a PX4 plane"), (22, "a PX4 VTOL"), (10, "a PX4 of type 10")])
def test_other_aircraft_are_named_and_have_no_mode_of_ours(kind, name):
    (status,) = hear(Telemetry(), heartbeat(kind, mav.MAV_AUTOPILOT_PX4, mode=6 << 16))
    assert (status.airframe, status.regime, status.unsupported) == ("unsupported", "other", name)


def test_an_aircraft_that_could_not_keep_up_still_stops_promptly():
    north = speed = 0.0
    reference = Reference(0.0, Position(0.0, (0, 0, -5), (0, 0, 0)))
    for step in range(1, 400):
        t, own = step / 20, Position(step / 20, (north, 0, -5), (speed, 0, 0))
        sent = reference.step(t, VelocityTarget(t, (8.0 * (t < 10), 0, 0)), own, 0.0, Pace(), 0.0)
        speed += (min(sent.velocity_ned[0], 3.0) - speed) / 6  # it is limited to 3 m/s
        north += speed / 20
        if t == 10:
            told_at = north
    assert north - told_at < 5.5


@pytest.mark.parametrize("cut_s", [1.4, 1.7, 2.0])
@in_virtual_time
async def test_setpoints_that_go_on_through_a_short_cut_do_not_end_its_failsafe(cut_s):
    async with bench(PX4) as rig:
        await rig.hover()
        await stream(rig, lambda t: VelocityTarget(t, (3, 0, 0)), 1)
        rig.inject("link_outage", for_s=cut_s)
        cut = now()
        await stream(rig, lambda t: VelocityTarget(t, (3, 0, 0)), cut_s + 1)
        assert not rig.setpoints(cut + 0.6) and rig.copter.failsafe
