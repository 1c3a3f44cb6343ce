"""`chase`. The lab's flight and the sweep render every frame; the rest hand the detector blobs."""

import asyncio
import cmath

import numpy as np
import pytest

from flightd import topics
from flightd.topics import Pick
from tests.support.card import actions
from tests.support.sketch import sketched
from tests.support.tools import flightd, now, read_json, until

LIMITS = {"chase": 0.95, "chase-gimbal": 0.99}
# A short, low walk in a straight line, which ends near home.
WALK = (
    "sim.runner={position_m=[8,0], speed_m_s=1.5, straight_s=60, run_s=60, waits_s=3, decoys=0, hidden_s=0}",
    "mission={kind='chase', start='auto', subject_m=[8,0], height_m=8, duration_s=22}",
    "fence={}",
)


def fly_rendered(folder, scenario, seed, *overrides):
    done = flightd(
        "sim", scenario, "--seed", seed, "--out", folder, *(f"--set={entry}" for entry in overrides)
    )
    assert done.returncode == 0, done.stderr
    print(score := read_json(folder / "score.json"))
    return score


def watching(subjects, offsets=None):
    """Keeps what the daemon says of the subject and, each second, where the aircraft truly is from it."""

    async def watch(rig, daemon):
        inbox = daemon.bus.subscribe(topics.SUBJECT, size=100_000)
        await until(lambda: daemon.bus.latest(topics.SUBJECT))
        while daemon.supervisor.state == "mission":
            if offsets is not None:
                offsets.append(rig._stage.aircraft.copter.airframe.level - rig._camera.scene.places(now())[0])
            await asyncio.sleep(1)
        subjects.extend(state for _, state in inbox.drain())

    return watch


def test_a_fixed_camera_keeps_the_runner_and_learns_its_compass(tmp_path):
    crooked = (
        "sim.navigation={compass_offset_deg=7, yaw_deg=0, steers_by_compass=true}",
        "sim.camera={rate_hz=15, mount_error_deg=2, latency_error_s=0.05}",
    )
    summary, score = sketched(tmp_path, "chase", *crooked, seed=1)
    assert summary["camera_errors"]["compass_deg"] == pytest.approx(7, abs=1.5) and score["track_nees"] < 6
    assert summary["outcome"] == "completed" and score["in_frame"] >= LIMITS["chase"]
    assert (score["identity_switches"], score["fence_breaches"]) == (0, 0)


def test_a_wind_from_behind_does_not_hide_the_subject_under_a_fixed_camera(tmp_path):
    blown = (
        "sim.wind={speed_m_s=4, from_deg=180, gust_m_s=0}",
        "sim.airframe.drag=[2,2]",
        "sim.camera.rate_hz=5",
    )
    summary, _ = sketched(tmp_path, "chase", *blown, "mission.duration_s=1", "mission.search_s=2")
    assert summary["outcome"] == "completed"


def test_an_ardrone_chases_with_its_front_camera(tmp_path):
    score = fly_rendered(tmp_path, "chase-lab", 1, "mission.duration_s=15", "recording.frames=false")
    assert score["in_frame"] >= 0.95 and score["min_distance_m"] > 2


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(300, 320))
@pytest.mark.parametrize("scenario", LIMITS)
def test_on_twenty_seeds(tmp_path, scenario, seed):
    score = fly_rendered(tmp_path, scenario, seed)
    assert score["in_frame"] >= LIMITS[scenario]
    assert (score["identity_switches"], score["fence_breaches"]) == (0, 0)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(600, 620))
@pytest.mark.parametrize("scenario", [*LIMITS, "chase-person"])
def test_in_field_conditions(tmp_path, scenario, seed):
    score = fly_rendered(tmp_path, scenario, seed, "sim.conditions=field", "recording.frames=false")
    assert score["in_frame"] >= 0.95 and (score["identity_switches"], score["breaches"]) == (0, [])


@pytest.mark.parametrize(
    ("side", "bearing_deg"), [("right", 90), pytest.param("left", -90, marks=pytest.mark.sweep)]
)
def test_a_gimbal_films_from_beside(tmp_path, side, bearing_deg):
    offsets, style = [], ("mission.style=beside", f"mission.side={side}")
    _, score = sketched(tmp_path, "chase-gimbal", *WALK, *style, meanwhile=watching([], offsets))
    assert score["in_frame"] >= LIMITS["chase-gimbal"]
    assert np.degrees(cmath.phase(offsets[-1])) == pytest.approx(bearing_deg, abs=20)
    assert abs(offsets[-1]) == pytest.approx(7, abs=1.5)


def test_an_orbit_goes_round_and_keeps_its_distance(tmp_path):
    offsets, style = [], ("mission.style=orbit", "mission.slope_deg=75", "mission.min_distance_m=9")
    _, score = sketched(tmp_path, "chase-gimbal", *WALK, *style, meanwhile=watching([], offsets))
    assert (
        np.unwrap(np.angle(offsets))[-1] - np.angle(offsets[0]) > 2 * np.pi and score["min_distance_m"] > 8.5
    )


def test_beacon_and_vision_hand_over_and_a_jump_is_ignored(tmp_path):
    faults = "{at_s=16, kind='beacon_outage', for_s=5}", "{at_s=23, kind='beacon_jump', jump_m=500, for_s=3}"
    hidden = "sim.runner.hidden_s=6", "sim.runner.straight_s=14", "sim.runner.run_s=21"
    subjects, beacon = (
        [],
        ("mission.beacon=true", "mission.duration_s=32", f"sim.faults=[{', '.join(faults)}]"),
    )
    summary, score = sketched(tmp_path, "chase-gimbal", *WALK, *hidden, *beacon, meanwhile=watching(subjects))
    sources = [state.source for state in subjects]
    assert {"both", "vision", "beacon"} <= set(sources) and sources[-1] == "both"
    assert summary["beacon_fixes_rejected"] >= 4 and summary["searches"] == 0 and score["in_frame"] > 0.99
    places = np.array([state.position_ned for state in subjects])
    assert np.linalg.norm(np.diff(places[40:], axis=0), axis=1).max() < 3


def test_a_lost_subject_is_asked_for_and_no_stranger_will_do(tmp_path):
    async def stranger(rig, daemon):
        await until(lambda: daemon.bus.latest(topics.QUESTION), 60)
        await asyncio.sleep(3)  # until `tracker.coast_s` is up
        here = rig._stage.aircraft.copter.airframe.level
        rig._camera.scene._decoys = [(0.0, here + 9, 0j)]
        await asyncio.sleep(5)
        assert daemon.bus.latest(topics.TRACKS).tracks[-1].unseen_s == 0
        assert "lost the subject" in daemon.bus.latest(topics.QUESTION).text

    gone = "sim.runner.hidden_s=200", "sim.runner.straight_s=2", "sim.runner.run_s=9", "mission.search_s=10"
    summary, _ = sketched(tmp_path, "chase-gimbal", *WALK, *gone, meanwhile=stranger)
    assert summary["searches"] == 1 and actions(summary) == [("mission_failed", "return")]


def test_a_gimbal_stands_back_and_sees_a_subject_who_turns_round_while_hidden(tmp_path):
    async def turn_round(rig, daemon):
        scene, steps = rig._camera.scene, np.arange(3000) * 0.02
        scene._hidden_at, scene._path = 8.0, (8 + 1.5 * (9.5 - np.abs(steps - 9.5)) + 0j).tolist()

    hidden = "sim.runner.hidden_s=5", "mission.duration_s=17", "tracker={speed_m_s=2, acceleration_m_s2=0.8}"
    _, score = sketched(tmp_path, "chase-gimbal", *WALK, *hidden, "mission.search_s=1", meanwhile=turn_round)
    assert score["in_frame"] > 0.99


def test_it_lands_to_one_side_of_a_subject_who_stands_at_the_launch_point(tmp_path):
    async def come_home(rig, daemon):
        rig._camera.scene._path = (8 - np.minimum(np.arange(3000) * 0.03, 7) + 0j).tolist()

    summary, score = sketched(tmp_path, "chase-gimbal", *WALK, "mission.duration_s=4", meanwhile=come_home)
    assert summary["outcome"] == "completed" and score["breaches"] == []


def test_it_remembers_somebody_whom_it_saw_standing_near_the_launch_point(tmp_path):
    async def stand(rig, daemon):
        await until(lambda: daemon.bus.latest(topics.SUBJECT), 60)
        rig._camera.scene._decoys = [(0.0, 8 + 2j, 0j)]

    summary, _ = sketched(tmp_path, "chase-gimbal", *WALK, "mission.min_distance_m=9", meanwhile=stand)
    assert summary["outcome"] == "completed"
    north, east = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)[-1, 1:3]
    assert abs(complex(north, east) - (8 + 2j)) > 9


def test_a_tap_makes_another_track_the_subject(tmp_path):
    async def tap(rig, daemon):
        bus, scene = daemon.bus, rig._camera.scene
        scene._decoys = [(0.0, 9 + 3j, 0j)]
        await until(lambda: bus.latest(topics.SUBJECT) and len(bus.latest(topics.TRACKS).tracks) == 2)
        await asyncio.sleep(1)
        before, seen = bus.latest(topics.SUBJECT), bus.latest(topics.DETECTIONS)
        bus.publish(topics.PICK, Pick(seen.t, max(blob.centre_px for blob in seen.blobs)))
        await asyncio.sleep(1)
        assert bus.latest(topics.SUBJECT).position_ned[1] - before.position_ned[1] == pytest.approx(3, abs=1)

    sketched(tmp_path, "chase-gimbal", *WALK, "sim.runner.waits_s=99", "mission.duration_s=6", meanwhile=tap)
