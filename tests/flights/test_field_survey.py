"""Surveys with a real aircraft's errors, and over real ground."""

import numpy as np
import pymap3d
import pytest

from flightd.config import load_vision_config
from flightd.missions.survey.photographs import map_photographs
from tests.flights.test_survey import DEMO, assert_perfect, simulate
from tests.support.aerial import BRIGHTON_OBJECTS, BRIGHTON_TEAL
from tests.support.tools import flightd, json_lines, read_json

FIELD = "sim.conditions=field"
COMPASSES = {
    "wandering": [],
    "7 wandering": ["sim.navigation.yaw_deg=7"],
    "7 off": ["sim.navigation.compass_offset_deg=7"],
}
SHORT = (
    "sim.camera.rate_hz=4",
    "mission.area_m=[[0,-5],[16,-5],[16,5],[0,5]]",
    "sim.ice={floes=5, sheets=0, largest_m2=3}",
)


def test_the_demo_in_the_field_with_its_compass_off(tmp_path):
    compass = "sim.navigation={yaw_deg=0, compass_offset_deg=7}"
    score = simulate(tmp_path, DEMO, 4, FIELD, compass, "map.mosaic=true")
    assert_perfect(score)
    summary = read_json(tmp_path / "summary.json")
    assert score["relative_error_m"] < 0.15 and summary["trusted"] and summary["agreement_m"] < 0.1
    # Seen from above, a turned camera and a wrong compass are much the same.
    mount_deg = summary["learnt"]["camera.mount.yaw_deg"] + summary["learnt"]["camera.mount.roll_deg"]
    assert summary["learnt"]["map.compass_error_deg"] - mount_deg == pytest.approx(7, abs=4)
    errors_m = [
        feature["properties"]["error_m"] for feature in read_json(tmp_path / "map.geojson")["features"]
    ]
    assert score["relative_error_m"] < np.median(errors_m) < 0.3
    assert (tmp_path / "mosaic.tif").exists()


@pytest.mark.sweep
@pytest.mark.parametrize("compass", COMPASSES)
@pytest.mark.parametrize("seed", range(100, 110))
def test_the_built_in_survey_in_the_field(tmp_path, seed, compass):
    score = simulate(tmp_path, "survey", seed, FIELD, *COMPASSES[compass])
    print(score)
    assert (score["missed"], score["false"]) == (0, 0) and score["relative_error_m"] <= 0.3
    assert read_json(tmp_path / "summary.json")["trusted"]


def test_alignment_never_moves_the_aircraft(tmp_path):
    """Not even by the gaps that it would see: the second map starts from a compass that is 90 degrees off."""
    one_full_lane = "mission.area_m=[[0,-7],[20,-7],[20,7],[0,7]]", "mission.overlap=0"
    for name, error_deg in (("right", 0), ("wrong", 90)):
        simulate(tmp_path / name, DEMO, 0, *SHORT, *one_full_lane, f"map.compass_error_deg={error_deg}")
    right, wrong = (tmp_path / name for name in ("right", "wrong"))
    assert (right / "truth.csv").read_bytes() == (wrong / "truth.csv").read_bytes()
    assert (right / "map.csv").read_bytes() != (wrong / "map.csv").read_bytes()


def test_the_floe_detector_flies_a_survey(tmp_path):
    score = simulate(tmp_path, DEMO, 1, *SHORT, FIELD, "map.detector=floes", "blobs.saturation=[0.9,1]")
    assert (score["missed"], score["false"]) == (0, 0) and score["objects"] >= 5


def test_open_water_gives_a_map_that_could_not_be_checked(tmp_path):
    empty = *SHORT, FIELD, "sim.ice={floes=0}", "map.mosaic=false"
    done = flightd("sim", DEMO, "--out", tmp_path, *(f"--set={entry}" for entry in empty))
    assert json_lines(done.stdout)[0]["false"] == 0 and "UNTRUSTWORTHY" in done.stderr
    summary = read_json(tmp_path / "summary.json")
    (stretch,) = summary["pictures"]["not_joined"]
    assert not summary["trusted"] and "-" in stretch


def test_a_flight_over_brightons_mosaic_finds_its_objects(shared, tmp_path):
    config = load_vision_config(None, [BRIGHTON_TEAL])
    ground = (
        map_photographs(shared / "photos/brighton_beach/images", config, tmp_path / "photos")[0]
        / "mosaic.tif"
    )
    # The rendered pictures are coarser and softer than the photographs, so a table has fewer pixels.
    flight = (
        f"sim.ground={ground}",
        BRIGHTON_TEAL,
        "blobs.min_area_px=330",
        "sim.camera.rate_hz=4",
        "sim.booted_s=60",
    )
    simulate(tmp_path / "run", "survey", 0, *flight, "mission.area_m=[[-36,-2],[-36,16],[36,60],[36,34]]")
    found = [feature["properties"] for feature in read_json(tmp_path / "run/map.geojson")["features"]]
    apart_m = [
        [pymap3d.geodetic2aer(o["lat"], o["lon"], 0, *p, 0)[2] for o in found] for p in BRIGHTON_OBJECTS
    ]
    assert len(found) == 3 and (np.less(apart_m, 4).sum(axis=1) == 1).all()
    assert read_json(tmp_path / "run/summary.json")["trusted"]
