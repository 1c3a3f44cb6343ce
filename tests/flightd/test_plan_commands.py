import asyncio

import cv2
import numpy as np
import pytest

from drivers.links import make_link
from drivers.plans import load_plan
from estimation.inputs import InputError
from flightd.cli._plan import plan
from flightd.cli._transfer import download, upload
from flightd.sim._ardupilot.aircraft import Arducopter
from flightd.sim.settings import SimSettings
from tests.support.bench import IDEAL
from tests.support.plans import HOLE, SQUARE, feature, geojson, lon_lat, poly, qgc, row, waypoint, wpl
from tests.support.tools import flightd, free_port, json_lines, on_real_io, running

KEEP_OUT = [row(5002, 3, at=vertex, frame=0) for vertex in HOLE]
ROUTE = wpl(row(22, alt=10), waypoint(0), waypoint(1), row(183, 9, 1500), *KEEP_OUT)


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "route.waypoints"
    path.write_text(ROUTE)
    return path


def test_json_has_the_route_even_if_it_cannot_be_flown(file):
    done = flightd("plan", file, "--json")
    (record,) = json_lines(done.stdout)
    assert record["waypoints"][0] == {
        "place": "line 4",
        "lat": 47.001,
        "lon": 8.001,
        "alt_m": 20.5,
        "alt_frame": "relative",
    }
    assert [(p["role"], p["vertices"]) for p in record["polygons"]] == [("exclusion", list(map(list, HOLE)))]
    assert done.returncode == 0 and "line 6: flightd cannot fly DO_SET_SERVO" in done.stderr


def test_it_is_printed_and_drawn_north_up_and_overwrites_nothing(file, tmp_path, capsys):
    plan(file, draw=tmp_path / "plan.png")
    assert "47.0010000, 8.0020000, 20.5 m above home" in capsys.readouterr().out
    blue, _, red = cv2.split(cv2.imread(tmp_path / "plan.png")[:-80].astype(int))
    assert np.nonzero(red - blue > 100)[0].max() < np.nonzero(blue - red > 100)[0].min()
    with pytest.raises(InputError, match="never overwritten"):
        plan(file, draw=tmp_path / "plan.png")


@pytest.mark.parametrize(
    ("content", "fence", "message"),
    [
        (
            wpl(row(16, at=(47.00145, 8.0015), alt=9), *KEEP_OUT),
            False,
            "line 3: it is inside the exclusion at line 4",
        ),
        (
            qgc({"type": "ComplexItem", "complexItemType": "StructureScan"}),
            False,
            "item 1: the file does not hold",
        ),
        (geojson(feature("LineString", lon_lat(SQUARE))), False, "point 1: it needs an altitude"),
        (poly(SQUARE), False, "add --fence"),
        (
            geojson(feature("MultiPolygon", [[lon_lat(SQUARE)], [lon_lat(HOLE)]])),
            True,
            "part 1: give it the role",
        ),
        (ROUTE, False, "--url: 'nowhere' is not a link"),
    ],
    ids=range(6),
)
def test_a_bad_upload_is_refused_before_a_link_opens(file, content, fence, message):
    file.write_text(content)
    with pytest.raises(InputError, match=message):
        upload(file, url="nowhere", fence=fence)


def test_a_download_overwrites_nothing(file):
    with pytest.raises(InputError, match="never overwritten"):
        download(file, url="nowhere")


@on_real_io
async def test_what_goes_up_comes_down(file, tmp_path):
    port = free_port()
    aircraft, link = (
        Arducopter(SimSettings(**IDEAL), lambda truth: None),
        make_link(f"tcpin:127.0.0.1:{port}"),
    )
    aircraft.ports["mavlink"].deliver = link.send
    async with running(aircraft.run(), link.run(aircraft.ports["mavlink"].up.send)):
        await asyncio.to_thread(upload, file, f"tcp:127.0.0.1:{port}")
        await asyncio.to_thread(download, tmp_path / "back", f"tcp:127.0.0.1:{port}")
    assert load_plan(tmp_path / "back").items == load_plan(file).items
    assert len(aircraft.autopilot.missions.stored[1]) == 3
