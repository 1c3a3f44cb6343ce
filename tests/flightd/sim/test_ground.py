"""Flights over a GeoTIFF."""

import json
import math
import socket
import warnings

import cv2
import numpy as np
import pytest
import rasterio
from rasterio import warp
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine

from estimation.inputs import InputError
from flightd.config import Config, load_config
from flightd.sim._camera import SimCamera
from flightd.sim._geotiff import read_patch
from flightd.sim._site import site_deg
from flightd.sim._world import Site, Truth
from flightd.sim.rig import find_scenario, make_rig
from tests.support.tools import flightd, in_virtual_time

SITE = Site(46.8425, -91.9935)
SIDE = 400
MARK_NE = 4.0, 7.0
LAWN, MARK = (40, 90, 30), (250, 200, 180)  # red, green, blue


def write(path, crs="EPSG:32615", kind="rgb", site=SITE, turn_deg=0):
    """A lawn some 80 m across around the site, with a mark on it. The top left corner may have no data."""
    lats, lons = zip(*(site.to_degrees(*ne) for ne in [(0, 0), (0.2, 0), (0, 0.2), MARK_NE]), strict=True)
    middle, north, east, mark = np.transpose(
        warp.transform("EPSG:4326", crs, np.unwrap(lons, period=360), lats)
    )
    axes = (
        np.column_stack([east - middle, middle - north]) @ cv2.getRotationMatrix2D((0, 0), turn_deg, 1)[:, :2]
    )
    placed = np.column_stack([axes, middle - axes @ (SIDE / 2, SIDE / 2)])
    column, row = np.linalg.solve(axes, mark - middle) + SIDE / 2
    rows, columns = np.mgrid[:SIDE, :SIDE] + 0.5
    marked, hole = np.hypot(rows - row, columns - column) < 6, (rows < 100) & (columns < 100)
    rgb = np.moveaxis(np.where(marked[..., None], MARK, LAWN), 2, 0).astype(np.uint8)
    corners = [GroundControlPoint(r, c, *placed @ (c, r, 1)) for r in (0, SIDE) for c in (0, SIDE)]
    data, options = {
        "rgb": (rgb, {}),
        "grey": (rgb[1:2], {}),
        "rgba": (np.uint8([*rgb, 255 * ~hole]), {"photometric": "RGB", "alpha": "YES"}),
        "palette": (np.uint8([marked]), {}),
        "16-bit": (rgb.astype(np.uint16) * 16, {}),
        "nodata": (rgb * ~hole, {"nodata": 0}),
        "float": (np.where(hole, np.nan, rgb / 255).astype(np.float32), {}),
        "gcps": (rgb, {"transform": None, "gcps": corners}),
        "unplaced": (rgb, {"transform": None, "crs": None}),
    }[kind]
    profile = {"crs": crs, "transform": Affine(*placed.flat), "dtype": data.dtype} | options
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(path, "w", "GTiff", SIDE, SIDE, len(data), **profile) as file,
    ):
        file.write(data)
        if kind == "palette":
            file.write_colormap(1, {0: LAWN, 1: MARK})
    return path


def over(path, *overrides, scenario="survey"):
    return load_config(find_scenario(scenario), [f"sim.ground={path}", *overrides], simulated=True)


def look(config):
    """A picture from 20 m above the start, and how many pixels the mark is from where it should be."""
    camera = SimCamera(config)
    camera.place(Site(*site_deg(config.sim)))
    view = camera.lens.view(Truth(0.0, (0, 0, -20), (0, 0, 0), (0, 0, 0.3), (0, 0, 0)))
    image = camera.scene.paint(view)
    moments = cv2.moments(np.uint8(image[..., 1] > 150))
    found = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
    return image, math.dist(found, view.pixels(np.array([[*MARK_NE, 0.0]]))[0])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"crs": "EPSG:4326"},
        {"crs": "EPSG:3857", "turn_deg": 35},
        {"crs": "EPSG:2232", "site": Site(39.0, -105.5)},  # in feet
        {"crs": "EPSG:3413", "site": Site(78.2, 15.5)},
        {"crs": "EPSG:4326", "site": Site(-17.0, 179.99998)},
        *({"kind": kind} for kind in ("grey", "rgba", "palette", "16-bit", "nodata", "float", "gcps")),
    ],
    ids=str,
)
@in_virtual_time
async def test_the_ground_is_where_its_file_says_and_in_its_colours(tmp_path, options):
    image, miss_px = look(over(write(tmp_path / "a #1?.tif", **options)))
    assert miss_px < 1.5
    lawn = [LAWN[1]] * 3 if options.get("kind") == "grey" else LAWN[::-1]
    assert image[300, 100].tolist() == pytest.approx(lawn, abs=3)


@pytest.mark.parametrize("kind", ["rgba", "nodata", "float"])
def test_ground_without_data_is_known_to_be_so(tmp_path, kind):
    patch = read_patch(write(tmp_path / "a.tif", kind=kind), SITE, np.array([[-35, -35], [35, 35]]), 0.04)
    assert not patch.known[-1, 0] and patch.known[0].all() and patch.known[:, -1].all()


def test_a_huge_file_is_read_in_part_and_coarsely(tmp_path):
    placed = Affine(0.01, 0, 499_000, 0, -0.01, 5_001_000)
    options = {"tiled": True, "sparse_ok": True, "crs": "EPSG:32615", "transform": placed, "dtype": "uint8"}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 200_000, 200_000, 1, **options).close()
    site = Site(*site_deg(over(tmp_path / "a.tif").sim))
    patch = read_patch(tmp_path / "a.tif", site, np.array([[-20, -20], [20, 20]]), 0.1)
    assert patch.bgr.shape == (400, 400, 3)


def test_home_is_the_middle_unless_it_is_given_and_a_recording_keeps_that(tmp_path):
    config = over(write(tmp_path / "a.tif"))
    for sim in (config.sim, Config.model_validate(config.for_recording()).sim):
        assert site_deg(sim) == pytest.approx((SITE.lat_deg, SITE.lon_deg), abs=1e-7)
        assert sim.camera.glints_per_frame == 0
    assert site_deg(over(tmp_path / "a.tif", "sim.home_deg=[1, 2]").sim) == (1, 2)


@pytest.mark.parametrize("scenario", ["land", "chase-gimbal"])
@in_virtual_time
async def test_it_replaces_the_grass(tmp_path, scenario):
    far = "sim.pad.position_m=[-30, 0]"
    assert look(over(write(tmp_path / "a.tif"), far, scenario=scenario))[1] < 3


@pytest.mark.parametrize(
    ("name", "scenario", "overrides", "words"),
    [
        ("missing.tif", "survey", [], "no such file"),
        ("", "survey", [], "no such file"),
        ("text.tif", "survey", [], "damaged"),
        ("cut.tif", "survey", [], "damaged"),
        ("unplaced.tif", "survey", [], "where on Earth"),
        ("a.tif", "survey", ["mission.area_m=[[50, 0], [90, 0], [90, 30]]"], "none of the ground"),
        ("a.tif", "survey", ["sim.home_deg=[0, 0]"], "none of the ground"),
        ("a.tif", "survey-fleet", [], "none of the ground"),
        ("a.tif", "land", ["sim.home_deg=[-46.8, 88]"], "none of the ground"),
        ("a.tif", "survey-lab", [], "Remove one"),
        ("a.tif", "waypoints", [], "Remove the key"),
        ("a.tif", "formation", [], "Remove the key"),
    ],
)
@in_virtual_time
async def test_what_cannot_be_flown_over_is_refused_before_the_flight(
    tmp_path, name, scenario, overrides, words
):
    whole = write(tmp_path / "a.tif").read_bytes()
    write(tmp_path / "unplaced.tif", kind="unplaced")
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 3])
    (tmp_path / "text.tif").write_text("not a picture")
    with pytest.raises(InputError, match=f"ground.*{tmp_path / name}.*{words}"):
        make_rig(over(tmp_path / name, *overrides, scenario=scenario), sockets=False)


@in_virtual_time
async def test_no_url_is_opened(tmp_path, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        mosaic = (
            '<VRTDataset rasterXSize="200" rasterYSize="200"><SRS>EPSG:32615</SRS>'
            "<GeoTransform>5e5,1,0,5e6,0,-1</GeoTransform>"
            '<VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
            f"<SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
        )
        (tmp_path / "mosaic.tif").write_text(mosaic)
        with rasterio.open(write(tmp_path / "tagged.tif"), "r+") as file:
            file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{url}")
        for name in (url, f"/vsicurl/{url}", tmp_path / "mosaic.tif", tmp_path / "tagged.tif"):
            with pytest.raises(InputError, match=r"sim\.ground"):
                look(over(name))

        write(tmp_path / "a.tif")
        (tmp_path / "a.tif.ovr").write_text(mosaic)
        assert read_patch(tmp_path / "a.tif", SITE, np.array([[-30, -30], [30, 30]]), 1.0).bgr.any()
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_survey_finds_the_mark_and_is_scored_on_coverage_alone(tmp_path):
    settings = [
        f"sim.ground={write(tmp_path / 'a.tif')}",
        "sim.booted_s=45",
        "sim.camera.rate_hz=3",
        "mission.area_m=[[0, 0], [12, 0], [12, 12], [0, 12]]",
        "mission.height_m=12",
        "blobs={hue_deg=[0, 40], saturation=[0.15, 0.5], value=[0.7, 1]}",
    ]
    run = flightd("sim", "survey", "--out", tmp_path / "run", *(f"--set={setting}" for setting in settings))
    assert run.returncode == 0, run.stderr
    score = json.loads(run.stdout)
    assert score["coverage"] > 0.95 and not score.keys() & {"objects", "missed", "false", "mean_error_m"}
    (found,) = json.loads((tmp_path / "run" / "map.geojson").read_text())["features"]
    assert math.dist(SITE.to_ne(found["properties"]["lat"], found["properties"]["lon"]), MARK_NE) < 1.2
