"""Circles and formation on real ArduPlane firmware, in real time."""

import socket
from pathlib import Path

import pytest

from flightd.sim.rig import find_scenario
from tests.support.sitl import arduplane, daemon
from tests.support.tools import free_port, read_json

pytestmark = pytest.mark.sitl

MODEL = Path(__file__).with_name("sitl-plane.json")  # identified from a 45 s sweep of SITL's plane
PLANE = (
    f'wing={{model="{MODEL}", min_airspeed_m_s=13, max_airspeed_m_s=27, climb_m_s=3}}',
    "mission.airspeed_m_s=17",
    "mission.height_m=70",
    "mission.centre_deg=[47.3977, 8.5455]",
)


def in_wind(folder, instance, speed_m_s):
    wind = {"SIM_WIND_SPD": speed_m_s, "SIM_WIND_DIR": 270, "SIM_WIND_T": 1}  # the same at every height
    return arduplane(folder, instance, wind | {"SIM_RATE_HZ": 400, "LOG_BACKEND_TYPE": 0})


def link(port):
    return f"vehicle.url=tcp:127.0.0.1:{port}"


def test_the_circle_is_held_in_wind(tmp_path):
    out, scored = tmp_path / "run", ('camera={source="sim"}', "mission.duration_s=80")
    with (
        in_wind(tmp_path / "sitl", 6, 6) as port,
        daemon(find_scenario("circle"), out, link(port), *PLANE, *scored) as process,
    ):
        assert process.wait(400) == 0
    print(score := read_json(out / "score.json"))
    assert score["radial_rms_m"] <= 3


def test_two_aircraft_fly_in_formation(tmp_path):
    out, radio = tmp_path / "follower", f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    leading = f'vehicle.forward=["udpout:{radio}"]', "mission.duration_s=900"
    following = f"leader.url=udpin:{radio}", "mission.duration_s=60"
    with (
        in_wind(tmp_path / "first", 6, 0) as first,
        in_wind(tmp_path / "second", 7, 0) as second,
        daemon(find_scenario("circle"), tmp_path / "leader", link(first), *PLANE, *leading),
        daemon(find_scenario("formation"), out, link(second), *PLANE, *following) as follower,
    ):
        assert follower.wait(600) == 0
    print(score := read_json(out / "score.json"))
    assert score["lateral_rms_m"] <= 0.5 and score["vertical_rms_m"] <= 0.5 and score["min_separation_m"] >= 4
