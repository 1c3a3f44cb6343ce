"""The indoor survey: an AR.Drone, or ArduPilot, under motion capture."""

import asyncio
import subprocess

import numpy as np
import pytest
from scipy.stats import chi2

from flightd.recorder import Recording
from flightd.sim import virtual_time
from flightd.sim._ardrone.firmware import LANDED
from flightd.sim._score import score_tracking
from flightd.sim._stage import _free_ports
from flightd.topics import State
from tests.flights.test_survey import simulate
from tests.support.card import actions, lab_card
from tests.support.tools import FLIGHTD, ROOT, flightd, in_virtual_time, now, read_json, until

SMALL = "mission.area_m=[[0, -1], [0.6, -1], [0.6, 1], [0, 1]]"
EITHER = pytest.mark.parametrize("driver", ["vehicle.driver=ardrone", "vehicle.driver=mavlink"])


def fault(kind, at_s=16, for_s=1e9):
    return f'sim.faults=[{{at_s={at_s}, kind="{kind}", for_s={for_s}}}]'


def assert_beats_the_thesis(score):
    assert (score["outcome"], score["objects"], score["missed"], score["false"]) == ("completed", 9, 0, 0), (
        score
    )
    assert score["mean_error_m"] <= 0.015 and score["max_error_m"] <= 0.03, score
    assert score["median_area_error"] <= 0.05 and score["cross_track_rms_m"] <= 0.04, score


def test_the_thesis_s_test_with_a_two_second_gap_in_motion_capture(tmp_path):
    assert_beats_the_thesis(simulate(tmp_path, "survey-lab", 0, fault("mocap_outage", 30, 2)))
    mapped = np.array(
        [m["t"] for topic, m in Recording(tmp_path / "flight.mcap").messages() if topic == "map/frame"]
    )
    assert not ((mapped > 30.4) & (mapped < 31.9)).any() and ((mapped > 32.2) & (mapped < 33)).any()
    assert read_json(tmp_path / "summary.json")["mocap"]["rejected"] > 20  # the spikes
    assert "lat" not in read_json(tmp_path / "map.geojson")["features"][0]["properties"]


def test_the_same_mission_on_ardupilot(tmp_path):
    assert_beats_the_thesis(simulate(tmp_path, "survey-lab", 0, "vehicle.driver=mavlink"))
    assert "lat" not in read_json(tmp_path / "map.geojson")["features"][0]["properties"]


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(100, 120))
def test_the_thesis_s_test_on_twenty_seeds(tmp_path, seed):
    print(score := simulate(tmp_path, "survey-lab", seed))
    assert_beats_the_thesis(score)


def test_the_example_against_the_served_stand_ins_in_real_time(tmp_path):
    """Two processes, with real UDP, TCP and H.264 between them."""
    first = _free_ports()
    vehicle, mocap = f"127.0.0.1:{first + 2}", f"127.0.0.1:{first + 4}"
    serve = [
        *FLIGHTD,
        "sim",
        "survey-lab",
        "--serve",
        f"--set=sim.serve_vehicle={vehicle}",
        f"--set=sim.serve_mocap={mocap}",
    ]
    overrides = f"--set=vehicle.url={vehicle}", f"--set=mocap.url={mocap}", f"--set={SMALL}"
    with subprocess.Popen(serve, cwd=ROOT) as hardware:
        try:
            done = flightd("run", "examples/lab-survey.toml", *overrides, "--out", tmp_path, timeout=240)
        finally:
            hardware.kill()
    assert done.returncode == 0, done.stderr
    found = [
        (f["properties"]["north_m"], f["properties"]["east_m"])
        for f in read_json(tmp_path / "map.geojson")["features"]
    ]
    for sheet in ((0.12, 0.80), (0.45, -0.54)):
        assert np.linalg.norm(np.subtract(found, sheet), axis=1).min() < 0.05


@pytest.mark.parametrize("runs", [8, pytest.param(20, marks=pytest.mark.sweep)])
def test_the_filter_s_errors_agree_with_its_covariance_through_a_gap(tmp_path, runs):
    times = np.arange(9, 21, 0.1)  # motion capture is out from 16 to 18 s

    async def nees(seed):
        (folder := tmp_path / str(seed)).mkdir()
        async with lab_card(folder, f"sim.seed={seed}", fault("mocap_outage", 16, 2)) as flight:
            await asyncio.sleep(21.5)
        estimates = [m for m in flight.messages() if hasattr(m, "position_covariance")]
        chosen = [estimates[index] for index in np.searchsorted([e.t for e in estimates], times)]
        errors = [e.position_ned for e in chosen] - flight.track.positions_at([e.t for e in chosen])
        return [
            error @ np.linalg.solve(e.position_covariance, error)
            for e, error in zip(chosen, errors, strict=True)
        ]

    average = np.mean([virtual_time.run(nees(200 + seed)) for seed in range(runs)], axis=0)
    low, high = chi2.ppf([0.025, 0.975], 3 * runs) / runs
    inside, in_gap = (
        np.mean((low <= average) & (average <= high)),
        average[(times > 16.2) & (times < 18)].mean(),
    )
    print(
        f"NEES in {low:.2f} to {high:.2f}: mean {average.mean():.2f}, gap {in_gap:.2f}, {inside:.0%} inside"
    )
    assert low < average.mean() < high and low < in_gap < high and inside >= 0.85


@EITHER
@pytest.mark.parametrize(
    ("kind", "why"), [("mocap_outage", "not tracking"), ("mocap_swap", "swapped bodies")]
)
@in_virtual_time
async def test_without_motion_capture_it_dead_reckons_and_then_lands(tmp_path, driver, kind, why):
    async with lab_card(tmp_path, driver, fault(kind)) as flight:
        await asyncio.sleep(18.8)
        assert flight.supervisor.state is State.MISSION
        where = flight.drone.airframe.level
        summary = await flight.summary()
    assert actions(summary) == [("position_lost", "hold"), ("position_lost", "land")]
    assert why in summary["events"][0]["detail"]
    assert flight.drone.airframe.on_ground and abs(flight.drone.airframe.level - where) < 0.7


@EITHER
@in_virtual_time
async def test_it_does_not_take_off_on_dead_reckoning(tmp_path, driver):
    async with lab_card(tmp_path, driver, "mission.start=operator", fault("mocap_outage", 6)) as flight:
        await asyncio.sleep(7.5)
        assert "not tracking" in flight.waiting_for


@in_virtual_time
async def test_dead_reckoning_alone_flies_the_survey_and_knows_how_far_it_has_drifted(tmp_path):
    async with lab_card(tmp_path, SMALL, "navigation.mode=dead_reckoning") as flight:
        summary = await flight.summary()
    last = [m for m in flight.messages() if hasattr(m, "position_covariance")][-1]
    assert summary["outcome"] == "completed" and summary["duration_s"] < 45
    assert abs(complex(*last.position_ned[:2]) - flight.drone.airframe.level) < 2 * last.level_error_m < 1.5


@in_virtual_time
async def test_a_gap_in_the_wifi_only_pauses_the_survey(tmp_path):
    async with lab_card(tmp_path, SMALL, fault("link_outage", 14, 4)) as flight:
        summary = await flight.summary()
    assert summary["outcome"] == "completed" and ("link_lost", "clear") in actions(summary)


@in_virtual_time
async def test_the_tracker_is_still_steady_on_a_far_more_sluggish_drone(tmp_path):
    async with lab_card(tmp_path, SMALL) as flight:
        flight.drone.tilt_lag_s = 0.4
        await flight.summary()
    assert score_tracking(flight.track, flight.messages())["cross_track_rms_m"] < 0.05


@EITHER
@pytest.mark.parametrize(("setting", "comes_home"), [("return", True), ("hold", False)])
@in_virtual_time
async def test_a_shutdown_waits_for_the_landing_and_never_climbs(tmp_path, driver, setting, comes_home):
    async with lab_card(tmp_path, driver, f"failsafe.on_shutdown={setting}") as flight:
        await flight.reach(State.MISSION)
        await until(lambda: abs(flight.drone.airframe.level) > 0.8)
        flight.supervisor.shut_down()
        assert (await flight.summary())["outcome"] == "aborted"
    assert flight.drone.airframe.on_ground and (abs(flight.drone.airframe.level) < 0.5) == comes_home
    assert flight.track.positions_at(np.arange(0, now(), 0.1))[:, 2].min() > -1.1


@EITHER
@in_virtual_time
async def test_a_landing_ordered_on_the_way_home_is_not_taken_for_a_takeover(tmp_path, driver):
    async with lab_card(tmp_path, driver) as flight:
        await asyncio.sleep(12)
        flight.supervisor.command("return")
        await asyncio.sleep(0.5)
        flight.supervisor.command("land")
        assert actions(await flight.summary()) == [("operator_return", "return"), ("operator_land", "land")]


@in_virtual_time
async def test_the_pilot_can_take_over_on_the_way_home_and_keeps_a_position(tmp_path):
    async with lab_card(tmp_path, "vehicle.driver=mavlink") as flight:
        await asyncio.sleep(12)
        flight.supervisor.command("return")
        await asyncio.sleep(0.5)
        flight.inject("mode", mode="LOITER")
        await asyncio.sleep(30)
        assert (flight.supervisor.state, flight.drone.mode) == (State.RELEASED, "LOITER")


@in_virtual_time
async def test_a_crash_ends_the_run_and_is_not_reset(tmp_path):
    async with lab_card(tmp_path) as flight:
        await asyncio.sleep(12)
        flight.drone.cut_motors()
        summary = await flight.summary()
    assert (
        actions(summary)[-1] == ("disarmed", "warn")
        and flight.drone.emergency
        and flight.drone.stage == LANDED
    )
