"""`hold` and `land`. The first tests render every frame; the rest hand the detector corners."""

import asyncio

import numpy as np
import pytest

from flightd import topics
from flightd.sim.settings import Fault
from flightd.topics import State
from tests.support.card import actions
from tests.support.sketch import sketched
from tests.support.tools import flightd, read_json, until

LIMITS = {
    "hold": ("position_rms_m", 0.08),
    "land": ("touchdown_error_m", 0.08),
    "land-moving": ("touchdown_error_m", 0.15),
}
BY_AUTOPILOT = "mission.method=autopilot", "vehicle.parameters={PLND_ENABLED=1, PLND_TYPE=1}"


def fly_rendered(folder, scenario, seed, *overrides):
    done = flightd(
        "sim", scenario, "--seed", seed, "--out", folder, *(f"--set={entry}" for entry in overrides)
    )
    score, (key, limit) = read_json(folder / "score.json"), LIMITS[scenario]
    print(scenario, score)
    assert done.returncode == 0 and score[key] <= limit, done.stderr
    return score


def truth(folder):
    return np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)


def phase(daemon):
    return (said := daemon.bus.latest(topics.PHASE)) and said.text


def test_holding_a_chosen_pose(tmp_path):
    pose = "mission.offset_m=[0.1, -0.2]", "mission.yaw_deg=90", "mission.duration_s=16"
    assert fly_rendered(tmp_path, "hold", 1, *pose)["yaw_rms_deg"] < 2
    assert truth(tmp_path)[-1, 3] == 0


def test_landing_on_a_moving_vehicle_among_ghosts(tmp_path):
    score = fly_rendered(tmp_path, "land-moving", 1, "sim.pad.ghosts_per_frame=0.3", "recording.frames=false")
    assert score["touchdown_speed_m_s"] < 0.8 and score["touchdown_slip_m_s"] < 0.4
    assert np.hypot(*truth(tmp_path)[-1, 4:6]) > 2.5  # disarmed, it rides on


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(100, 120))
@pytest.mark.parametrize("scenario", LIMITS)
def test_on_twenty_seeds(tmp_path, scenario, seed):
    fly_rendered(tmp_path, scenario, seed)


@pytest.mark.parametrize(
    ("overrides", "limit_m"),
    [
        ((), 0.08),
        (("vehicle.driver=mikrokopter", 'sim.mikrokopter.firmware="2.12"'), 0.08),
        (BY_AUTOPILOT, 0.3),
        (("sim.camera.rate_hz=5", "camera.latency_s=0.25"), 0.08),
        (("sim.camera.rate_hz=5", "camera.latency_s=0.5"), 0.08),
    ],
)
def test_landing(tmp_path, overrides, limit_m):
    summary, score = sketched(tmp_path, "land", *overrides, seed=2)
    assert summary["outcome"] == "completed" and score["touchdown_error_m"] < limit_m


@pytest.mark.parametrize("latency_s", [0.25, 0.5])
def test_a_slow_late_camera_does_not_make_the_hold_swing_outward(tmp_path, latency_s):
    slow = (
        "sim.camera.rate_hz=5",
        f"camera.latency_s={latency_s}",
        "sim.wind.gust_m_s=0",
        "mission.duration_s=25",
    )
    summary, score = sketched(tmp_path, "hold", *slow)
    assert summary["outcome"] == "completed" and score["position_max_m"] < 0.25


def test_a_delay_that_the_config_does_not_know_is_measured(tmp_path, caplog):
    async def lag(rig, daemon):
        rig._camera.latency_s = 0.35

    summary, score = sketched(tmp_path, "hold", "mission.duration_s=20", meanwhile=lag)
    assert summary["outcome"] == "completed" and score["position_rms_m"] < 0.25
    assert float(caplog.text.rsplit("delay measures ")[-1][:4]) == pytest.approx(0.35, abs=0.04)


def test_ardupilot_holds_with_no_gps(tmp_path):
    summary, score = sketched(
        tmp_path, "hold", "vehicle.driver=mavlink", "navigation.mode=pad", "mission.duration_s=15"
    )
    assert summary["outcome"] == "completed" and score["position_rms_m"] < 0.12


@pytest.mark.parametrize("overrides", [(), BY_AUTOPILOT])
def test_a_pad_lost_in_the_descent_is_climbed_away_from_and_tried_again(tmp_path, overrides):
    hidden = "sim.pad.hidden_s=3", "sim.pad.hidden_between_m=[2.2, 2.21]"
    summary, score = sketched(tmp_path, "land", *hidden, *overrides)
    heights = -truth(tmp_path)[:, 3]
    descent = heights[np.argmax(heights > 3.5) :]
    assert (descent - np.minimum.accumulate(descent)).max() > 0.8
    assert summary["failed_attempts"] == ["the pad was lost"] and summary["outcome"] == "completed"
    assert score["touchdown_error_m"] < 0.3


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (("sim.pad.position_m=[40, 0]", "mission.search_s=10"), "not found"),
        (("mission.tolerance_m=0.0001", "mission.attempt_s=8", "mission.attempts=2"), "2 attempts"),
    ],
)
def test_it_gives_up_and_lands_at_home(tmp_path, overrides, reason):
    summary, _ = sketched(tmp_path, "land", *overrides)
    assert actions(summary) == [("mission_failed", "return")] and reason in summary["events"][0]["detail"]
    assert summary["outcome"] == "aborted" and np.abs(truth(tmp_path)[-1, 1:4]).max() < 1


def test_a_mikrokopter_that_loses_the_pad_is_given_back_before_it_drifts_far(tmp_path):
    async def watch(rig, daemon):
        board, frame = rig._stage.aircraft.flight_ctrl, rig._stage.aircraft.airframe
        await until(lambda: board.obeying)
        await until(lambda: not board.obeying)
        assert abs(frame.level) < 6 and frame.down < -1

    summary, score = sketched(tmp_path, "hold", 'sim.faults=[{at_s=12, kind="pad_hidden"}]', meanwhile=watch)
    assert ("position_lost", "land") in actions(summary) and summary["outcome"] == "released"
    assert score["breaches"] == []


def test_the_mikrokopters_pilot_takes_over_and_hands_back(tmp_path):
    async def pilot(rig, daemon):
        aircraft = rig._stage.aircraft
        await until(lambda: phase(daemon) == "Holding over the pad")
        await asyncio.sleep(3)
        aircraft.inject(Fault(at_s=0, kind="mode"))
        await until(lambda: daemon.supervisor.state is State.RELEASED, 0.4)
        await asyncio.sleep(0.5)
        assert not aircraft.flight_ctrl._control[10] & 1
        aircraft.inject(Fault(at_s=0, kind="mode", mode="GUIDED"))

    summary, _ = sketched(tmp_path, "hold", "mission.duration_s=8", meanwhile=pilot)
    assert actions(summary)[:2] == [("pilot_takeover", "release"), ("pilot_takeover", "clear")]
    assert summary["outcome"] == "completed"
