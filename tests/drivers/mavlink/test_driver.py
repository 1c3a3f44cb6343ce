import asyncio
import itertools
import math

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.mavlink._guidance import Pace
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.vehicle import CommandError, NoAnswerError, RefusedError
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Attitude, Home, LinkHealth, Origin, Position, VehicleStatus
from flightd.sim._radio import DirectLink
from tests.support.bench import IDEAL, bench, heartbeat, packed
from tests.support.tools import in_virtual_time, now, running, until

STOP = mav.MAVLink_set_position_target_local_ned_message(0, 1, 1, 1, 0xDC7, *[0] * 11)


def first(count, message_type, command=None):
    """Chooses the first few of one kind of message."""
    seen = itertools.count()
    return lambda m: (
        m.get_type() == message_type and command in (None, getattr(m, "command", 0)) and next(seen) < count
    )


async def stream(rig, make_setpoint, seconds):
    """Returns the top speed."""
    speeds = []
    for _ in range(round(seconds / 0.05)):
        rig.driver.send(make_setpoint(now()))
        speeds.append(rig.speed_m_s)
        await asyncio.sleep(0.05)
    return max(speeds)


@pytest.mark.parametrize("version", [1, 2])
@in_virtual_time
async def test_a_whole_flight_in_the_autopilot_s_own_version(version):
    async with bench({"radio": {"mavlink_version": version}}) as rig:
        await rig.hover(10)
        assert rig.height_m == pytest.approx(10, abs=0.5)
        await stream(rig, lambda t: PositionTarget(t, (20, -5, -12), 5, yaw=1.0), 12)
        assert rig.last(Position).position_ned == pytest.approx((20, -5, -12), abs=0.3)
        assert rig.copter.airframe.yaw == pytest.approx(1.0, abs=0.02)
        await rig.driver.return_home()
        await until(lambda: not rig.last(VehicleStatus).armed, 90)
        assert abs(rig.copter.airframe.level) < 0.5
        assert {m.get_msgbuf()[0] for t, m in rig.sent if t > 2} == {0xFE if version == 1 else 0xFD}
        assert {(m.get_srcSystem(), m.get_srcComponent()) for _, m in rig.sent} == {(1, 191)}


@in_virtual_time
async def test_rates_are_asked_for_again_when_a_ground_station_overwrites_them():
    async with bench(attitude_hz=50) as rig:
        await asyncio.sleep(10)
        assert rig.commands(mav.MAV_CMD_SET_MESSAGE_INTERVAL, since=5) == []
        rig.tell_autopilot(mav.MAVLink_request_data_stream_message(1, 1, 0, 2, 1))
        await asyncio.sleep(6)
        assert len(rig.all(Attitude, since=now() - 2)) == pytest.approx(100, abs=4)
        assert len(rig.all(Position, since=now() - 2)) == pytest.approx(20, abs=2)


@in_virtual_time
async def test_origin_and_home_are_asked_for_until_they_come():
    async with bench({"booted_s": 35}) as rig:
        rig.lose_down = first(2, "HOME_POSITION")
        await until(lambda: rig.last(Home), 20)
        assert rig.last(Origin).lat_deg == pytest.approx(78.246)


@in_virtual_time
async def test_measurements_carry_the_time_they_were_made():
    async with bench({"radio": IDEAL["radio"] | {"latency_s": 0.08, "jitter_s": 0.01}}) as rig:
        await rig.hover()
        await stream(rig, lambda t: VelocityTarget(t, (5, 0, 0)), 12)
        position = rig.last(Position)
        north_then = rig.copter.airframe.level.real - 5 * (now() - position.t)
        assert position.position_ned[0] * 1.003 == pytest.approx(
            north_then, abs=0.12
        )  # 0.45 m without the map
        assert rig.last(LinkHealth).round_trip_s == pytest.approx(0.17, abs=0.02)


@in_virtual_time
async def test_a_lost_command_is_repeated_and_silence_is_reported():
    async with bench() as rig:
        rig.lose_up = first(7, "COMMAND_LONG", mav.MAV_CMD_DO_SET_MODE)
        await rig.driver.take_control()
        assert [m.confirmation for m in rig.commands(mav.MAV_CMD_DO_SET_MODE)] == [0, 0, 0, 1, 1, 1, 2, 2, 2]
        rig.lose_up = lambda message: True
        with pytest.raises(NoAnswerError, match="did not answer 5 requests to arm"):
            await rig.driver.arm()


@in_virtual_time
async def test_a_refusal_gives_the_autopilot_s_own_reasons():
    async with bench({"booted_s": 5}) as rig:
        await rig.driver.take_control()
        with pytest.raises(RefusedError, match="Arm: AHRS: waiting for home; Arm: Need Position Estimate"):
            await rig.driver.arm()
        with pytest.raises(RefusedError, match="take off: FAILED, with no reason given"):
            await rig.driver.take_off(5)


@in_virtual_time
async def test_a_ground_station_s_acknowledgement_is_not_taken_for_ours():
    async with bench() as rig:
        await rig.driver.take_control()
        arming = asyncio.create_task(rig.driver.arm())
        await asyncio.sleep(0.001)
        rig.link.deliver(packed(mav.MAVLink_command_ack_message(400, mav.MAV_RESULT_FAILED, 0, 0, 255, 190)))
        await arming
        assert rig.copter.armed


@in_virtual_time
async def test_it_can_arm_again_from_the_mode_that_a_landing_leaves():
    async with bench() as rig:
        await rig.hover(2)
        await rig.driver.land()
        await until(lambda: not rig.last(VehicleStatus).armed)
        with pytest.raises(RefusedError, match="LAND mode not armable"):
            await rig.driver.arm()
        await rig.hover(2)
        assert rig.height_m > 1.5


@in_virtual_time
async def test_a_mode_that_comes_with_no_acknowledgement_is_not_called_ours():
    async with bench() as rig:
        await rig.hover()
        rig.lose_up = first(3, "COMMAND_LONG", mav.MAV_CMD_DO_SET_MODE)
        asyncio.get_running_loop().call_later(0.1, rig.copter.set_mode, "LAND")
        with pytest.raises(NoAnswerError, match="did not acknowledge"):
            await rig.driver.land()


@in_virtual_time
async def test_no_mode_is_asked_for_on_an_old_heartbeat():
    async with bench() as rig:
        await rig.hover()
        rig.aircraft.ports["mavlink"].down.cut = True
        rig.copter.set_mode("LOITER")
        await asyncio.sleep(1)
        with pytest.raises(NoAnswerError):
            await rig.driver.return_home()
        assert rig.copter.mode == "LOITER"


@in_virtual_time
async def test_a_repeat_of_our_mode_change_never_follows_the_pilot_s():
    async with bench() as rig:
        await rig.hover()
        rig.lose_up = first(3, "COMMAND_LONG", mav.MAV_CMD_DO_SET_MODE)
        asyncio.get_running_loop().call_later(0.1, rig.copter.set_mode, "LOITER")
        with pytest.raises(CommandError, match="in LOITER"):
            await rig.driver.return_home()
        await asyncio.sleep(3)
        assert rig.copter.mode == "LOITER"


@in_virtual_time
async def test_our_setpoints_cannot_cancel_the_take_off():
    async with bench() as rig:
        await rig.driver.take_control()
        await rig.driver.arm()
        climb = asyncio.create_task(rig.driver.take_off(10))
        await asyncio.sleep(0)
        await stream(rig, VelocityTarget, 7)
        await climb
        assert rig.height_m == pytest.approx(10, abs=0.5)


@in_virtual_time
async def test_a_take_off_that_someone_cancels_on_the_ground_is_sent_again():
    async with bench() as rig:
        asyncio.get_running_loop().call_later(1.0, rig.tell_autopilot, STOP)
        await rig.hover(10)
        assert len(rig.commands(mav.MAV_CMD_NAV_TAKEOFF)) == 2
        assert rig.height_m == pytest.approx(10, abs=0.5)


@in_virtual_time
async def test_a_take_off_survives_the_loss_of_its_acknowledgements():
    async with bench() as rig:
        rig.lose_down = first(2, "COMMAND_ACK", mav.MAV_CMD_NAV_TAKEOFF)
        await rig.hover(10)
        assert rig.height_m == pytest.approx(10, abs=0.5)


@in_virtual_time
async def test_a_position_target_keeps_to_its_speed():
    async with bench() as rig:
        await rig.hover()
        assert await stream(rig, lambda t: PositionTarget(t, (90, 0, -10), 3), 8) < 3.3
        await stream(rig, VelocityTarget, 3)
        assert 2.8 < await stream(rig, lambda t: PositionTarget(t, (90, 0, -10), 3), 8) < 3.3


@in_virtual_time
async def test_the_heading_is_held_unless_a_yaw_or_a_rate_is_given():
    async with bench() as rig:
        await rig.hover()
        heading = rig.copter.airframe.yaw
        await stream(rig, lambda t: VelocityTarget(t, (3 * -math.sin(heading), 3 * math.cos(heading), 0)), 5)
        assert rig.copter.airframe.yaw == pytest.approx(heading)
        await stream(rig, lambda t: VelocityTarget(t, yaw_rate=0.3), 2)
        assert rig.copter.airframe.yaw_rate == pytest.approx(0.3, abs=0.01)
        assert {(m.coordinate_frame, m.type_mask) for m in rig.setpoints()} == {(1, 0x5C7)}


@in_virtual_time
async def test_a_point_is_approached_in_a_straight_line_at_the_given_pace_and_only_by_a_fresh_position():
    async with bench() as rig:
        await rig.hover(20)
        rig.driver.pace = Pace(descent_m_s=0.5)
        await stream(rig, lambda t: PositionTarget(t, (40, 0, -10), 8), 10)
        north, _, down = rig.last(Position).position_ned
        assert north > 12 and down == pytest.approx(north / 4 - 20, abs=0.5)
        assert max(m.vz for m in rig.setpoints()) == pytest.approx(0.5)
        rig.lose_down = lambda m: m.get_type() == "LOCAL_POSITION_NED"
        await stream(rig, lambda t: PositionTarget(t, (40, 0, -10), 8), 4)
        assert rig.speed_m_s < 0.2


@in_virtual_time
async def test_parameters_are_checked_by_their_echo():
    async with bench(parameters={"GUID_TIMEOUT": 0.5}) as rig:
        rig.lose_down = first(1, "PARAM_VALUE")
        await rig.driver.take_control()
        assert await rig.driver.read_parameter("guid_timeout") == 0.5
        with pytest.raises(CommandError, match=r"stored RTL_ALT as 2000, not 2000\.7"):
            await rig.driver.write_parameter("RTL_ALT", 2000.7)
        with pytest.raises(CommandError, match="has WPNAV_SPEED instead"):
            await rig.driver.write_parameter("WP_SPD", 5)
        with pytest.raises(CommandError, match="no such parameter"):
            await rig.driver.read_parameter("NONSENSE")


@in_virtual_time
async def test_a_ground_station_talks_through_us_in_whole_packets():
    received = bytearray()
    station = DirectLink(received.extend)
    async with bench(stations=[station]) as rig:
        for byte in b"noise" + packed(mav.MAVLink_param_request_read_message(1, 1, b"RTL_ALT", -1), 255, 190):
            station.deliver(bytes([byte]))
            await asyncio.sleep(0.1)  # our own packets go out in between
        await asyncio.sleep(1)
    messages = mav.MAVLink(None).parse_buffer(bytes(received))
    assert any(
        m.get_type() == "PARAM_VALUE" and (m.param_id, m.param_value) == ("RTL_ALT", 1500) for m in messages
    )
    assert sum(m.get_type() == "ATTITUDE" for m in messages) > 50
    assert [m.get_srcSystem() for _, m in rig.sent].count(255) == 1


@in_virtual_time
async def test_nothing_is_commanded_or_kept_while_the_link_is_down():
    async with bench() as rig:
        await rig.hover()
        rig.inject("link_outage", for_s=6)
        await until(lambda: not rig.last(LinkHealth).up, 3)
        lost = now()
        rig.driver.send(VelocityTarget(now(), (5, 0, 0)))
        with pytest.raises(NoAnswerError, match="link"):
            await rig.driver.land()
        await asyncio.sleep(8)
        assert rig.last(LinkHealth).up and rig.steering(since=lost) == []


@pytest.mark.parametrize(
    ("traffic", "message"),
    [
        (b"", "is silent; check the power"),
        (np.random.default_rng(0).bytes(300), "noise but no MAVLink; check that vehicle.baud"),
        (packed(heartbeat(mav.MAV_TYPE_GCS)), "no heartbeat from an autopilot"),
    ],
    ids=["silence", "noise", "others"],
)
@in_virtual_time
async def test_each_kind_of_dead_link_has_its_own_message(traffic, message):
    link, published = DirectLink(lambda data: None), []
    async with running(MavlinkVehicle(link, MavlinkSettings(url="sim")).run(published.append)):
        for _ in range(20):
            await asyncio.sleep(0.3)
            if traffic:
                link.deliver(traffic)
    health = [entry for entry in published if isinstance(entry, LinkHealth)][-1]
    assert not health.up and message in health.problem
    assert (health.noise_bytes > 0) == ("noise" in message)


@in_virtual_time
async def test_link_health_tells_lost_setpoints_from_lost_telemetry():
    async def health_while_steering(rig):
        for _ in range(240):
            rig.driver.send(VelocityTarget(now()))
            await asyncio.sleep(0.05)
        return rig.last(LinkHealth)

    async with bench() as rig:
        await rig.hover(3)
        count = itertools.count()
        rig.lose_up = lambda m: m.get_type().startswith("SET_POSITION") and next(count) % 3 == 0
        health = await health_while_steering(rig)
        assert health.control_loss == pytest.approx(1 / 3, abs=0.05) and health.loss == 0
        assert health.smoothed_round_trip_s == pytest.approx(0.045, abs=0.015)

        rig.lose_up, rig.lose_down = lambda m: False, lambda m: m.get_type() == "ATTITUDE"
        health = await health_while_steering(rig)
        assert health.control_loss == 0 and health.loss == pytest.approx(0.45, abs=0.1)
