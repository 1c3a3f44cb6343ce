"""Circles and formation, through the daemon, on the JSBSim trainer."""

import json
import math

import pytest

from flightd import topics
from flightd.cli._identify import identify
from flightd.recorder import Recording
from flightd.topics import State
from tests.support.card import actions
from tests.support.planes import ON_THE_CIRCLE, needs_jsbsim, plane_card, scored
from tests.support.tools import in_virtual_time, read_json, until

pytestmark = needs_jsbsim

IN_TRAIL = "sim.trainer.start={north_m=97, east_m=-22, height_m=57, heading_deg=77}"
HEAVY = "sim.trainer.mass_kg=4.8"
SEEDS = range(100, 120)
GOALS = {
    "circle": {"radial_rms_m": 1.5, "altitude_rms_m": 0.5},
    "formation": {"lateral_rms_m": 0.09, "vertical_rms_m": 0.09},
    "formation-wind": {"lateral_rms_m": 0.5, "vertical_rms_m": 0.5},
    "formation-sweep": {
        "lateral_estimate_rms_m": 0.03,
        "vertical_estimate_rms_m": 0.03,
        "longitudinal_estimate_rms_m": 0.2,
    },
}


def check(score, goals):
    print(json.dumps(score))
    assert score["outcome"] == "completed"
    assert {name: score[name] for name, most in goals.items() if score[name] > most} == {}


def identified(folder, *overrides):
    sweep = "mission.sweep_s=60", "mission.duration_s=1", "sim.wind={speed_m_s=2, gust_m_s=0.2}"
    assert scored(folder / "sweep", "circle", *sweep, *overrides)["outcome"] == "completed"
    identify(folder / "sweep/flight.mcap", folder / "model.json")
    return folder / "model.json"


def test_a_heavier_aircraft_takes_off_is_identified_and_flies_on_its_model(tmp_path):
    model = identified(tmp_path, HEAVY)
    fit = read_json(model)["held_out_fit"]
    assert min(fit["roll"], fit["pitch"], fit["climb"]) > 0.8 and fit["airspeed"] > 0
    on_model = HEAVY, f"wing.model={model}", ON_THE_CIRCLE, "mission.duration_s=40"
    check(scored(tmp_path / "run", "circle", *on_model), GOALS["circle"])


def test_the_stanley_tracker_turns_round_for_an_anticlockwise_circle(tmp_path):
    other_way = "mission.tracker=stanley", "mission.direction=anticlockwise", "mission.duration_s=40"
    check(scored(tmp_path, "circle", ON_THE_CIRCLE, *other_way), GOALS["circle"])
    _, north, east, _, v_north, v_east, *_ = map(
        float, (tmp_path / "truth.csv").read_text().split()[350].split(",")
    )
    assert north * v_east - east * v_north < 0


def test_the_follower_closes_holds_and_leaves(tmp_path):
    score = scored(tmp_path, "formation", IN_TRAIL, "mission.duration_s=30", "mission.closing_m_s=1")
    check(score, {"lateral_rms_m": 0.2, "vertical_rms_m": 0.2, "longitudinal_estimate_rms_m": 0.2})
    assert score["min_separation_m"] > 9
    assert list(read_json(tmp_path / "summary.json")["phases"])[-3:] == ["close", "hold", "leave"]
    assert "supervisor/wing_target" in dict(Recording(tmp_path / "leader/flight.mcap").messages())


@in_virtual_time
async def test_the_follower_opens_out_when_blind_and_breaks_away_when_deaf_too(tmp_path):
    faults = 'sim.faults=[{at_s=20, kind="camera_outage"}, {at_s=25, kind="leader_outage"}]'
    near = IN_TRAIL, "mission.slot.behind_m=12", "mission.give_up_s=30"
    async with plane_card(tmp_path, "formation", *near, faults) as flight:
        for phase in ("close", "open out", "break away"):
            await until(lambda phase=phase: flight.phase == phase)
        assert "neither heard nor seen" in flight.bus.latest(topics.FORMATION).reason
        assert flight.supervisor.state is State.MISSION
        summary, score = await flight.result()
    assert actions(summary) == [("camera_lost", "warn"), ("mission_failed", "return")]
    assert score["min_separation_m"] > 11 and flight.plane.mode == "RTL"


@pytest.mark.sweep
@pytest.mark.parametrize("scenario", GOALS)
@pytest.mark.parametrize("seed", SEEDS)
def test_each_scenario_on_twenty_seeds(tmp_path, scenario, seed):
    check(score := scored(tmp_path, scenario, f"sim.seed={seed}"), GOALS[scenario])
    assert scenario in ("circle", "formation-sweep") or score["min_separation_m"] >= 4


@pytest.mark.sweep
@pytest.mark.parametrize("tracker", ["lqr", "stanley"])
@pytest.mark.parametrize("radius_m", [50, 150])
@pytest.mark.parametrize("bearing_deg", range(0, 360, 60))
def test_the_circle_is_captured_from_twelve_starts(tmp_path, tracker, radius_m, bearing_deg):
    north, east = (radius_m * part(math.radians(bearing_deg)) for part in (math.cos, math.sin))
    start = f"sim.trainer.start={{north_m={north:.1f}, east_m={east:.1f}}}"
    flight = start, f"mission.tracker={tracker}", "mission.duration_s=30", "sim.seed=100"
    check(scored(tmp_path, "circle", *flight), {"capture_s": 60})


@pytest.mark.sweep
@pytest.mark.parametrize("scenario", ["circle", "formation"])
def test_a_heavier_aircraft_meets_the_goals_on_its_identified_model(tmp_path, scenario):
    heavy = HEAVY, "sim.seed=100"
    model = identified(tmp_path, *heavy)
    check(scored(tmp_path / "run", scenario, *heavy, f"wing.model={model}"), GOALS[scenario])


@pytest.mark.sweep
def test_the_camera_carries_the_slot_while_the_radio_is_down(tmp_path):
    outage = 'sim.faults=[{at_s=70, for_s=40, kind="leader_outage"}]'
    score = scored(tmp_path, "formation", IN_TRAIL, "mission.duration_s=80", outage)
    check(score, {"lateral_rms_m": 0.5, "vertical_rms_m": 0.5, "break_aways": 0})


@pytest.mark.sweep
def test_a_leader_that_goes_home_is_not_followed(tmp_path):
    leaves = 'sim.faults=[{at_s=60, kind="leader_returns"}]'
    print(score := scored(tmp_path, "formation", IN_TRAIL, "mission.give_up_s=50", leaves))
    assert score["outcome"] == "aborted" and score["break_aways"] and score["min_separation_m"] >= 4
