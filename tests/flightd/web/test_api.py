import asyncio
import base64
import contextlib
import json
import re
import socket
from types import SimpleNamespace

import aiohttp
import numpy as np
import pytest

from estimation.inputs import InputError
from flightd import topics
from flightd._perception import decompress
from flightd.config import load_config
from flightd.topics import Phase
from flightd.web import _api, _app, _stream
from flightd.web._guard import guard
from flightd.web.server import listen, serving
from flightd.web.settings import WebSettings
from tests.support.card import card
from tests.support.tools import ROOT, in_virtual_time, now, on_real_io, until

TOKEN = "0123456789/abcdef+xyz"
TRIANGLE = {"kind": "survey", "area_m": [[0, 0], [20, 0], [0, 20]]}


@contextlib.asynccontextmanager
async def served(folder, *overrides):
    async with (
        card(folder, "mission.start=operator", "web.bind=127.0.0.1:0", *overrides) as flight,
        serving(flight.daemon, flight.out, listen(flight.config.web)) as url,
        aiohttp.ClientSession(url) as client,
    ):

        async def ask(route, body=None, **options):
            async with client.request(
                "POST" if body else "GET", f"/api/{route}", json=body, **options
            ) as reply:
                return reply.status, await reply.json()

        flight.ask, flight.client, flight.url = ask, client, url
        yield flight


async def ready(flight):
    await until(lambda: (status := flight.daemon.bus.latest(topics.SUPERVISOR)) and status.ready)


@on_real_io
async def test_the_checks_before_the_flight_are_given(tmp_path):
    async with served(tmp_path, "sim.parameters.BRD_SAFETY_DEFLT=1") as flight:
        await until(lambda: any(check.subject == "firmware" for check in flight.supervisor.preflight))
        status, answer = await flight.ask("preflight")
        checks = {check["subject"]: check for check in answer["checks"]}
        assert (status, answer["ready"], checks["firmware"]["text"]) == (200, False, "ArduPilot 4.6.0")
        assert (checks["handling"]["verdict"], checks["FENCE_ENABLE"]["verdict"]) == ("FAIL", "warn")
        status, answer = await flight.ask("commands", {"command": "start"})
        assert status == 409 and "safety switch" in answer["error"]


@on_real_io
async def test_orders_and_the_choice_of_mission(tmp_path):
    async with served(tmp_path) as flight:
        assert await flight.ask("commands", {"command": "hold"}) == (
            409,
            {"error": "the flight has not begun"},
        )
        assert (await flight.ask("commands", {"command": "flip"}))[0] == 400
        assert await flight.ask("map") == (200, {"type": "FeatureCollection", "features": []})
        for table, reason in [
            (TRIANGLE | {"height_m": 900}, "limits.height_m"),
            (TRIANGLE | {"area_m": [[0, 0], [9, 9], [9, 0], [0, 9]]}, "mission.area_m"),
            ({"kind": "waypoints", "file": str(tmp_path / "x")}, "only in the config"),
            ({"kind": "python", "script": "x.py"}, "kind"),
            ({"kind": ["survey"]}, "kind"),
        ]:
            status, answer = await flight.ask("mission", table)
            assert status == 400 and reason in answer["error"]

        status, answer = await flight.ask("mission", TRIANGLE | {"start": "auto"})
        assert (status, answer["mission"]["start"]) == (200, "operator")
        await ready(flight)
        assert (await flight.ask("status"))[1]["ready"]
        assert (await flight.ask("commands", {"command": "start"}))[0] == 200
        await until(lambda: flight.daemon.bus.latest(topics.LAUNCH))
        assert (await flight.ask("mission", TRIANGLE))[0] == 409


@on_real_io
async def test_strangers_are_refused_and_the_token_is_kept_secret(tmp_path, caplog):
    (tmp_path / "token").write_text(TOKEN + "\r\n")
    key = {"Authorization": f"Bearer {TOKEN}"}
    async with served(tmp_path, f"web.token_file={tmp_path / 'token'}", 'web.hosts=["Drone.lan"]') as flight:
        for headers, expected in [
            (key, 200),
            (key | {"Host": "drone.lan:80", "Origin": "http://drone.lan:80"}, 200),
            ({}, 401),
            ({"Authorization": f"Bearer {TOKEN[:-1]}é"}, 401),
            (key | {"Host": "example.org"}, 403),
            (key | {"Host": "127.0.0.1.example.org"}, 403),
            (key | {"Origin": "http://example.org"}, 403),
            (key | {"Origin": "http://127.0.0.1:1"}, 403),
            (key | {"Origin": "null"}, 403),
        ]:
            assert (await flight.ask("status", headers=headers))[0] == expected, headers
        assert (await flight.ask("commands", {"command": "start"}))[0] == 401
        assert (await flight.client.get("/")).status == 200

        for options in ({}, {"headers": key, "origin": "http://example.org"}):
            with pytest.raises(aiohttp.WSServerHandshakeError):
                await flight.client.ws_connect("/api/stream", **options)
        protocols = ["flightd", f"bearer.{TOKEN.encode().hex()}"]
        async with flight.client.ws_connect("/api/stream?topics=status", protocols=protocols) as stream:
            assert (await stream.receive_json())["message"]["state"] == "standby"

        reader, writer = await asyncio.open_connection(*flight.url[7:-1].split(":"))
        writer.write(f"GET / HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\0\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    assert TOKEN not in caplog.text and TOKEN.encode() not in (flight.out / "flight.mcap").read_bytes()


@on_real_io
async def test_no_frames_is_told_from_nothing_detected_and_a_tap_learns_a_colour(tmp_path):
    async def reaches(state):
        async with asyncio.timeout(30):
            while (await flight.ask("status"))[1]["camera"]["state"] != state:  # noqa: ASYNC110
                await asyncio.sleep(0.1)

    async with served(tmp_path) as flight:
        flight.camera.image[10:20, 30:40] = (0, 0, 220)
        await reaches("nothing detected")
        _, picture = await flight.ask("camera")
        assert (await flight.ask("colour", {"t": picture["t"], "pixel": [35, 15]}))[0] == 200
        await reaches("detecting")
        _, picture = await flight.ask("camera?mask")
        assert np.mean(decompress(base64.b64decode(picture["jpeg"])).min(axis=2) > 200) == pytest.approx(
            0.043, abs=0.005
        )
        assert (await flight.ask("colour", {"value": [1, 0]}))[0] == 400
        assert (await flight.ask("colour", {"t": 0, "pixel": [1e300, 0]}))[0] == 400
        flight.camera.dark = True
        await reaches("no frames")


@on_real_io
async def test_a_client_that_never_reads_is_dropped_and_the_others_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(_stream, "_PATIENCE_S", 0.5)
    async with served(tmp_path) as flight:
        deaf = socket.create_connection(flight.url[7:-1].split(":"))
        upgrade = (
            "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
        )
        deaf.sendall(f"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n{upgrade}{'A' * 22}==\r\n\r\n".encode())
        async with flight.client.ws_connect("/api/stream?topics=vehicle/attitude") as stream:
            with deaf:
                async with asyncio.timeout(30):
                    while not deaf.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                        deaf.send(b"\x8a\x80\0\0\0\0")  # a pong, which a closed port answers with a reset
                        flight.daemon.bus.publish(topics.PHASE, Phase(now(), "x" * 1_000_000))
                        assert json.loads(await stream.receive_str())["topic"] == "vehicle/attitude"


@on_real_io
async def test_requests_streams_and_connections_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(_stream, "_MOST_CLIENTS", 2)
    monkeypatch.setattr(_app, "_MOST_CONNECTIONS", 4)
    async with served(tmp_path) as flight, asyncio.timeout(30):
        too_long = await flight.ask("commands", {"command": "x" * 16_000})
        assert too_long == (413, {"error": "a request may hold 16000 bytes"})
        streams = [await flight.client.ws_connect("/api/stream?topics=status") for _ in range(2)]
        assert await flight.ask("stream") == (503, {"error": "2 clients are connected already"})

        idle = []
        for _ in range(10):
            idle.append(await asyncio.open_connection(*flight.url[7:-1].split(":")))
            await asyncio.sleep(0.01)
        await until(lambda: sum(reader.at_eof() for reader, _ in idle) >= 6)
        assert (await flight.ask("status"))[0] == 200
        for stream in streams:
            assert (await stream.receive_json())["topic"] == "status"
            await stream.close()
        for _, writer in idle:
            writer.close()


def test_an_address_is_loopback_or_has_a_token(tmp_path):
    (tmp_path / "short").write_text("secret")
    for overrides, message in [
        (["web.bind=0.0.0.0:8080"], "web.token_file"),
        (["web.bind=[::]:8080"], "web.token_file"),
        (["web.bind=example.org:80"], "no IP address"),
        ([f"web.token_file={tmp_path / 'short'}"], "16 or more"),
    ]:
        with pytest.raises(InputError, match=message):
            load_config(ROOT / "flightd.toml", overrides)


def test_a_port_that_is_taken():
    with listen(WebSettings()) as first, listen(WebSettings()) as second:
        assert first.getsockname() != second.getsockname()
        with pytest.raises(InputError, match="already in use"):
            listen(WebSettings(bind="{}:{}".format(*first.getsockname())))


@on_real_io
async def test_every_route_needs_the_token_and_the_page_s_own_origin(tmp_path, monkeypatch):
    routes, add = [], aiohttp.web.Application.add_routes
    monkeypatch.setattr(
        aiohttp.web.Application, "add_routes", lambda app, more: (routes.extend(more), add(app, more))
    )
    (tmp_path / "token").write_text(TOKEN)
    stranger = {"Authorization": f"Bearer {TOKEN}", "Origin": "http://example.org"}
    async with served(tmp_path, f"web.token_file={tmp_path / 'token'}") as flight:
        private = [route for route in routes if route.path != "/" and not route.path.startswith("/static/")]
        assert len(private) > 20
        for route in private:
            path = re.sub(r"\{.*?\}", "0", route.path)
            for headers, expected in (({}, 401), (stranger, 403)):
                assert (await flight.client.request(route.method, path, headers=headers)).status == expected


@on_real_io
async def test_an_order_that_was_long_on_its_way_is_refused(tmp_path, monkeypatch):
    async with served(tmp_path) as flight:
        await ready(flight)
        seen_at = (await flight.ask("status"))[1]["t"]
        status, answer = await flight.ask("commands", {"command": "start", "seen_at": seen_at - 7})
        assert status == 409 and "too late" in answer["error"]
        await flight.ask("mission", TRIANGLE)
        status, answer = await flight.ask("commands", {"command": "start", "seen_at": seen_at})
        assert status == 409 and "just been changed" in answer["error"]
        assert (await flight.ask("commands", {"command": "start", "seen_at": now()}))[0] == 200
        await until(lambda: flight.daemon.bus.latest(topics.LAUNCH))
        status, answer = await flight.ask("commands", {"command": "hold", "seen_at": seen_at})
        assert status == 409 and "after a newer one" in answer["error"]
        monkeypatch.setattr(_api, "_LATEST_S", 0.0)
        assert (await flight.ask("commands", {"command": "land", "seen_at": now()}))[0] == 409
        assert (await flight.ask("commands", {"command": "hold", "seen_at": now()}))[0] == 200


@in_virtual_time
async def test_a_flood_of_requests_is_paced_and_an_order_does_not_wait_behind_it():
    check, answered = guard(WebSettings()), []

    async def ask(path):
        async def handler(request):
            answered.append((path, now() - began))

        request = SimpleNamespace(path=path, headers={"Host": "localhost"}, get_extra_info=lambda name: None)
        await check(request, handler)

    began = now()
    await asyncio.gather(*(ask("/api/status") for _ in range(500)), ask("/api/commands"))
    assert ("/api/commands", 0.0) in answered
    assert (len(answered), answered[-1][1]) == pytest.approx((202, 3.0), rel=0.02)


@on_real_io
async def test_a_lean_client_gets_only_changes_and_no_more_than_it_has_answered(tmp_path):
    async with served(tmp_path) as flight:
        await ready(flight)
        async with flight.client.ws_connect("/api/stream?lean&topics=status") as stream:
            first, *later = [await stream.receive_json() for _ in range(_stream._UNANSWERED)]
            assert "version" in first["message"] and all("version" not in each["message"] for each in later)
            with pytest.raises(TimeoutError):
                await stream.receive(timeout=0.5)
            asked_at = now()
            await stream.send_str("next")
            assert (await stream.receive_json())["message"]["t"] > asked_at - 0.01


@on_real_io
async def test_a_slow_viewer_s_frame_outlasts_a_fast_one_s(tmp_path):
    async with served(tmp_path) as flight:
        await until(lambda: flight.daemon.bus.latest(topics.FRAME))
        flight.camera.image = red = np.zeros_like(flight.camera.image)
        red[10:20, 30:40] = (0, 0, 220)
        await until(lambda: flight.daemon._looked_at and flight.daemon._looked_at.bgr is red)
        slow = (await flight.ask("camera?viewer=slow&width=240"))[1]
        flight.camera.image = np.zeros_like(red)
        while (await flight.ask("camera"))[1]["t"] < slow["t"] + 2.5:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        _, colour = await flight.ask("colour", {"t": slow["t"], "pixel": [35, 15]})
        assert "doubt" not in colour and (colour["saturation"][0] or colour["value"][0])
        _, colour = await flight.ask("colour", {"t": slow["t"], "pixel": [5, 5], "box": [2, 2, 6, 6]})
        assert colour["doubt"].startswith("Colour will not single this out")
        assert (await flight.ask("colour", {"t": slow["t"] - 5, "pixel": [35, 15]}))[0] == 400
        assert (await flight.client.delete("/api/colour")).status == 200
        assert flight.daemon.bus.latest(topics.COLOUR).blobs == flight.config.blobs
