"""Uploads and downloads on real ArduCopter firmware."""

import pytest

from drivers.plans import load_plan
from tests.support.plans import HOLE, SQUARE, row, waypoint, wpl
from tests.support.sitl import arducopter
from tests.support.tools import flightd

pytestmark = pytest.mark.sitl

SHUTTER = row(203, at=(1, 0), frame=0)
ROUTE = [row(22, alt=10), waypoint(0, 2), SHUTTER, waypoint(1, alt=520, frame=0), row(177, 2, 3, frame=0)]
ZONES = [*(row(5002, 3, at=vertex) for vertex in HOLE), row(5003, 900, at=SQUARE[0])]


def round_trip(tmp_path, url, *rows):
    """Uploads these rows with `ZONES`, then a mission that is refused, and reads the first back."""
    good, bad = tmp_path / "good.waypoints", tmp_path / "bad.waypoints"
    good.write_text(wpl(*rows, *ZONES, row(5100, at=SQUARE[2], alt=30)))
    bad.write_text(wpl(waypoint(2), row(4242)))

    def run(*arguments):
        return flightd(*arguments, "--url", url, timeout=120)

    assert "holds no mission" in run("download", "--out", tmp_path / "route").stderr
    done = run("upload", good)
    assert done.returncode == 0, done.stderr
    done = run("upload", bad)
    assert done.returncode == 1 and "line 4: UNSUPPORTED. The old mission was put back" in done.stderr
    assert run("download", "--out", tmp_path / "route").returncode == 0
    assert run("download", "--fence", "--out", tmp_path / "fence").returncode == 0

    assert load_plan(tmp_path / "route").items == load_plan(good).items
    keep_out, keep_in = load_plan(tmp_path / "fence").zones
    assert (keep_out.vertices_deg, keep_in.centre_deg, keep_in.radius_m) == (tuple(HOLE), SQUARE[0], 900)


def test_lists_come_back_as_sent_even_after_a_refused_upload(tmp_path):
    with arducopter(tmp_path / "sitl", 8) as port:
        round_trip(tmp_path, f"tcp:127.0.0.1:{port}", *ROUTE, row(5000, at=SQUARE[1]))
