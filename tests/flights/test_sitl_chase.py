"""A chase, a detour and signing, on real ArduCopter firmware, in real time."""

import hashlib
import time

import pytest

from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from tests.support.sitl import GroundStation, arducopter, daemon
from tests.support.tools import flightd, read_json

pytestmark = pytest.mark.sitl


def fly(tmp_path, port, scenario, *overrides):
    out = tmp_path / "run"
    with daemon(find_scenario(scenario), out, f"vehicle.url=tcp:127.0.0.1:{port}", *overrides) as process:
        assert process.wait(400) == 0
    print(score := read_json(out / "score.json"))
    return score


def test_a_chase_with_a_fixed_camera(tmp_path):
    with arducopter(tmp_path / "sitl", 14, {"SIM_WIND_SPD": 3, "WPNAV_SPEED": 1200}) as port:
        score = fly(tmp_path, port, "chase")
    assert score["in_frame"] >= 0.95 and (score["identity_switches"], score["fence_breaches"]) == (0, 0)


def test_a_chase_with_a_servo_gimbal(tmp_path):
    mount = {"MNT1_TYPE": 1, "SERVO9_FUNCTION": 6, "SERVO10_FUNCTION": 7, "SERVO11_FUNCTION": 8}
    with arducopter(tmp_path / "sitl", 14, {"SIM_WIND_SPD": 3, "WPNAV_SPEED": 1200} | mount) as port:
        score = fly(tmp_path, port, "chase-gimbal", "vehicle.gimbal=servo", "recording.frames=false")
    assert score["in_frame"] >= 0.95 and (score["identity_switches"], score["fence_breaches"]) == (0, 0)


def test_a_detour(tmp_path):
    with arducopter(tmp_path / "sitl", 16) as port:
        score = fly(tmp_path, port, "waypoints", "camera.source=sim", "sim.camera.rate_hz=1")
    assert score["fence_breaches"] == 0 and score["fence_clearance_m"] > 1.5


def test_a_flight_over_a_signed_link(tmp_path):
    phrase = "correct horse"
    (tmp_path / "key").write_text(phrase)
    (tmp_path / "wrong").write_text(phrase.upper())
    with arducopter(tmp_path / "sitl", 15) as port:
        time.sleep(3)  # until it listens
        station = GroundStation(port)  # the first port takes unsigned packets too, so flightd uses the second
        station.wait_for("HEARTBEAT", lambda heartbeat: heartbeat.system_status == 3)
        station.mav.setup_signing_send(1, 1, hashlib.sha256(phrase.encode()).digest(), 1)
        station.wait_for("HEARTBEAT", lambda heartbeat: heartbeat.get_msgbuf()[2] & 1)

        link = (
            f"--set=vehicle.url=tcp:127.0.0.1:{port + 2}",
            f"--set=vehicle.signing_key_file={tmp_path / 'wrong'}",
        )
        assert "not signed with" in flightd("doctor", find_scenario("waypoints"), *link, cwd=tmp_path).stdout
        link = (
            link[0],
            f"--set=vehicle.signing_key_file={tmp_path / 'key'}",
            "--set=mission.points_m=[[5,0,8]]",
        )
        done = flightd("run", find_scenario("waypoints"), *link, "--out", tmp_path / "run", timeout=300)
    assert done.returncode == 0, done.stderr
    assert phrase not in str(Recording(tmp_path / "run/flight.mcap").config)
