"""The safety switch, a killed daemon, GUID_OPTIONS and a carried plane, on real firmware in real time."""

import math
import time

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from tests.flights.test_preflight import going
from tests.flights.test_sitl_failsafes import OUT_AND_BACK, flight
from tests.flights.test_sitl_wings import PLANE, in_wind, link
from tests.support.sitl import GroundStation, daemon, logged, wait_until

pytestmark = pytest.mark.sitl

PLANE_GUIDED, WALKING_THROTTLE = 15, 1120


def is_armed(heartbeat):
    return heartbeat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED


def test_the_safety_switch_starts_a_warning_and_not_the_motors(tmp_path):
    with flight(tmp_path, 25, {"BRD_SAFETY_DEFLT": 1}, *OUT_AND_BACK) as f:
        f.until("is in STABILIZE")
        station = f.station()
        station.stream(mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED, mav.MAVLINK_MSG_ID_HEARTBEAT)
        station.wait_for("LOCAL_POSITION_NED")
        station.listen(25, "HEARTBEAT")  # until all else is ready
        station.mav.set_mode_send(1, mav.MAV_MODE_FLAG_DECODE_POSITION_SAFETY, 0)
        pressed = time.monotonic()
        station.wait_for("HEARTBEAT", is_armed)
        print(f"Armed {(armed_after_s := time.monotonic() - pressed):.1f} s after the press")
        assert armed_after_s >= 10 and logged(f.out, "safety switch")()
        assert f.summary()["outcome"] == "completed"


@pytest.mark.parametrize(("instance", "timeout_s", "most_m"), [(26, 3, 25), (27, 1, 15)])
def test_killed_on_its_way_to_a_point_it_stops(tmp_path, instance, timeout_s, most_m):
    with flight(tmp_path, instance, {"GUID_TIMEOUT": timeout_s}, "fence={}", going(north_m=200)) as f:
        f.until("Flying to")
        station = f.station()
        station.stream(mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED)
        killed = station.wait_for("LOCAL_POSITION_NED", lambda m: m.x > 30)
        f.kill()
        stopped = station.wait_for("LOCAL_POSITION_NED", lambda m: math.hypot(m.vx, m.vy) < 0.1)
    flown_m, flown_s = stopped.x - killed.x, (stopped.time_boot_ms - killed.time_boot_ms) / 1000
    print(f"From {killed.vx:.1f} m/s it flew on for {flown_m:.1f} m and {flown_s:.1f} s")
    assert killed.vx > 4.5 and flown_m < most_m


def test_guid_options_for_waypoints_does_not_freeze_it(tmp_path):
    with flight(tmp_path, 28, {"GUID_OPTIONS": 64}, "fence={}", going(north_m=50)) as f:
        assert f.summary()["outcome"] == "completed"
    assert max(position["position_ned"][0] for position in f.recorded("vehicle/position")) > 48


def test_a_plane_that_is_carried_is_not_steered(tmp_path):
    """SITL cannot be picked up, so it is handed over while it rolls at a walk."""
    out = tmp_path / "run"
    with (
        in_wind(tmp_path / "sitl", 29, 0) as port,
        daemon(find_scenario("circle"), out, link(port), *PLANE, "mission.start=handover") as process,
    ):
        wait_until(logged(out, "the pilot to hand over"), 200)
        station = GroundStation(port + 2)
        station.stream(mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, mav.MAVLINK_MSG_ID_VFR_HUD)
        while not is_armed(station.wait_for("HEARTBEAT")):
            station.mav.command_long_send(1, 1, mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, 1, *[0] * 6)
        hud = station.wait_for("VFR_HUD")
        while hud.groundspeed < 2.5:
            station.mav.rc_channels_override_send(1, 1, 0, 0, WALKING_THROTTLE, *[0] * 5)
            hud = station.wait_for("VFR_HUD")
        station.wait_for("EXTENDED_SYS_STATE", lambda m: m.landed_state == mav.MAV_LANDED_STATE_IN_AIR, 1)
        station.set_mode(PLANE_GUIDED)
        later = station.listen(10, "VFR_HUD")
        process.terminate()
        process.wait(90)
    messages = list(Recording(out / "flight.mcap").messages())
    steered = [m for topic, m in messages if topic == "supervisor/wing_target"]
    print(f"From {hud.groundspeed:.1f} to {later.groundspeed:.1f} m/s, and sent {steered[:1]}")
    assert not steered and later.groundspeed < 1 and later.throttle == 0
    assert [m["mode"] for topic, m in messages if topic == "vehicle/status"][-1] == "GUIDED"
    assert logged(out, "moving on the ground")()
