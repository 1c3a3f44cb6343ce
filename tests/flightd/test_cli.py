import os
import subprocess
import time
import tty
from collections import Counter

import cv2
import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd import __version__
from flightd.sim.settings import NOMINAL_CALIBRATION
from tests.support.bench import heartbeat, packed
from tests.support.tools import FLIGHTD, ROOT, flightd, json_lines, read_json


def assert_refused(done, message):
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and len(done.stderr.splitlines()) == 1


def test_version():
    assert flightd("--version").stdout == f"flightd {__version__}\n"


def test_help_loads_nothing_heavy():
    imports = flightd("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "numba", "cv2", "pydantic", "scipy", "aiohttp", "av"}


def test_check_finds_the_config_here():
    done = flightd("check")
    assert (done.returncode, done.stdout) == (0, "") and "flightd.toml is valid" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", ROOT / "flightd.toml", "--set", "mission.hight_m=3"], "The nearest is height_m"),
        (["run", "nowhere.toml"], "nowhere.toml: no such file"),
        (["sim", "picnic"], "land-moving, survey"),
        (["decode", "mavlink", ROOT / "README.md"], "no MAVLink in this file"),
        (["detect", "blobs", ROOT / "README.md"], "not a picture"),
        (
            ["map", "a.tlog", ROOT / "README.md", "--camera", NOMINAL_CALIBRATION, "--video-start", 0],
            "not a video",
        ),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(tmp_path, arguments, message):
    assert_refused(flightd(*arguments, cwd=tmp_path), message)
    assert list(tmp_path.iterdir()) == []


def test_results_are_never_overwritten(tmp_path):
    (tmp_path / "map.csv").write_text("mine")
    assert_refused(flightd("sim", "survey", "--out", tmp_path), "already holds map.csv")
    assert (tmp_path / "map.csv").read_text() == "mine"


def test_each_run_gets_a_new_folder(tmp_path):
    for _ in range(2):
        assert flightd("sim", "waypoints", "--set", "sim.time_limit_s=0.1", cwd=tmp_path).returncode == 1
    assert len(list(tmp_path.glob("runs/*/summary.json"))) == 2


def test_a_video_start_in_milliseconds_is_explained(shared, tmp_path):
    data = shared / "survey"
    arguments = data / "flight.tlog", data / "video.mp4", "--camera", data / "camera.yaml", "--out", tmp_path
    assert_refused(flightd("map", *arguments, "--video-start", 1797726863127), "runs from 1797726")


def test_decode_prints_strict_json(shared):
    lines = json_lines(flightd("decode", "mavlink", shared / "ardupilot/plane_guided.tlog").stdout)
    assert (
        Counter(line["type"] for line in lines)
        == read_json(shared / "ardupilot/plane_guided.json")["message_counts"]
    )
    assert next(line for line in lines if line["type"] == "HOME_POSITION")["fields"]["x"] is None


def test_decode_reads_past_damage_and_says_so(tmp_path):
    text = packed(mav.MAVLink_statustext_message(4, b'say "hi"'), 3, 4)
    (tmp_path / "a.tlog").write_bytes(bytes(8) + packed(heartbeat()) + b"damage" + bytes(8) + text)
    done = flightd("decode", "mavlink", tmp_path / "a.tlog")
    last = json_lines(done.stdout)[-1]
    assert (last["system"], last["component"], last["fields"]["text"]) == (3, 4, 'say "hi"')
    assert "skipped 6 bytes" in done.stderr


def test_decode_refuses_a_capture_without_timestamps(tmp_path):
    (tmp_path / "a.raw").write_bytes(packed(heartbeat()) * 50)
    assert_refused(flightd("decode", "mavlink", tmp_path / "a.raw"), "without timestamps")


def test_detect_blobs_reads_grey_and_colour_pictures(tmp_path):
    picture = np.zeros((40, 60), np.uint8)
    picture[10:20, 30:50] = 230
    cv2.imwrite(str(tmp_path / "grå.png"), picture)
    cv2.imwrite(str(tmp_path / "red.png"), np.dstack([picture * 0, picture * 0, picture]))
    grey, red = json_lines(flightd("detect", "blobs", "grå.png", "red.png", "--json", cwd=tmp_path).stdout)
    assert grey == {
        "image": "grå.png",
        "blobs": [{"centre_px": [39.5, 14.5], "area_px": 200, "touches_edge": False}],
    }
    assert red["blobs"] == []
    reds = "--set", "blobs={hue_deg=[340, 20], saturation=[0.5, 1]}"
    assert (
        json_lines(flightd("detect", "blobs", tmp_path / "red.png", "--json", *reds).stdout)[0]["blobs"]
        == grey["blobs"]
    )


def test_detect_floes_gives_each_pictures_outlines(tmp_path):
    picture = np.full((80, 120), 40, np.uint8)
    cv2.imwrite(str(tmp_path / "water.png"), picture)
    picture[20:50, 30:70] = 120
    cv2.imwrite(str(tmp_path / "ice.png"), picture)
    ice, water = json_lines(flightd("detect", "floes", "ice.png", "water.png", "--json", cwd=tmp_path).stdout)
    (floe,) = ice["floes"]
    assert floe["area_px"] == pytest.approx(1200, abs=4)
    assert np.min(floe["outline_px"], axis=0).tolist() == [29.5, 19.5]
    assert np.max(floe["outline_px"], axis=0).tolist() == [69.5, 49.5]
    assert water == {"image": "water.png", "floes": []}
    larger = flightd("detect", "floes", "ice.png", "--set", "floes.min_area_px=2000", cwd=tmp_path)
    assert larger.stdout == "ice.png: 0 floes\n"


def test_a_clash_with_python_control_is_named(tmp_path):
    (tmp_path / "control").mkdir()
    (tmp_path / "control/__init__.py").touch()
    assert_refused(
        flightd("--version", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}), "python-control"
    )


@pytest.mark.parametrize(
    ("traffic", "message"),
    [(b"", "is silent"), (b"\x55\xaa" * 99, "noise but no MAVLink")],
    ids=["silent", "noisy"],
)
def test_a_dead_serial_port_is_diagnosed(tmp_path, traffic, message):
    far_end, terminal = os.openpty()
    tty.setraw(terminal)
    log, deadline = tmp_path / "flightd.log", time.monotonic() + 60
    command = [*FLIGHTD, "run", "--set", f"vehicle.url={os.ttyname(terminal)}", "--out", tmp_path]
    with subprocess.Popen(command, cwd=ROOT) as daemon:
        while not (log.exists() and "; check" in log.read_text()) and time.monotonic() < deadline:
            os.write(far_end, traffic * log.exists())
            time.sleep(0.2)
        daemon.terminate()
    assert message in log.read_text() and daemon.returncode == 1
