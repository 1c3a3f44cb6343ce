"""The route shown before a flight, and the plans that are uploaded."""

import asyncio
import json
import math

import pytest
import shapely

from estimation.geodesy import LocalFrame
from flightd import topics
from flightd._tables.sim import HOME_DEG
from flightd.web import _uploads
from flightd.web._front import Front
from flightd.web._preview import Previews
from tests.flightd.web.test_api import TRIANGLE, ready, served
from tests.support.service import serving
from tests.support.tools import ROOT, flightd, in_virtual_time, on_real_io, until

HOME = LocalFrame(*HOME_DEG)
MAST = 'fence.zones=[{role="exclusion", name="mast", centre_m=[18, -3], radius_m=3}]'
SURVEY = (
    str(ROOT / "flightd.toml"),
    MAST,
    "sim.camera.rate_hz=2",
    "map.mosaic=false",
    "recording.frames=false",
)


def geojson(*geometries):
    features = [{"type": "Feature", "properties": role, "geometry": shape} for role, shape in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def ring(*corners):
    return [HOME.to_geodetic(*corner)[::-1] for corner in (*corners, corners[0])]


def route(*points):
    return geojson(({}, {"type": "LineString", "coordinates": ring(*points)[:-1]}))


FIELD = {"type": "Polygon", "coordinates": [ring((0, 0), (30, 0), (30, 30), (0, 30))]}


async def upload(flight, name, data):
    async with flight.client.post("/api/plans", params={"name": name}, data=data) as reply:
        return reply.status, await reply.json()


@pytest.mark.parametrize(
    "settings", [("waypoints",), (*SURVEY, "mission.refly_passes=0")], ids=["waypoints", "survey"]
)
@in_virtual_time
async def test_the_preview_is_what_is_then_flown(tmp_path, settings):
    async with serving(tmp_path, *settings, "mission.start=operator") as field:
        await field.ready()
        daemon = field.service.daemon
        preview = await Previews(daemon).in_force()
        positions = daemon.bus.subscribe(topics.POSITION, size=100_000)
        summary = (await field.fly()).summary
    flown = shapely.LineString([own.position_ned[:2] for _, own in positions.drain()])
    shown = shapely.LineString([*preview["route"], *preview["way_home"]])
    assert len(preview["route"]) > 2 + len(preview["numbered"]) > 3  # it has detours
    assert shapely.hausdorff_distance(flown, shown, densify=0.1) < 2.5
    assert preview["length_m"] == pytest.approx(flown.simplify(1).length, rel=0.1)
    assert preview["duration_s"] == pytest.approx(summary["flight_time_s"], rel=0.25)


@on_real_io
async def test_a_table_is_tried_without_being_chosen_and_only_on_the_ground(tmp_path):
    async with served(tmp_path) as flight:
        await ready(flight)
        tiny = TRIANGLE | {"area_m": [[0, 0], [1.6, 0], [0.8, 1]]}
        assert "only 1.6 m across" in (await flight.ask("preview", tiny))[1]["doubts"][0]
        assert (await flight.ask("preview", TRIANGLE))[1]["doubts"] == []
        far = {"kind": "waypoints", "points_deg": [[*HOME.to_geodetic(900, 0), 10]]}
        assert "limits.distance_m" in (await flight.ask("preview", far))[1]["problem"]
        assert (await flight.ask("preview", {"kind": "waypoints", "file": str(tmp_path)}))[0] == 400
        before = (await flight.ask("preview"))[1]
        assert before["area_m2"] == pytest.approx(792)

        await flight.ask("commands", {"command": "start"})
        await until(lambda: flight.daemon.bus.latest(topics.LAUNCH))
        assert (await flight.ask("preview", TRIANGLE))[0] == 409
        assert (await upload(flight, "a.geojson", route((9, 0), (9, 9))))[0] == 409
        assert (await flight.ask("preview"))[1]["length_m"] == pytest.approx(before["length_m"], abs=1)


@in_virtual_time
async def test_the_preview_is_made_again_from_where_the_flight_begins(tmp_path):
    async with serving(tmp_path, "waypoints", "mission.start=operator") as field:
        await field.ready()
        daemon = field.service.daemon
        previews = Previews(daemon)
        before = (await previews.in_force())["numbered"][0]
        field.inject("position_jump", jump_m=25)
        await asyncio.sleep(2)
        await field.ready()
        daemon.supervisor.command("start")
        await until(lambda: daemon.bus.latest(topics.STATUS).airborne)
        after = await previews.in_force()
        assert math.dist(before, after["numbered"][0]) == pytest.approx(25, abs=1)
        await asyncio.sleep(5)
        assert await previews.in_force() is after


@on_real_io
async def test_uploads_are_limited_and_their_names_are_only_names(tmp_path, monkeypatch):
    monkeypatch.setattr(_uploads, "_KEPT", 2)
    async with served(tmp_path) as flight:
        await ready(flight)
        fence = geojson(({}, FIELD), ({"role": "exclusion"}, FIELD))
        for data, reason in [
            (b"", "bad.kml: the file is empty"),
            (b"\0" * 9, "bad.kml: this is not a text file"),
            (b" " * 1_000_001, "an upload may hold 1 MB"),
            (fence, "bad.kml: it holds a fence and no route"),
            (geojson(({}, FIELD), ({}, FIELD)), "bad.kml: it holds no route, and 2 areas"),
        ]:
            status, answer = await upload(flight, "bad.kml", data)
            assert status == 400 and answer["error"].startswith(reason)
        assert not list(flight.out.glob("plans/*"))

        _, answer = await upload(flight, "../../é\n" + "x" * 300 + ".json", route((9, 0), (9, 9)))
        (chosen,) = answer["missions"]
        assert (await flight.ask("mission", chosen))[0] == 200
        for name in ("../../a", "..", "", "b", "c"):
            assert (await upload(flight, name, geojson(({}, FIELD))))[1]["missions"][0]["kind"] == "survey"
        kept = sorted(path.name for path in flight.out.glob("plans/*/*"))
        assert kept == ["b", "c", "plan", "x" * 95 + ".json"]
        climbing = chosen | {"file": f"{chosen['file']}/../../../flight.mcap"}
        assert "only in the config" in (await flight.ask("mission", climbing))[1]["error"]


@in_virtual_time
async def test_each_kind_keeps_its_table_over_a_restart(tmp_path):
    async def front_of(field):
        await until(lambda: field.service.daemon)
        await field.ready()
        return Front(field.service.daemon, tmp_path, field.service)

    async with serving(tmp_path, *SURVEY, "mission.start=operator") as field:
        front = await front_of(field)
        front.choose_mission(TRIANGLE | {"height_m": 17})
        front.choose_mission({"kind": "land"})
        before = front.missions()
        await field.restart()
        assert (await front_of(field)).missions() == before
    assert (list(before), before["survey"]["height_m"]) == (["survey", "land"], 17)


def test_a_flight_from_an_upload_replays_once_the_file_has_gone(tmp_path):
    @in_virtual_time
    async def fly():
        async with serving(tmp_path, "waypoints", "fence={}", "mission.start=operator") as field:
            await field.ready()
            front = Front(field.service.daemon, tmp_path, field.service)
            (table,) = front.uploads.add("route.geojson", route((5, 0), (5, 5)), ())["missions"]
            front.choose_mission(table | {"height_m": 4})
            return await field.fly(), front.daemon.config.mission.file

    ended, file = fly()
    file.unlink()
    assert ended.summary["points_reached"] == 3
    replayed = flightd("replay", ended.folder, "--out", tmp_path / "again")
    assert replayed.returncode == 0, replayed.stderr
