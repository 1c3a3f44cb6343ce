import asyncio
import contextlib
import threading
from dataclasses import replace

import cv2
import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from flightd import topics
from flightd.web._ground import _routes
from tests.flightd.web.ground.maps import FRAME, SPOTS_NE, spots_px, sql, write_geotiff, write_mbtiles
from tests.flightd.web.test_api import TOKEN, served
from tests.support.card import card
from tests.support.tools import in_virtual_time, on_real_io, until

ORIGIN = f"?origin={FRAME.lat_deg},{FRAME.lon_deg}"


async def assert_in_place(flight, source):
    async def tile(x, y):
        async with flight.client.get(f"/api/ground/{source}/2/{x}/{y}{ORIGIN}") as reply:
            assert reply.content_type == "image/webp"
            return cv2.imdecode(np.frombuffer(await reply.read(), np.uint8), cv2.IMREAD_COLOR)

    whole = np.vstack([np.hstack([await tile(-1, y), await tile(0, y)]) for y in (-1, 0)])
    east, south = ((spots_px(whole) - 256) / 4).T
    assert np.column_stack([-south, east]) == pytest.approx(np.array(SPOTS_NE), abs=0.1)


@on_real_io
async def test_files_and_past_mosaics_are_listed_and_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("flightd.web.server.RUNS", tmp_path)
    for name in ("with", "without", "linked", "broken"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "flightd.log").touch()
    (tmp_path / "with" / "summary.json").write_text('{"trusted": true}')
    mosaic = write_geotiff(tmp_path / "with" / "mosaic.tif")
    (tmp_path / "linked" / "mosaic.tif").symlink_to(mosaic)
    (tmp_path / "broken" / "mosaic.tif").write_bytes(mosaic.read_bytes()[:9999])
    async with served(tmp_path, f'web.ground=[{{file="{mosaic}", attribution="<b>"}}]') as flight:
        _, listing = await flight.ask("ground")
        assert listing["maps"] == [{"name": "mosaic.tif", "attribution": "<b>"}]
        assert {each["name"]: each["doubted"] for each in listing["flights"]} == {
            "broken": True,
            "with": False,
        }
        await assert_in_place(flight, "maps/0")
        await assert_in_place(flight, "flights/with")
        assert (await flight.client.get(f"/api/ground/maps/0/2/9/9{ORIGIN}")).status == 204
        for route, status in [
            (f"flights/linked/2/0/0{ORIGIN}", 404),
            (f"flights/..%2F{tmp_path.name}%2Fwith/2/0/0{ORIGIN}", 404),
            (f"flights/broken/2/0/0{ORIGIN}", 422),
            (f"maps/1/2/0/0{ORIGIN}", 404),
            ("maps/0/2/0/0", 422),
            ("maps/0/2/0/0?origin=nan,0", 400),
            ("maps/0/2/0/0?origin=1", 400),
            (f"maps/0/-9/0/0{ORIGIN}", 400),
            (f"maps/0/0/99999/0{ORIGIN}", 400),
            ("live?since=-1", 400),
        ]:
            answer = await flight.ask(f"ground/{route}")
            assert answer[0] == status and str(tmp_path) not in answer[1]["error"], route


@on_real_io
async def test_every_route_is_guarded(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    foreign = {"Authorization": f"Bearer {TOKEN}", "Origin": "http://127.0.0.1:1"}
    async with served(tmp_path, f"web.token_file={tmp_path / 'token'}") as flight:
        for route in ("", "/live", "/live/0/0/0", "/maps/0/0/0/0", "/flights/a/0/0/0"):
            assert (await flight.ask(f"ground{route}"))[0] == 401
            assert (await flight.ask(f"ground{route}", headers=foreign))[0] == 403


@on_real_io
async def test_a_stalled_worker_takes_few_requests_and_holds_up_no_other_route(tmp_path):
    stall = threading.Event()
    async with served(tmp_path) as flight:
        stalled = asyncio.create_task(_routes._painter.do(stall.wait))
        try:
            asks = [asyncio.create_task(flight.ask("ground/live")) for _ in range(20)]
            await until(lambda: sum(ask.done() for ask in asks) == 13, 10)
            assert (await flight.ask("status"))[0] == 200
        finally:
            stall.set()
        await stalled
        assert sorted(status for status, _ in await asyncio.gather(*asks)) == [200] * 7 + [503] * 13


@contextlib.asynccontextmanager
async def with_tile_server(folder, answer):
    app = web.Application()
    app.router.add_get("/{z}/{x}/{y}", answer)
    async with TestServer(app) as server:
        url = f"http://127.0.0.1:{server.port}/{{z}}/{{x}}/{{-y}}?key=SECRET"
        async with served(folder, f'web.ground=[{{url="{url}"}}]') as flight:
            yield flight


@on_real_io
async def test_a_tile_server_is_asked_once_for_each_tile_and_its_key_is_kept_secret(tmp_path, caplog):
    path, asked = write_mbtiles(tmp_path / "a.mbtiles"), []

    async def answer(request):
        asked.append(request.path_qs)
        where = "zoom_level = ? AND tile_column = ? AND tile_row = ?"
        found = sql(path, f"SELECT tile_data FROM tiles WHERE {where}", *map(request.match_info.get, "zxy"))
        return web.Response(body=found[0][0]) if found else web.Response(status=404)

    async with with_tile_server(tmp_path, answer) as flight:
        assert (await flight.ask("ground"))[1]["maps"] == [{"name": "Tile server", "attribution": ""}]
        assert not asked
        await assert_in_place(flight, "maps/0")
        assert len(asked) == len(set(asked)) and asked[0].endswith("?key=SECRET")
    assert "SECRET" not in f"{flight.config!r} {flight.config.for_recording()} {caplog.text}"


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ({"status": 403}, "status 403"),
        ({"status": 302, "headers": {"Location": "/1/1/1"}}, "status 302"),
        ({"text": "<html>Log in"}, "Expected PNG"),
        ({"body": bytes(2 << 20)}, "too large"),
    ],
    ids=["refused", "redirected", "a page", "vast"],
)
@on_real_io
async def test_a_failing_tile_server_is_left_alone_for_a_while(tmp_path, reply, reason):
    asked = []

    async def answer(request):
        asked.append(request.path)
        return web.Response(**reply)

    async with with_tile_server(tmp_path, answer) as flight:
        for x in (0, 5):
            status, refusal = await flight.ask(f"ground/maps/0/2/{x}/0{ORIGIN}")
            assert status == 422 and reason in refusal["error"] and "SECRET" not in refusal["error"]
        assert len(asked) == 1


@in_virtual_time
async def test_a_survey_offers_its_pictures_while_the_frame_is_theirs(tmp_path):
    async with card(tmp_path, "map.mosaic=true") as flight:
        daemon = flight.daemon
        await until(lambda: len(daemon._placed_pictures) > 2, 120)
        assert daemon._placed_pictures[-1].read(8).ndim == 3
        origin = daemon.bus.latest(topics.ORIGIN)
        daemon.bus.publish(topics.ORIGIN, replace(origin, lat_deg=origin.lat_deg + 0.001))
        assert not daemon._placed_pictures
