"""Surveys that map with a user's model."""

import asyncio
import csv
from pathlib import Path

import pytest

from estimation.inputs import InputError
from flightd._tools.doctor import Verdict, examine
from flightd.config import load_config, load_vision_config, revised_config
from flightd.missions.survey.photographs import map_photographs
from flightd.replay import replay
from flightd.sim import virtual_time
from tests.flightd.survey.test_photographs import DISCS, mapped, objects
from tests.flights.test_continued_survey import SMALL
from tests.flights.test_survey import DEMO
from tests.support.aerial import Field, to_ne
from tests.support.campaign import SMALL_FLEET, flown
from tests.support.commands import assert_refused, command
from tests.support.models import spotter
from tests.support.relay import relay
from tests.support.tools import in_virtual_time, json_lines, read_json
from vision._objects import ObjectFinder

__all__ = ["command"]

FLOES = "sim.ice={floes=6, sheets=0, smallest_m2=0.5, largest_m2=2}"
SHORT = "mission.area_m=[[0,-5],[24,-5],[24,5],[0,5]]", FLOES, "sim.camera.rate_hz=4", "map.mosaic=false"


@pytest.fixture
def model(tmp_path):
    return f"detector.model={spotter(tmp_path / 'spotter.onnx')}"


def slow_down(monkeypatch, seconds):
    """`seconds` gives each look's length, from the count of looks."""
    find, looks = ObjectFinder.find, []

    def slowly(self, bgr):
        looks.append(None)
        virtual_time.block(asyncio.get_running_loop(), seconds(len(looks)))
        return find(self, bgr)

    monkeypatch.setattr(ObjectFinder, "find", slowly)


def fly(tmp_path, *overrides):
    (folder := tmp_path / "run").mkdir()
    return flown(folder, str(DEMO), *SHORT, *overrides)


def camera_events(summary):
    return [event["detail"] for event in summary["events"] if event["name"] == "camera_lost"]


def test_a_model_slower_than_the_cameras_timeout_maps_each_object_once_and_replays(
    tmp_path, model, monkeypatch
):
    with monkeypatch.context() as patch:
        slow_down(patch, lambda count: 2.0)
        summary, score = fly(
            tmp_path, model, "mission.speed_m_s=0.8", "sim.camera.rate_hz=2", "recording.frames=true"
        )
    assert (summary["outcome"], score["missed"], score["false"]) == ("completed", 0, 0)
    assert summary["counts"] == {"white": summary["objects"]} and not camera_events(summary)
    table = (tmp_path / "run/map.csv").read_text()
    assert {row["class"] for row in csv.DictReader(table.splitlines())} == {"white"}

    def replayed(name, *overrides):
        (tmp_path / name).mkdir()
        again = replay(tmp_path / "run/flight.mcap", tmp_path / name, overrides)
        return again["counts"], again["replay"]["frames"] > 0

    assert replayed("with it") == (summary["counts"], True)
    assert replayed("retuned", "detector.classes=['teal']") == ({}, True)
    (tmp_path / "spotter.onnx").unlink()
    assert replayed("without it") == (summary["counts"], False)


@pytest.mark.parametrize(
    ("seconds", "faults", "words"),
    [
        (lambda count: 2.0 if count < 8 else 1000, "[]", "takes over 8 s"),
        (lambda count: 2.0, "[{at_s=14, kind='camera_freeze'}]", "frozen"),
        (lambda count: 2.0, "[{at_s=14, kind='camera_outage'}]", "camera"),
    ],
)
def test_a_model_that_hangs_or_a_camera_that_fails_still_ends_the_flight(
    tmp_path, model, monkeypatch, seconds, faults, words
):
    slow_down(monkeypatch, seconds)
    summary, _ = fly(tmp_path, model, f"sim.faults={faults}", "sim.camera.rate_hz=2")
    assert summary["outcome"] == "aborted" and words in camera_events(summary)[0]
    assert any("lower mission.speed_m_s" in warning for warning in summary["warnings"])


def test_a_model_that_is_far_too_slow_never_takes_off(tmp_path, model, monkeypatch):
    slow_down(monkeypatch, lambda count: 9.0)
    summary, _ = fly(tmp_path, model, "sim.time_limit_s=30", "sim.camera.rate_hz=1")
    assert not any(summary["frames"].values()) and summary["outcome"] == "aborted"


@in_virtual_time
async def test_a_continued_survey_keeps_its_classes_and_its_kind_of_detector(tmp_path, model):
    async with relay(tmp_path, DEMO, *SMALL, FLOES, "sim.conditions=mild", model) as flights:
        first = await flights.fly("first", 4)
        with pytest.raises(InputError, match="its objects were found by a model"):
            revised_config(flights.config, map={"detector": "blobs"})
        await flights.change_battery(at=16 + 12j)
        second = await flights.fly("second")
    score = flights.score("second")
    assert (score["missed"], score["false"]) == (0, 0)
    assert 0 < first["counts"]["white"] < second["counts"]["white"] == second["objects"]


@pytest.mark.sweep
def test_a_fleet_shares_its_classes(tmp_path, model):
    overrides = *SMALL_FLEET, FLOES, "sim.ice.floes=14", "sim.camera.rate_hz=3", model
    summary, score = flown(tmp_path, "survey-fleet", *overrides)
    assert (score["missed"], score["false"], score["maps_agree"]) == (0, 0, True)
    assert len(objects(tmp_path / "charlie/own")) < summary["counts"]["white"] == summary["objects"]


def test_photographs(tmp_path, model):
    run, summary = mapped(Field(discs=DISCS).write_all(tmp_path / "card"), model)
    assert summary["counts"] == {"teal": 3} and summary["trusted"]
    places = sorted(tuple(to_ne(found)) for found in objects(run))
    assert places == [pytest.approx(disc, abs=1.5) for disc in sorted(DISCS)]


@pytest.mark.sweep
def test_the_cars_that_yolox_nano_sees_at_brighton_are_mapped_once_each(shared, tmp_path):
    """The places are an earlier map's. In the photographs they lie on four of the six parked cars."""
    cars = (46.842516, -91.993414), (46.842379, -91.993779), (46.842340, -91.993778), (46.842389, -91.993748)
    model = f"detector.model={shared / 'models/yolox_nano/yolox_nano.onnx'}"
    wanted = "detector.classes=['car', 'truck']", "detector.threshold=0.1", "detector.tile_px=416"
    config = load_vision_config(None, [model, *wanted, "map.mosaic=false"])
    run, summary = map_photographs(shared / "photos/brighton_beach", config, tmp_path / "map")
    places = sorted((found["lat"], found["lon"]) for found in objects(run))
    assert places == [pytest.approx(car, abs=1e-5) for car in sorted(cars)] and summary["trusted"]


def test_a_video(shared, tmp_path, model, command):
    """The toy model boxes flecks of white too, which the least area leaves out."""
    data = shared / "survey"
    expected = read_json(data / "expected.json")
    arguments = data / "flight.tlog", data / "video.mp4", "--camera", data / "camera.yaml"
    options = "--video-start", expected["video_start_unix_s"], "--set", model, "--set", "map.mosaic=false"
    done = command("map", *arguments, *options, "--set", "map.min_area_m2=0.8", "--out", tmp_path / "map")
    assert json_lines(done.stdout)[0]["counts"] == {"white": len(expected["objects"])}
    assert "By class: 24 white." in done.stderr


@in_virtual_time
async def test_the_doctor_names_the_model_or_its_fault(tmp_path, model):
    async def examined(*overrides):
        return {each.subject: each for each in await examine(DEMO, [model, *overrides], tmp_path)}

    assert "YOLOv8, 256x256 px, 2 classes" in (await examined())["model"].text
    assert (await examined("detector.classes=['car']"))["config"].verdict is Verdict.FAIL


@pytest.mark.parametrize("verb", ["check", "run", "sim"])
def test_a_damaged_model_is_refused_before_anything_is_opened(tmp_path, model, command, verb):
    path = Path(model.partition("=")[2])
    path.write_bytes(path.read_bytes()[:5000])
    out = [] if verb == "check" else ["--out", tmp_path / "run"]
    assert_refused(command(verb, DEMO, "--set", model, *out), "spotter.onnx: it is not an ONNX model")
    assert not (tmp_path / "run").exists()


def test_the_model_maps_unless_another_detector_is_named(model):
    assert load_config(DEMO, [model]).map.detector == "objects"
    assert load_config(DEMO, [model, "map.detector=floes"]).map.detector == "floes"
    with pytest.raises(InputError, match=r"detector\.model: missing"):
        load_config(DEMO, ["map.detector=objects"])
