"""`flightd map FOLDER` and `flightd locate`."""

import csv
import itertools
import os
import shutil
import tomllib
from pathlib import Path

import cv2
import numpy as np
import pymap3d
import pytest
import rasterio
from rasterio.warp import transform

from estimation.inputs import InputError
from flightd.config import load_vision_config
from flightd.missions.survey._marks import locate_marks
from flightd.missions.survey.photographs import map_photographs
from tests.support.aerial import BRIGHTON_OBJECTS, BRIGHTON_TEAL, TEAL, Field, to_ne
from tests.support.tools import flightd, json_lines, read_json

DISCS = (20.0, 14.0), (45.0, 40.0), (-1.0, -15.0)  # the last is in two photographs only


def mapped(folder, *overrides):
    config = load_vision_config(None, [TEAL, "map.mosaic=false", *overrides])
    return map_photographs(folder, config, folder.with_name(f"{folder.name}-map"))


def objects(run):
    return [feature["properties"] for feature in read_json(run / "map.geojson")["features"]]


def spread_m(field, run, shots=None):
    """The furthest apart that the pictures put any of a grid of ground points."""
    rows = [
        (f"{north} {east}", shot.name, *pixel)
        for north, east, shot in itertools.product(range(0, 60, 10), range(0, 60, 10), shots or field.shots)
        if (pixel := field.pixel(shot, north, east)) is not None
    ]
    (marks := run / "marks.csv").write_text(
        "name,image,x_px,y_px\n" + "".join("{},{},{},{}\n".format(*r) for r in rows)
    )
    points = itertools.groupby(locate_marks(run, marks), lambda place: place["name"])
    return max(np.ptp([to_ne(place) for place in places], axis=0).max() for _, places in points)


def assert_finds_the_discs(run, discs=DISCS):
    errors = np.array([[to_ne(found) - disc for found in objects(run)] for disc in discs])
    nearest = errors[np.arange(len(discs)), np.linalg.norm(errors, axis=2).argmin(axis=1)]
    assert errors.shape[1] == len(discs) and np.abs(nearest).max() < 1.5
    assert [found["area_m2"] for found in objects(run)] == pytest.approx([np.pi] * len(discs), rel=0.12)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """With one of each thing that can be wrong with a picture, mapped through the command line."""
    field, folder = Field(discs=DISCS), tmp_path_factory.mktemp("survey") / "card"
    field.write_all(folder)
    field.write(folder, field.shots[6], yaw_off_deg=180)
    field.write(folder, field.shots[11], yaw_off_deg=45)
    field.write(folder, field.shots[14], np.full((480, 640, 3), 90, np.uint8))
    odd = folder / "odd"
    for shot, changes in zip(
        field.shots,
        (
            {"lat": None},
            {"camera": "Other One"},
            {"off_m": (5000, 0)},
            {"gimbal_deg": (0, -10, 0)},
            {"height_m": 1},
            {},
        ),
        strict=False,
    ):
        path = field.write(odd, shot, **changes)
    path.write_bytes(path.read_bytes()[:20_000])
    run = folder.with_name("run")
    done = flightd("map", folder, "--set", TEAL, "--set", "map.classes={'=tarp'=0, shed=20}", "--out", run)
    assert done.returncode == 0, done.stderr
    return field, run, done


def test_objects_are_mapped_once_each_even_from_two_photographs(survey):
    field, run, done = survey
    assert sum(field.pixel(shot, *DISCS[2]) is not None for shot in field.shots) == 2
    assert_finds_the_discs(run)
    assert all(0 < found["error_m"] < 1.5 and found["class"] == "=tarp" for found in objects(run))
    assert {row["class"] for row in csv.DictReader((run / "map.csv").read_text().splitlines())} == {"'=tarp"}
    (summary,) = json_lines(done.stdout)
    assert summary == read_json(run / "summary.json") and summary["trusted"] and summary["agreement_m"] < 0.15
    assert "Reading: 15 of 15" in done.stderr


def test_each_odd_picture_is_named_and_the_rest_agree(survey):
    field, run, done = survey
    named = read_json(run / "summary.json")["pictures"]
    assert (named["reversed"], named["wrong_heading"]) == (["DJI_0006.JPG"], ["DJI_0011.JPG"])
    assert named["not_joined"] == ["DJI_0014.JPG"]
    for number, words in enumerate(
        ("position", "another camera", "another site", "80°", "from 1.0 m", "cut")
    ):
        assert words in named["left_out"][f"odd/DJI_000{number}.JPG"]
    assert all(name in done.stderr for names in named.values() for name in names)
    assert spread_m(field, run, field.shots[:14]) < 0.2 and spread_m(field, run) < 6


def test_the_mosaic_shows_each_object_where_the_map_has_it(survey):
    with rasterio.open(survey[1] / "mosaic.tif") as mosaic:
        for found in objects(survey[1]):
            (x,), (y,) = transform("EPSG:4326", mosaic.crs, [found["lon"]], [found["lat"]])
            red, green, blue, alpha = next(mosaic.sample([(x, y)])).tolist()
            assert red < 70 < min(green, blue) and alpha == 255
    picture = cv2.imread(str(survey[1] / "map.png")).astype(int)
    assert (picture[..., 1] > picture[..., 0] + 25).mean() > 0.3  # the field's green


def test_the_lines_that_it_prints_are_a_config_that_leaves_little_to_learn(survey, tmp_path):
    _, run, done = survey
    lines = done.stderr[done.stderr.index("# Learnt") :].partition("\n\n")[0]
    learnt = tomllib.loads(lines)
    assert learnt["map"]["compass_error_deg"] == pytest.approx(5, abs=2.5)
    (run / "learnt.toml").write_text(lines)
    config = load_vision_config(run / "learnt.toml", ["map.mosaic=false"])
    assert config.camera.lens.distortion[0] == pytest.approx(-0.03, abs=0.01)
    again = map_photographs(run.with_name("card"), config, tmp_path)[1]["learnt"]
    assert "camera.calibration" not in again
    assert again["map.compass_error_deg"] == pytest.approx(learnt["map"]["compass_error_deg"], abs=1)


@pytest.mark.parametrize(
    "lacking", [{}, {"altitude_m": None, "focal_35mm": None}], ids=["altitude", "not even"]
)
def test_with_a_position_only_the_matches_give_heading_and_height(tmp_path, lacking):
    field = Field(discs=DISCS, seed=1)
    run, summary = mapped(field.write_all(tmp_path / "in", gimbal_deg=None, height_m=None, **lacking))
    assert summary["trusted"] and not summary["pictures"]["reversed"] and spread_m(field, run) < 0.25
    assert not summary["learnt"].keys() & {"map.ground_above_home_m", "map.compass_error_deg"}
    assert_finds_the_discs(run)


def test_positions_that_belong_to_other_photographs_make_an_untrustworthy_map(tmp_path):
    """As when a geotagging program is out of step."""
    field = Field(seed=2)
    for shot, other in zip(field.shots, field.shots[2:] + field.shots[:2], strict=True):
        field.write(tmp_path / "in", shot, field.picture(other))
    done = flightd("map", tmp_path / "in", "--set=map.mosaic=false", "--out", tmp_path / "out")
    (summary,) = json_lines(done.stdout)
    assert not summary["trusted"] and not summary["learnt"]
    assert "UNTRUSTWORTHY" in done.stderr and "wrong positions" in done.stderr


def test_heights_from_a_hilltop_and_from_a_second_take_off_are_mended(tmp_path):
    field = Field(discs=DISCS, seed=3)
    for number, shot in enumerate(field.shots):
        field.write(tmp_path / "in", shot, height_m=-shot.eye_ned[2] - (28 if number < 10 else 18))
    run, summary = mapped(tmp_path / "in")
    assert summary["trusted"] and spread_m(field, run) < 0.25
    assert summary["pictures"]["wrong_height"] == [shot.name for shot in field.shots[10:]]
    assert "below its stated level, or the focal length is wrong" in summary["warnings"][0]
    assert_finds_the_discs(run)


def test_lanes_that_overlap_and_share_nothing_are_not_trusted(tmp_path):
    field, other = Field(2, 5), Field(2, 5, seed=1)
    for number, shot in enumerate(field.shots):
        field.write(tmp_path / "in", shot, (field if number < 5 else other).picture(shot))
    summary = mapped(tmp_path / "in")[1]
    assert not summary["trusted"] and "groups of photographs overlap" in summary["warnings"][0]


def test_a_second_picture_from_the_same_spot_confirms_nothing(tmp_path):
    field = Field(1, 1)
    for name in "ab":
        field.write(tmp_path / "in" / name, field.shots[0], lat=47.0, lon=8.0, yaw_off_deg=180)
    summary = mapped(tmp_path / "in")[1]
    assert not summary["trusted"] and len(summary["pictures"]["not_joined"]) == 2


def test_three_positions_alone_do_not_vouch_for_a_maps_size(tmp_path):
    summary = mapped(Field(1, 3).write_all(tmp_path / "in", gimbal_deg=None, height_m=None))[1]
    assert not summary["trusted"] and "size and heading" in summary["warnings"][0]


def test_a_file_name_that_is_not_utf_8_loses_nothing(tmp_path):
    folder = Field(1, 3).write_all(tmp_path / "in")
    (folder / "DJI_0001.JPG").rename(folder / os.fsdecode(b"caf\xe9.JPG"))
    (folder / os.fsdecode(b"d\xe9j\xe0.JPG")).write_bytes(b"no picture")
    run, summary = mapped(folder)
    assert summary["frames"] == {"mapped": 3, "left_out": 1}
    assert read_json(run / "pictures.json")["pictures"]["caf\\xe9.JPG"]


def test_photographs_that_share_nothing_keep_their_poses_or_are_refused(tmp_path):
    field, blank = Field(2, 2), np.full((480, 640, 3), 90, np.uint8)
    summary = mapped(field.write_all(tmp_path / "headed", picture=blank))[1]
    assert (summary["trusted"], summary["agreement_m"], len(summary["pictures"]["not_joined"])) == (
        False,
        None,
        4,
    )
    with pytest.raises(InputError, match="could not be joined"):
        mapped(field.write_all(tmp_path / "bare", picture=blank, gimbal_deg=None))


def test_one_photograph_is_placed_but_not_trusted(tmp_path):
    summary = mapped(Field(1, 1).write_all(tmp_path / "in"), "map.mosaic=true")[1]
    assert not summary["trusted"] and (tmp_path / "in-map/mosaic.tif").exists()


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffMy marks\r\n\r\nImage;Name;X_px;Y_px;note\r\nDJI_0002.JPG;007;100,5;200\r\n;;;\r\n",
        'name, image, x_px, y_px\n"007", "C:\\card\\dji_0002.jpg", 100.5, 200\n',
        "name\timage\tx_px\ty_px\n007\tDJI_0002.JPG\t100.5\t2e2",
    ],
)
def test_marks_as_people_save_them(survey, tmp_path, text):
    (tmp_path / "plain.csv").write_text("name,image,x_px,y_px\n007,DJI_0002.JPG,100.5,200\n")
    (tmp_path / "saved.csv").write_text(text)
    (plain,), (saved,) = (locate_marks(survey[1], tmp_path / name) for name in ("plain.csv", "saved.csv"))
    assert saved | {"image": plain["image"]} == plain and plain["name"] == "007" and plain["lat"]


def test_a_mark_in_a_picture_that_was_not_placed_is_null(survey, tmp_path):
    (tmp_path / "m.csv").write_text("name,image,x_px,y_px\na,odd/DJI_0000.JPG,1,1\nb,DJI_0000.JPG,1,1\n")
    done = flightd("locate", survey[1], tmp_path / "m.csv")
    assert [place["lat"] is None for place in json_lines(done.stdout)] == [True, False]
    assert "odd/DJI_0000.JPG" in done.stderr


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,DJI_0002.JPG,700,10", "line 2: .* is outside"),
        ("a,DJI_0002.JPG,left,10", "line 2: 'left'"),
        ('a,DJI_0002.JPG,"1,234",10', "line 2: '1,234'"),
        ("a,DJI_0002.JPG,100,5,10,5", "line 2: its 6 values"),
        ('a,DJI_0002.JPG,1.603,"56,2"', "line 2: '1.603'"),
        ('a,DJI_0002.JPG,"1,2,3.4",5', "line 2: '1,2,3.4'"),
        ("a,DJI_0002.JPG,nan,1", "line 2: 'nan'"),
    ],
)
def test_a_bad_mark_is_refused_by_its_line(survey, tmp_path, row, words):
    (tmp_path / "m.csv").write_text(f"name,image,x_px,y_px\n{row}\n")
    with pytest.raises(InputError, match=words):
        locate_marks(survey[1], tmp_path / "m.csv")


def test_pictures_of_format_1_are_still_read_and_a_damaged_file_is_refused(tmp_path):
    (marks := tmp_path / "m.csv").write_text("name,image,x_px,y_px\na,a.jpg,419.5,139.5\n")
    with pytest.raises(InputError, match=r"no pictures\.json"):
        locate_marks(tmp_path, marks)
    shutil.copy(Path(__file__).parents[1] / "format-1-pictures.json", tmp_path / "pictures.json")
    (place,) = locate_marks(tmp_path, marks)
    assert (place["north_m"], place["east_m"]) == (18.0, 28.0)
    (tmp_path / "pictures.json").write_text('{"format_version": 1, "pictures": {')
    with pytest.raises(InputError, match="damaged"):
        locate_marks(tmp_path, marks)


def tie_figures(run, ties):
    """The median and 90th percentile of the spread, and the median offset."""
    errors = {}
    for row, place in zip(
        csv.DictReader(ties.read_text().splitlines()), locate_marks(run, ties), strict=True
    ):
        reference = float(row["reference_lat"]), float(row["reference_lon"])
        errors.setdefault(row["name"], []).append(
            pymap3d.geodetic2ned(place["lat"], place["lon"], 0, *reference, 0)
        )
    points = [np.array(views) for views in errors.values()]
    spreads = [np.linalg.norm(views[:, None] - views, axis=2).max() for views in points]
    return *np.percentile(spreads, [50, 90]), np.median(
        [np.linalg.norm(views.mean(axis=0)) for views in points]
    )


@pytest.mark.parametrize("name", ["brighton_beach", "seneca"])
def test_real_photographs(shared, tmp_path, name):
    config = load_vision_config(None, [BRIGHTON_TEAL, "map.mosaic=false"])
    run, summary = map_photographs(shared / "photos" / name / "images", config, tmp_path)
    assert summary["trusted"] and len(summary["pictures"]["not_joined"]) <= 2
    assert (np.array(tie_figures(run, shared / "photos" / name / "ties.csv")) <= (0.3, 1, 3)).all()
    if name == "brighton_beach":
        assert summary["pictures"]["reversed"] == [f"DJI_00{number}.JPG" for number in range(24, 30)]
        apart_m = [
            [pymap3d.geodetic2aer(o["lat"], o["lon"], 0, *p, 0)[2] for o in objects(run)]
            for p in BRIGHTON_OBJECTS
        ]
        assert (np.less(apart_m, 4).sum(axis=1) == 1).all() and summary["objects"] == 3
