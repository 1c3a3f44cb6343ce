"""Flights on real ArduCopter firmware, in real time."""

import signal
import time

import pytest

from drivers.mavlink.codec import Decoder
from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from tests.support.sitl import NO_GPS, GroundStation, arducopter, daemon, logged, wait_until
from tests.support.tools import ROOT, flightd, free_port, read_json

pytestmark = pytest.mark.sitl

EXAMPLE = ROOT / "examples/sitl-survey.toml"
GUIDED, RTL, BRAKE = 4, 6, 17


def example(out, port, *overrides):
    return daemon(EXAMPLE, out, f"vehicle.url=tcp:127.0.0.1:{port}", *overrides)


def test_the_example_flies_from_boot_to_disarm_and_a_restart_stays_on_the_ground(tmp_path):
    with arducopter(tmp_path / "sitl", 0) as port:
        done = flightd("run", EXAMPLE, "--out", tmp_path / "run", timeout=500)
        assert done.returncode == 0, done.stderr
        with example(tmp_path / "again", port):
            wait_until(logged(tmp_path / "again", "already flown"), 60)

    score = read_json(tmp_path / "run/score.json")
    print(score)
    assert (score["outcome"], score["missed"], score["false"]) == ("completed", 0, 0)
    assert score["coverage"] >= 0.995 and score["mean_error_m"] < 0.5
    received = Recording(tmp_path / "run/flight.mcap").messages()
    data = b"".join(bytes.fromhex(m["data"]) for topic, m in received if topic == "vehicle/bytes")
    assert not {"SIM_STATE", "SIMSTATE"} & {packet.type for packet in Decoder().feed(data)}


def test_a_mode_change_in_mid_survey_releases_at_once(tmp_path):
    out = tmp_path / "run"
    with arducopter(tmp_path / "sitl", 1) as port, example(out, port) as process:
        wait_until(logged(out, "Surveying"), 200)
        time.sleep(12)
        pilot = GroundStation(port + 2)
        pilot.set_mode(BRAKE)
        time.sleep(8)
        pilot.set_mode(RTL)
        assert process.wait(200) == 1

    assert read_json(out / "summary.json")["outcome"] == "released"
    assert read_json(out / "map.geojson")["features"]
    messages = list(Recording(out / "flight.mcap").messages())
    heard = next(m["t"] for topic, m in messages if topic == "vehicle/status" and m["mode"] == "BRAKE")
    later = [m for topic, m in messages if topic == "vehicle/bytes" and m["outgoing"] and m["t"] > heard]
    for packet in Decoder().feed(b"".join(bytes.fromhex(m["data"]) for m in later)):
        assert packet.type in ("HEARTBEAT", "TIMESYNC", "PARAM_REQUEST_READ") or packet.message.command in (
            511,
            512,
        )
    assert max(m["t"] for topic, m in messages if topic == "supervisor/velocity_target") == pytest.approx(
        heard, abs=1
    )


def test_a_ground_station_through_us_a_hand_back_and_sigterm(tmp_path):
    out, forwarded = tmp_path / "run", free_port()
    overrides = f'vehicle.forward=["tcpin:127.0.0.1:{forwarded}"]', "vehicle.parameters.GUID_TIMEOUT=1"
    with arducopter(tmp_path / "sitl", 2) as port, example(out, port, *overrides) as process:
        wait_until(logged(out, "Surveying"), 200)
        station = GroundStation(forwarded)
        station.mav.param_request_read_send(1, 1, b"GUID_TIMEOUT", -1)
        assert station.wait_for("PARAM_VALUE", lambda m: m.param_id == "GUID_TIMEOUT").param_value == 1
        station.mav.request_data_stream_send(1, 1, 0, 2, 1)
        station.set_mode(BRAKE)
        wait_until(logged(out, "Released"), 30)
        time.sleep(6)
        station.set_mode(GUIDED)
        wait_until(logged(out, "Cleared: pilot_takeover"), 30)
        time.sleep(8)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 1
        GroundStation(port + 2).wait_for("HEARTBEAT", lambda m: m.custom_mode == RTL, 10)

    messages = list(Recording(out / "flight.mcap").messages())
    attitudes = [m["t"] for topic, m in messages if topic == "vehicle/attitude"]
    assert sum(t > attitudes[-1] - 4 for t in attitudes) > 60  # back from 2 Hz to 25
    assert any(abs(m["velocity_ned"][1]) > 2 for topic, m in messages[-800:] if topic == "vehicle/position")


def test_the_lab_survey_with_motion_capture_and_no_gps(tmp_path):
    with arducopter(tmp_path / "sitl", 3, NO_GPS) as port:
        vehicle = f'--set=vehicle={{driver="mavlink", url="tcp:127.0.0.1:{port}"}}'
        done = flightd("run", find_scenario("survey-lab"), vehicle, "--out", tmp_path / "run", timeout=500)
    print(done.stderr, done.stdout)
    score = read_json(tmp_path / "run/score.json")
    assert (score["outcome"], score["missed"], score["false"]) == ("completed", 0, 0) and score[
        "mean_error_m"
    ] < 0.05
