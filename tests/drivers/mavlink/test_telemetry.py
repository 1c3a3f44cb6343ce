import math
from dataclasses import FrozenInstanceError

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.mavlink.codec import Decoder, Packet
from drivers.mavlink.telemetry import Telemetry
from estimation.state import Position
from tests.support.bench import heartbeat, packed


def hear(telemetry, message, system=1, component=1):
    (packet,) = Decoder().feed(packed(message, system, component))
    return telemetry.handle(packet, 100.0)


@pytest.fixture
def telemetry():
    found = Telemetry()
    hear(found, heartbeat())
    return found


def local_position(ms, x=1.0):
    return mav.MAVLink_local_position_ned_message(ms, x, 2, 3, 0, 0, 0)


def test_the_autopilot_is_found_among_other_heartbeats():
    telemetry = Telemetry()
    for kind in (mav.MAV_TYPE_GCS, mav.MAV_TYPE_GIMBAL, mav.MAV_TYPE_ANTENNA_TRACKER):
        assert hear(telemetry, heartbeat(kind), 9, 9) == []
    assert hear(telemetry, heartbeat(autopilot=mav.MAV_AUTOPILOT_INVALID), 8, 1) == []
    assert hear(telemetry, heartbeat(mode=4), 42, 1)[0].mode == "GUIDED"
    assert hear(telemetry, heartbeat(mode=5), 43, 1) == []


def test_a_chosen_system_is_waited_for():
    telemetry = Telemetry(system=2)
    assert hear(telemetry, heartbeat(), 1) == []
    assert len(hear(telemetry, heartbeat(), 2)) == 1


def test_another_firmware_s_mode_numbers_are_not_taken_for_ardupilot_s():
    (status,) = hear(Telemetry(), heartbeat(autopilot=mav.MAV_AUTOPILOT_PPZ, mode=4))
    assert (status.airframe, status.regime) == ("unsupported", "other")


@pytest.mark.parametrize(
    "message",
    [
        mav.MAVLink_global_position_int_message(1, 0, 0, 0, 0, 0, 0, 0, 0),
        mav.MAVLink_home_position_message(1, 1, 1, *[math.nan] * 3, [0] * 4, 0, 0, 0),
        mav.MAVLink_attitude_message(1, math.nan, 0, 0, 0, 0, 0),
        local_position(1, math.inf),
        mav.MAVLink_global_position_int_message(1, 910_000_000, 0, 0, 0, 0, 0, 0, 0),
        mav.MAVLink_gps_global_origin_message(0, 2**31 - 1, 0),
    ],
)
def test_placeholders_are_not_measurements(telemetry, message):
    assert hear(telemetry, message) == []


def test_positions_are_dropped_once_the_filter_has_lost_its_own(telemetry):
    for flags, positions in ((831, 1), (167, 0)):
        hear(telemetry, mav.MAVLink_ekf_status_report_message(flags, 0, 0, 0, 0, 0))
        assert len(hear(telemetry, local_position(1))) == positions


def test_a_reboot_forgets_the_origin(telemetry):
    hear(telemetry, local_position(90_000))
    hear(telemetry, mav.MAVLink_gps_global_origin_message(1, 1, 1))
    assert telemetry.origin is not None
    hear(telemetry, local_position(1000))
    assert telemetry.origin is None


def test_a_long_text_is_put_together_and_a_broken_one_is_not_lost(telemetry):
    assert hear(telemetry, mav.MAVLink_statustext_message(2, b"a" * 50, 7, 0)) == []
    assert hear(telemetry, mav.MAVLink_statustext_message(2, b"end", 7, 1))[0].text == "a" * 50 + "end"
    hear(telemetry, mav.MAVLink_statustext_message(2, b"b" * 50, 8, 0))
    assert hear(telemetry, heartbeat())[0].text == "b" * 50


def test_an_aircraft_with_no_battery_monitor_has_no_flat_battery(telemetry):
    (battery,) = hear(telemetry, mav.MAVLink_sys_status_message(*[0] * 13))
    assert (battery.voltage_v, battery.remaining) == (None, None)


def test_a_text_that_never_ends_comes_out_in_parts(telemetry):
    texts = [
        text for _ in range(40) for text in hear(telemetry, mav.MAVLink_statustext_message(2, b"a" * 50, 7))
    ]
    assert [len(text.text) for text in texts] == [1000, 1000]


def test_a_packet_made_by_hand_gives_an_ordinary_frozen_measurement(telemetry):
    (position,) = telemetry.handle(Packet("LOCAL_POSITION_NED", 1, 1, 2, local_position(1), b""), 100.0)
    assert type(position) is Position and position == Position(100.0, (1, 2, 3), (0, 0, 0))
    with pytest.raises(FrozenInstanceError):
        position.t = 0
