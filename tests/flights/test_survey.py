"""Whole surveys with the rendered camera, through the command line."""

import csv
import signal
import subprocess
import time

import cv2
import numpy as np
import pymap3d
import pytest
from shapely.geometry import Point, shape

from drivers.mavlink.tlog import read_tlog
from flightd.recorder import Recording
from tests.support.tools import FLIGHTD, ROOT, flightd, free_port, json_lines, read_json

DEMO = ROOT / "flightd.toml"


def simulate(out, scenario, seed, *overrides):
    """With no frames in the recording and no mosaic, unless an override says otherwise."""
    overrides = "recording.frames=false", "map.mosaic=false", *overrides
    done = flightd("sim", scenario, "--seed", seed, "--out", out, *(f"--set={entry}" for entry in overrides))
    assert done.returncode == 0, done.stderr
    (score,) = json_lines(done.stdout)
    assert score == read_json(out / "score.json")
    return score


def assert_perfect(score):
    assert (score["outcome"], score["missed"], score["false"]) == ("completed", 0, 0), score
    assert score["coverage"] >= 0.995 and score["objects"] >= 14


def test_the_built_in_survey_and_its_files(tmp_path):
    assert_perfect(simulate(tmp_path, "survey", 0, "sim.booted_s=40"))
    features = read_json(tmp_path / "map.geojson")["features"]
    rows = list(csv.DictReader((tmp_path / "map.csv").read_text().splitlines()))
    assert len(rows) == len(features) == read_json(tmp_path / "summary.json")["objects"]
    assert {row["class"] for row in rows} == {"floe", "iceberg", "solid ice"}
    for feature, row in zip(features, rows, strict=True):
        outline, properties = shape(feature["geometry"]), feature["properties"]
        assert outline.is_valid and outline.exterior.is_ccw
        assert outline.contains(Point(properties["lon"], properties["lat"]))
        assert all(
            float(row[key]) == properties[key] for key in ("id", "area_m2", "north_m", "east_m", "lat", "lon")
        )
    assert (cv2.imread(str(tmp_path / "map.png")) == 255).all(axis=2).sum() > 3000  # the floes


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(100, 120))
def test_the_built_in_survey_on_twenty_seeds(tmp_path, seed):
    score = simulate(tmp_path, "survey", seed)
    print(score)
    assert_perfect(score)


def test_a_seed_repeats_exactly(tmp_path):
    for name in "ab":
        simulate(
            tmp_path / name,
            DEMO,
            3,
            "recording.frames=true",
            "map.mosaic=true",
            "sim.camera.rate_hz=3",
            "mission.area_m=[[0,-8],[20,-8],[20,8],[0,8]]",
            "sim.ice.floes=6",
        )
    for name in ("score.json", "summary.json", "truth.csv", "map.geojson", "map.png", "mosaic.tif"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    first, second = (list(Recording(tmp_path / name / "flight.mcap").messages()) for name in "ab")
    assert first == second


def test_with_exact_sensors_the_map_is_exact(tmp_path):
    """What error is left is the daemon's own: clocks, projection and fusion."""
    score = simulate(
        tmp_path,
        DEMO,
        1,
        "sim.navigation={position_m=0, height_m=0, tilt_deg=0, yaw_deg=0}",
        "sim.camera={latency_error_s=0, mount_error_deg=0, focal_error=0}",
    )
    assert score["mean_error_m"] < 0.04 and score["median_area_error"] < 0.015


@pytest.mark.parametrize(
    "overrides",
    [
        ["mission.pattern=spiral", "sim.radio.mavlink_version=1"],
        [
            "mission.heading_deg=125",
            "mission.overlap=0",
            "sim.wind.speed_m_s=9",
            "camera.mount.pitch_deg=-80",
        ],
        [
            "sim.home_deg=[-33.9, 179.9999]",
            'mission={start="auto", height_m=12, area_deg=[[-33.9, 179.9998], [-33.8997, 179.9998], '
            "[-33.8997, -179.9999], [-33.9, -179.9999]]}",
        ],
    ],
    ids=["spiral", "gaps in a crosswind", "degrees across the date line"],
)
def test_other_surveys(tmp_path, overrides):
    assert_perfect(simulate(tmp_path, DEMO, 2, "sim.camera.rate_hz=6", *overrides))


def test_the_score_can_fail(tmp_path):
    done = flightd(
        "sim",
        DEMO,
        "--out",
        tmp_path,
        "--set",
        "map={min_views=1, mosaic=false}",
        "--set",
        "sim.time_limit_s=22",
    )
    (score,) = json_lines(done.stdout)
    assert done.returncode == 1 and score["false"] > 0 and score["missed"] > 0 and score["coverage"] < 0.9


def test_the_recorded_flight(shared, tmp_path):
    data = shared / "survey"
    expected = read_json(data / "expected.json")
    arguments = data / "flight.tlog", data / "video.mp4", "--camera", data / "camera.yaml"
    done = flightd("map", *arguments, "--video-start", expected["video_start_unix_s"], "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert_maps_the_floes(tmp_path, expected["objects"])
    assert read_json(tmp_path / "summary.json")["trusted"] and (tmp_path / "mosaic.tif").exists()


def test_the_recorded_flight_from_a_log_begun_in_the_air(shared, tmp_path):
    data = shared / "survey"
    expected = read_json(data / "expected.json")
    start = expected["video_start_unix_s"]
    late = (
        round(t * 1e6).to_bytes(8) + packet.raw
        for t, packet in read_tlog(data / "flight.tlog")
        if t > start - 3
    )
    (tmp_path / "late.tlog").write_bytes(b"".join(late))
    arguments = tmp_path / "late.tlog", data / "video.mp4", "--camera", data / "camera.yaml"
    assert (
        flightd(
            "map", *arguments, "--video-start", start, "--set=map.mosaic=false", "--out", tmp_path
        ).returncode
        == 0
    )
    assert_maps_the_floes(tmp_path, expected["objects"])


def assert_maps_the_floes(folder, floes):
    mapped = [feature["properties"] for feature in read_json(folder / "map.geojson")["features"]]
    distances = np.array(
        [
            [pymap3d.geodetic2aer(m["lat"], m["lon"], 0, f["lat"], f["lon"], 0)[2] for m in mapped]
            for f in floes
        ]
    )
    nearest = distances.argmin(axis=1)
    assert len(mapped) == len(set(nearest)) == 24 and all(found["whole"] for found in mapped)
    assert distances.min(axis=1).mean() <= 0.2
    assert (
        np.median([abs(mapped[i]["area_m2"] / f["area_m2"] - 1) for i, f in zip(nearest, floes, strict=True)])
        <= 0.03
    )


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_over_real_sockets_a_flight_that_is_cut_short_keeps_its_map(tmp_path, stop):
    """Two processes, as with real hardware: MAVLink over TCP, and the camera as MJPEG."""
    link, video = (f"127.0.0.1:{free_port()}" for _ in range(2))
    served = [f"--set=sim.serve_vehicle={link}", f"--set=sim.serve_camera={video}"]
    real = [f"--set=vehicle.url=tcp:{link}", f"--set=camera.source=mjpeg:tcp:{video}"]
    real += ["--set=camera.calibration=flightd/sim/scenarios/camera.yaml", "--set=mission.height_m=8"]
    with (
        subprocess.Popen([*FLIGHTD, "sim", DEMO, "--serve", *served], cwd=ROOT) as hardware,
        subprocess.Popen([*FLIGHTD, "run", *real, "--out", tmp_path], cwd=ROOT) as daemon,
    ):
        try:
            deadline = time.monotonic() + 120
            while not ((tmp_path / "map.png").exists() and read_json(tmp_path / "map.geojson")["features"]):
                assert daemon.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            daemon.send_signal(stop)
            assert daemon.wait(60) == (1 if stop is signal.SIGTERM else -stop)
        finally:
            hardware.kill()
            daemon.kill()
    assert read_json(tmp_path / "summary.json")["outcome"] == "aborted"
    assert read_json(tmp_path / "map.geojson")["features"]
    modes = [
        fields["mode"] for topic, fields in Recording(tmp_path / "flight.mcap").messages() if "mode" in fields
    ]
    assert modes[-1] == ("RTL" if stop is signal.SIGTERM else "GUIDED")
