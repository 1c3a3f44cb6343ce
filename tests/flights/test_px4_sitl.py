"""The missions and the tools on real PX4 firmware, in real time."""

import time

import pytest

from drivers.mavlink.codec import Decoder
from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from tests.drivers.test_ros2 import twist_bytes
from tests.flights.test_sitl_missions import round_trip
from tests.support.plans import row, waypoint
from tests.support.px4 import NO_GPS, PLANE, TAILSITTER, px4
from tests.support.ros import session
from tests.support.sitl import daemon, logged, wait_until
from tests.support.tools import ROOT, flightd, free_port, read_json

pytestmark = pytest.mark.sitl

EXAMPLE = ROOT / "examples/px4-survey.toml"
BRISK = {"RTL_RETURN_ALT": 10}
BLIND = "camera.source=sim", "sim.camera.rate_hz=0.5"  # the camera brings the truth


def fly(tmp_path, scenario, *overrides, parameters=BRISK):
    out = tmp_path / "run"
    with px4(tmp_path / "sitl", parameters) as url:
        ours = "vehicle.driver=mavlink", f"vehicle.url={url}", f"web.bind=127.0.0.1:{free_port()}"
        with daemon(find_scenario(str(scenario)), out, *ours, *overrides) as process:
            code = process.wait(300)
    print(score := read_json(out / "score.json"))
    assert (code, score["outcome"]) == (0, "completed")
    return score


def recorded(tmp_path, topic):
    return [m for name, m in Recording(tmp_path / "run/flight.mcap").messages() if name == topic]


def test_the_example_flies_from_boot_to_disarm(tmp_path):
    score = fly(tmp_path, EXAMPLE, parameters=None)
    assert (score["missed"], score["false"]) == (0, 0) and score["coverage"] >= 0.995
    events = read_json(tmp_path / "run/summary.json")["events"]
    assert [event["name"] for event in events] == ["mission_complete"]
    data = b"".join(bytes.fromhex(m["data"]) for m in recorded(tmp_path, "vehicle/bytes"))
    assert "HIL_STATE_QUATERNION" not in {packet.type for packet in Decoder().feed(data)}


def test_landing_on_a_pad(tmp_path):
    assert fly(tmp_path, "land")["touchdown_error_m"] <= 0.1


def test_holding_over_a_pad(tmp_path):
    assert fly(tmp_path, "hold", "mission.duration_s=20")["position_rms_m"] <= 0.2


def test_a_chase_keeps_its_subject(tmp_path):
    """With the simulator's usual drag. At SIH's own, three times that, the runner outruns 30° of lean."""
    score = fly(tmp_path, "chase", parameters=BRISK | {"SIH_KDV": 0.33})
    assert score["in_frame"] >= 0.95 and (score["identity_switches"], score["fence_breaches"]) == (0, 0)


def test_waypoints_and_the_way_home_keep_inside_the_fence(tmp_path):
    score = fly(tmp_path, "waypoints", *BLIND)
    assert score["fence_breaches"] == 0 and score["fence_clearance_m"] > 1.5


def test_the_lab_survey_with_motion_capture_and_no_gps(tmp_path):
    score = fly(tmp_path, "survey-lab", parameters=NO_GPS)
    assert (score["missed"], score["false"]) == (0, 0) and score["mean_error_m"] < 0.05


def test_a_python_mission(tmp_path):
    script = f'mission={{kind="python", start="auto", script="{ROOT / "tests/support/square.py"}"}}'
    fly(tmp_path, "waypoints", script, "fence={}", *BLIND)
    assert min(p["position_ned"][1] for p in recorded(tmp_path, "vehicle/position")) == pytest.approx(
        -15, abs=2
    )


def test_teleop(tmp_path):
    sticks = "{at_s=18, kind='stick', number=4, value=0.99, for_s=4}, {at_s=28, kind='button', number=6}"
    teleop = 'mission={kind="teleop", start="auto", height_m=5}', "gamepad={device='sim'}"
    out = tmp_path / "run"
    with px4(tmp_path / "sitl", BRISK) as url:
        ours = f"vehicle.url={url}", f"web.bind=127.0.0.1:{free_port()}", f"sim.faults=[{sticks}]"
        with daemon(find_scenario("waypoints"), out, *ours, *teleop, "fence={}", *BLIND) as process:
            process.wait(200)
    places = [complex(*p["position_ned"][:2]) for p in recorded(tmp_path, "vehicle/position")]
    assert max(map(abs, places)) > 5
    assert not recorded(tmp_path, "vehicle/status")[-1]["armed"]


def test_cmd_vel(tmp_path):
    endpoint, out = f"tcp/127.0.0.1:{free_port()}", tmp_path / "run"
    mission = 'mission={kind="cmd_vel", start="auto", height_m=5, idle_s=3}', "fence={}"
    fleet = f'fleet={{name="solo", mode="client", connect=["{endpoint}"]}}'
    with px4(tmp_path / "sitl", BRISK) as url, session("router", listen=[endpoint]) as ros:
        ours = f"vehicle.url={url}", f"web.bind=127.0.0.1:{free_port()}"
        with daemon(find_scenario("waypoints"), out, *ours, *mission, fleet) as process:
            wait_until(logged(out, "Following cmd_vel"), 60)
            for _ in range(60):
                ros.put("solo/cmd_vel", twist_bytes((2.0, 0.0, 0.0)))
                time.sleep(0.1)
            assert process.wait(120) == 0
    places = [complex(*p["position_ned"][:2]) for p in recorded(tmp_path, "vehicle/position")]
    assert max(map(abs, places)) == pytest.approx(12, abs=2)


def test_lists_come_back_as_sent_even_after_a_refused_upload(tmp_path):
    shutter, jump = row(203, at=(1, 0), frame=2), row(177, 1, 3, frame=2)
    with px4(tmp_path / "sitl") as url:
        round_trip(tmp_path, url, waypoint(0, 2), shutter, waypoint(1, alt=520, frame=0), jump)


def test_the_doctor_reads_its_parameters(tmp_path):
    with px4(tmp_path / "sitl", {"COM_OBL_RC_ACT": 7}) as url:
        done = flightd(
            "doctor", find_scenario("waypoints"), f"--set=vehicle.url={url}", cwd=tmp_path, timeout=60
        )
    print(done.stdout)
    assert done.returncode == 1 and "PX4 1." in done.stdout and "7; if flightd falls silent" in done.stdout


@pytest.mark.parametrize(("airframe", "name"), [(PLANE, "a PX4 plane"), (TAILSITTER, "a PX4 VTOL")])
def test_other_aircraft_are_refused_by_name(tmp_path, airframe, name):
    with px4(tmp_path / "sitl", airframe=airframe) as url:
        link = f"--set=vehicle.url={url}"
        done = flightd("run", find_scenario("waypoints"), link, "--out", tmp_path / "run", timeout=60)
    assert done.returncode == 2 and f"this is {name}, which flightd does not fly" in done.stderr
