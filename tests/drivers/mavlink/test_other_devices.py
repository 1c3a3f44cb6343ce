"""What else is on the link, and an autopilot that comes and goes."""

import asyncio
import os
import socket
import tty

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.links import make_link
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from estimation.state import Attitude, LinkHealth, Position, VehicleStatus
from flightd.sim._radio import DirectLink
from tests.support.bench import bench, heartbeat, packed
from tests.support.tools import free_port, in_virtual_time, now, on_real_io, running, until

GUIDED = 4
OTHERS = [
    packed(heartbeat(mav.MAV_TYPE_GENERIC, mav.MAV_AUTOPILOT_GENERIC), 51, 68),  # a radio
    packed(heartbeat(mav.MAV_TYPE_GENERIC, mav.MAV_AUTOPILOT_GENERIC), 3, 1),  # a bridge that sets nothing
    packed(heartbeat(mav.MAV_TYPE_GIMBAL), 7, 154),  # it names ArduPilot, as Solo's does
    packed(heartbeat(autopilot=mav.MAV_AUTOPILOT_GENERIC), 7, 100),  # a camera that copied an example
    packed(heartbeat(mav.MAV_TYPE_BATTERY), 7, 180),
    packed(heartbeat(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_GENERIC), 255, 1, version=1),
]


def attitude(boot_s):
    return packed(mav.MAVLink_attitude_message(round(1000 * boot_s), 0, 0, 0, 0, 0, 0))


def of(kind, published):
    return [message for message in published if isinstance(message, kind)]


@on_real_io
async def test_whatever_beats_first_only_the_autopilot_is_followed_and_asked():
    address, published = ("127.0.0.1", free_port(socket.SOCK_DGRAM)), []
    vehicle = MavlinkVehicle.from_settings(MavlinkSettings(url="udpin:{}:{}".format(*address)))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as far_end:
        far_end.setblocking(False)
        async with running(vehicle.run(published.append)):

            def beat_until_heard():
                far_end.sendto(b"".join(OTHERS), address)
                return any(health.packets for health in of(LinkHealth, published))

            await until(beat_until_heard)
            assert not of(VehicleStatus, published) and not of(LinkHealth, published)[-1].up
            while True:
                far_end.sendto(packed(heartbeat(mode=GUIDED), 7), address)
                sent = mav.MAVLink(None).parse_buffer(
                    await asyncio.get_running_loop().sock_recv(far_end, 999)
                )
                if sent[0].get_type() == "COMMAND_LONG":
                    break
    assert (sent[0].target_system, sent[0].target_component, sent[0].get_srcSystem()) == (7, 1, 7)
    assert {status.mode for status in of(VehicleStatus, published)} == {"GUIDED"}


@in_virtual_time
async def test_an_autopilot_that_boots_two_minutes_late_is_set_up():
    link, published = DirectLink(lambda data: None), []
    async with running(MavlinkVehicle(link, MavlinkSettings(url="sim")).run(published.append)):
        await asyncio.sleep(120)
        assert "is silent" in of(LinkHealth, published)[-1].problem
        async with bench() as rig:  # only for its aircraft, which is now wired to our link instead
            rig.aircraft.ports["mavlink"].deliver = link.deliver
            link._transmit = rig.aircraft.ports["mavlink"].up.send
            rig.lose_up = lambda message: True
            rig.tell_autopilot(mav.MAVLink_request_data_stream_message(1, 1, 0, 0, 0))
            await asyncio.sleep(5)
    assert sum(message.t > now() - 1 for message in of(Attitude, published)) == pytest.approx(25, abs=2)


@pytest.mark.parametrize(
    ("silence_s", "first"),
    [(2.0, "heartbeat"), (30.0, "heartbeat"), (2.0, "attitude"), (30.0, "attitude")],
)
@in_virtual_time
async def test_nothing_from_before_a_reboot_is_reported_after_it(silence_s, first):
    sent, published = bytearray(), []
    link = DirectLink(sent.extend)
    navigating = packed(mav.MAVLink_ekf_status_report_message(831, 0, 0, 0, 0, 0))
    async with running(MavlinkVehicle(link, MavlinkSettings(url="sim")).run(published.append)):
        await asyncio.sleep(0.1)
        link.deliver(packed(heartbeat(mode=GUIDED, armed=True)) + navigating + attitude(900))
        await asyncio.sleep(0.3)
        assert of(LinkHealth, published)[-1].vehicle_uptime_s == 900
        assert of(VehicleStatus, published)[-1].navigating
        await asyncio.sleep(silence_s - 0.3)
        published.clear()
        if first == "attitude":
            link.deliver(attitude(1.0) + packed(mav.MAVLink_extended_sys_state_message(0, 1)))
            assert [(health.up, health.vehicle_uptime_s) for health in of(LinkHealth, published)] == [
                (False, 1)
            ]
        link.deliver(packed(heartbeat()))
        await asyncio.sleep(0.3)
        link.deliver(attitude(1.3))
        assert of(Attitude, published)[-1].t == pytest.approx(now())
        await asyncio.sleep(0.3)
    assert {(s.mode, s.armed, s.navigating) for s in of(VehicleStatus, published)} == {
        ("STABILIZE", False, False)
    }
    uptimes = [health.vehicle_uptime_s for health in of(LinkHealth, published)]
    assert set(uptimes) <= {None, 1.0, 1.3} and uptimes[-1] == 1.3


@in_virtual_time
async def test_a_link_that_is_cut_in_flight_is_no_reboot():
    async with bench() as rig:
        await rig.hover(3)
        rig.inject("link_outage", for_s=4)
        began = now()
        await asyncio.sleep(6)
        assert all(status.navigating and status.airborne for status in rig.all(VehicleStatus, since=began))
        assert rig.last(LinkHealth).vehicle_uptime_s > 60


@pytest.mark.parametrize(
    "order",
    [
        mav.MAVLink_request_data_stream_message(1, 1, 0, 0, 0),
        mav.MAVLink_request_data_stream_message(1, 1, 0, 8, 1),  # too near our rate to be measured as a sag
        mav.MAVLink_command_long_message(1, 1, mav.MAV_CMD_SET_MESSAGE_INTERVAL, 0, 32, -1, 0, 0, 0, 0, 0),
    ],
)
@in_virtual_time
async def test_a_rate_that_a_ground_station_lowers_through_us_is_put_right_at_once(order):
    station = DirectLink(lambda data: None)
    async with bench(stations=[station]) as rig:
        await asyncio.sleep(3)
        began = now()
        station.deliver(packed(order, 255, 190))
        await asyncio.sleep(6)
        times = [position.t for position in rig.all(Position, since=began - 0.2)]
        assert np.diff(times).max() < 0.4
        assert len(rig.all(Position, since=now() - 3)) == pytest.approx(30, abs=1)
        assert not rig.commands(mav.MAV_CMD_SET_MESSAGE_INTERVAL, since=began + 1.5)


@on_real_io
async def test_a_ground_station_cannot_fill_the_serial_line_in_flight(caplog):
    far_end, terminal = os.openpty()
    tty.setraw(terminal)
    link, station, published = make_link(os.ttyname(terminal), 9600), DirectLink(lambda data: None), []
    vehicle = MavlinkVehicle(link, MavlinkSettings(url="sim"), [station])
    request = packed(mav.MAVLink_param_request_list_message(1, 1), 255, 190)
    try:
        async with running(vehicle.run(published.append)):
            await until(
                lambda: os.write(far_end, packed(heartbeat(armed=True))) and of(VehicleStatus, published)
            )
            station.deliver(request * 100)
            await until(lambda: of(LinkHealth, published)[-1].dropped)
            passed = os.read(far_end, 4096).count(request)
    finally:
        os.close(terminal)
        os.close(far_end)
    assert passed == 480 // len(request) == 100 - of(LinkHealth, published)[-1].dropped
    assert caplog.text.count("is flooded") == 1
