"""A survey that a low battery cuts short, and the flights that finish it."""

import asyncio
import json
import shutil

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd.config import load_config
from flightd.missions.survey._marks import locate_marks
from flightd.missions.survey._placements import read_placements
from flightd.missions.survey.mission import Survey
from flightd.replay import replay
from flightd.sim import virtual_time
from flightd.sim.rig import find_scenario
from tests.flights.test_survey import DEMO
from tests.support.card import actions, card
from tests.support.relay import relay
from tests.support.tools import in_virtual_time, read_json

SMALL = (
    "mission.area_m=[[0,-5],[50,-5],[50,5],[0,5]]",
    "sim.ice={floes=9, sheets=0, smallest_m2=0.5, largest_m2=4}",
    "sim.camera.rate_hz=4",
    "sim.conditions=field",
)
BUILT_IN = find_scenario("survey"), "sim.booted_s=60", "sim.camera.rate_hz=4"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def region(folder, role):
    features = read_json(folder / "coverage.geojson")["features"]
    return next(shape(f["geometry"]) for f in features if f["properties"]["role"] == role)


def settings_of(*overrides):
    return load_config(DEMO, [*SMALL, *overrides]).mission


def assert_finished(flights, name, summary):
    score = flights.score(name)
    print(score, summary["coverage"], summary["trusted"], summary["warnings"])
    assert (summary["outcome"], score["missed"], score["false"]) == ("completed", 0, 0)
    assert score["coverage"] >= 0.995 and summary["coverage"] >= 0.98 and score["relative_error_m"] <= 0.3
    assert summary["trusted"] and flights.config.mission.continue_from is None


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Two flights, with a copy of the first one's folder as a power cut would have left it."""
    folder = tmp_path_factory.mktemp("continued")

    async def fly():
        async with relay(folder, DEMO, *SMALL) as flights:
            await flights.fly("first", 4, lambda out: shutil.copytree(out, folder / "cut", ignore=drafts))
            flights.before = contents(folder / "first")
            await flights.change_battery(at=16 + 12j)
            await flights.fly("second")
        return flights

    drafts = shutil.ignore_patterns(".*")
    return virtual_time.run(fly())


def test_the_next_flight_finishes_the_map_from_another_origin(flown):
    first, second = flown.folder / "first", flown.folder / "second"
    early, summary = read_json(first / "summary.json"), read_json(second / "summary.json")
    assert ("battery_low", "return") in actions(early) and flown.score("first")["missed"]
    assert_finished(flown, "second", summary)
    assert (early["continues"], summary["continues"]) == (None, "first")
    assert summary["objects"] == len(read_json(second / "map.geojson")["features"])
    assert contents(first) == flown.before

    old, new = (read_json(run / "map.geojson")["flightd"]["origin"] for run in (first, second))
    assert np.hypot(*LocalFrame(*old.values()).to_local(*new.values())) > 15
    assert region(first, "area").hausdorff_distance(region(second, "area")) < 1e-7  # degrees: a centimetre
    assert not flown.seen[1].intersects(shapely.box(0, -5, 5, 5))  # where the first flight began


def test_its_pictures_lie_where_the_whole_map_has_their_objects(flown, tmp_path):
    second = flown.folder / "second"
    ours = [f["properties"] for f in read_json(second / "map.geojson")["features"]]
    # The floe at the far end, which only this flight saw, in the picture that looks most squarely at it.
    floe = max(flown.scene.ground.objects, key=lambda floe: floe.centroid.x)
    truths = {name: flown.camera.taken[int(name)] for name in read_placements(second)[0]}
    point = np.array([(floe.centroid.x, floe.centroid.y, 0.0)])
    pixels = {name: flown.camera.lens.view(truth).pixels(point)[0] for name, truth in truths.items()}
    name = min(
        pixels,
        key=lambda name: np.nan_to_num(
            np.hypot(*pixels[name] - np.divide(flown.camera.lens.size, 2)), nan=np.inf
        ),
    )
    (marks := tmp_path / "marks.csv").write_text(
        "name,image,x_px,y_px\nfloe,{},{:.1f},{:.1f}\n".format(name, *pixels[name])
    )
    (place,) = locate_marks(second, marks)
    assert min(np.hypot(o["north_m"] - place["north_m"], o["east_m"] - place["east_m"]) for o in ours) < 0.15


def test_a_replay_needs_only_the_recording(flown, tmp_path):
    first, second = flown.folder / "first", flown.folder / "second"
    first.rename(tmp_path / "away")
    try:
        (out := tmp_path / "replay").mkdir()
        summary = replay(second / "flight.mcap", out)
    finally:
        (tmp_path / "away").rename(first)
    assert summary["continues"] == "first"
    assert (out / "map.csv").read_text() == (second / "map.csv").read_text()


def test_the_sequel_is_the_rest_or_a_new_survey_or_the_same_again(flown, tmp_path):
    fresh, first = settings_of(), flown.folder / "first"
    rest = Survey.sequel(fresh, first)
    assert rest == settings_of(f"mission.continue_from={first}") != fresh
    assert Survey.sequel(rest, flown.folder / "cut").earlier.flights[-1].name == "cut"
    assert Survey.sequel(rest, flown.folder / "second") == fresh
    assert Survey.sequel(rest, tmp_path) is rest
    (tmp_path / "survey.json").write_bytes((first / "survey.json").read_bytes()[:500])
    assert Survey.sequel(rest, tmp_path) is rest
    assert Survey.sequel(rest.model_copy(update={"continue_from": tmp_path / "gone"}), None) == fresh


def test_the_page_shows_the_area_where_it_was(flown):
    origin = read_json(flown.folder / "second/map.geojson")["flightd"]["origin"]
    frame, rest = LocalFrame(*origin.values()), Survey.sequel(settings_of(), flown.folder / "first")
    shown = shapely.Polygon([frame.to_geodetic(*corner)[::-1] for corner in rest.on_map((0, 0), frame)])
    assert shown.hausdorff_distance(region(flown.folder / "first", "area")) < 1e-7


@pytest.mark.parametrize(
    ("folder", "overrides", "words"),
    [
        ("nowhere", [], "no such folder"),
        (".", [], "holds no survey.json"),
        ("second", [], "is finished"),
        ("first", ["mission.area_m=[[0,0],[9,0],[9,9]]"], "another area"),
        ("first", ["mocap={driver='natnet', url='sim', body='drone'}"], "nothing relates"),
    ],
)
def test_a_folder_that_cannot_be_continued_is_refused(flown, folder, overrides, words):
    with pytest.raises(InputError, match=f"mission.continue_from: .*{words}"):
        settings_of(f"mission.continue_from={flown.folder / folder}", *overrides)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.update(format_version=2),
        lambda state: state.update(flights=[]),
        lambda state: state["flights"][0].update(area=[[[0, 0, 9, 9, 0, 9, 9, 0]]]),
        lambda state: state["flights"][0].update(origin=None),
    ],
)
def test_a_damaged_state_is_refused(flown, tmp_path, damage):
    damage(state := read_json(flown.folder / "first/survey.json"))
    (tmp_path / "survey.json").write_text(json.dumps(state))
    with pytest.raises(InputError, match="damaged"):
        settings_of(f"mission.continue_from={tmp_path}")


@in_virtual_time
async def test_a_launch_far_from_the_area_is_refused_on_the_ground(flown, tmp_path):
    elsewhere = "sim.home_deg=[10, 10]", f"mission.continue_from={flown.folder / 'first'}"
    async with card(tmp_path, *SMALL, *elsewhere) as flight:
        with pytest.raises(InputError, match=r"continue_from: .*Clear it .* launch nearer"):
            await flight.summary()
        assert not flight.copter.armed and flight.height_m == 0


@in_virtual_time
async def test_a_reboot_before_the_map_is_closed_does_not_move_it(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        await asyncio.sleep(5)
        origin = read_json(flight.out / "map.geojson")["flightd"]["origin"]
        flight.inject("reboot")
        flight.copter.armed, flight.copter.landed = True, False  # as after a watchdog's reset
        await asyncio.sleep(60)
        assert abs(flight.copter.origin[0]) > 10 and not flight.task.done()
    assert read_json(flight.out / "map.geojson")["flightd"]["origin"] == origin


@pytest.mark.sweep
@pytest.mark.parametrize("conditions", ["mild", "field"])
@pytest.mark.parametrize("seed", range(100, 105))
@in_virtual_time
async def test_the_built_in_survey_in_two_flights(tmp_path, seed, conditions):
    async with relay(tmp_path, *BUILT_IN, f"sim.seed={seed}", f"sim.conditions={conditions}") as flights:
        assert (await flights.fly("first", flat_after_s=8 + 4 * (seed % 5)))["coverage"] < 0.98
        await flights.change_battery(at=20 * 1j**seed)
        assert_finished(flights, "second", await flights.fly("second"))


@pytest.mark.sweep
@in_virtual_time
async def test_a_third_flight_continues_the_second(tmp_path):
    long = "mission.area_m=[[0,-5],[140,-5],[140,5],[0,5]]", "sim.ice.floes=24", "map.mosaic=true"
    async with relay(tmp_path, DEMO, *SMALL, *long) as flights:
        for name, next_from in (("first", 16 + 12j), ("second", 70 - 10j)):
            assert (await flights.fly(name, flat_after_s=6))["coverage"] < 0.9
            await flights.change_battery(next_from)
        shutil.rmtree(tmp_path / "first")
        assert_finished(flights, "third", summary := await flights.fly("third"))
    assert summary["continues"] == "second" and any("mosaic" in text for text in summary["warnings"])


@pytest.mark.sweep
@pytest.mark.parametrize("replayed", [False, True])
def test_after_a_power_cut_the_map_is_doubted_unless_that_flight_is_replayed(flown, tmp_path, replayed):
    earlier = flown.folder / "cut"
    if replayed:
        (earlier := tmp_path / "replay").mkdir()
        replay(flown.folder / "cut/flight.mcap", earlier)

    async def fly():
        async with relay(tmp_path, DEMO, *SMALL, f"mission.continue_from={earlier}") as flights:
            await flights.change_battery(at=16 + 12j)
            return flights, await flights.fly("second")

    flights, summary = virtual_time.run(fly())
    print(score := flights.score("second"), summary["warnings"])
    assert (summary["outcome"], score["missed"], summary["trusted"]) == ("completed", 0, replayed)
    assert any("no last adjustment" in text for text in summary["warnings"]) != replayed


@pytest.mark.sweep
@in_virtual_time
async def test_the_lab_in_two_flights(tmp_path):
    async with relay(tmp_path, find_scenario("survey-lab")) as flights:
        assert (await flights.fly("first", flat_after_s=12))["coverage"] < 0.9
        await flights.change_battery(at=0.5 + 0.5j)
        assert_finished(flights, "second", await flights.fly("second"))
    assert flights.score("second")["mean_error_m"] < 0.02
