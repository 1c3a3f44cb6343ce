"""Past flights over HTTP, behind the real guard."""

import asyncio
import contextlib
import os
import shutil
import threading

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from yarl import URL

from estimation.inputs import InputError
from flightd._service.flights import Flights
from flightd._tools.report import make_report
from flightd.web._flights import flight_routes
from flightd.web._guard import add_headers, guard
from flightd.web.settings import WebSettings
from tests.support.runs import write_run
from tests.support.tools import on_real_io, until

NAME, TOKEN = "20260102T030405Z", "0123456789abcdef"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("model") / NAME)


@pytest.fixture
def add(model, tmp_path):
    return lambda name=NAME: shutil.copytree(model, tmp_path / "runs" / name)


@pytest.fixture
def flights(tmp_path):
    return Flights(tmp_path / "runs")


@contextlib.asynccontextmanager
async def served(flights, reporter=None, **settings):
    app = web.Application(middlewares=[guard(WebSettings(**settings))])
    app.on_response_prepare.append(add_headers)
    app.add_routes(flight_routes(flights, reporter))
    async with Server(app, host="127.0.0.1") as server, aiohttp.ClientSession() as client:

        async def get(route="/api/flights", method="GET", **options):
            url = URL(f"http://127.0.0.1:{server.port}{route}", encoded=True)
            async with client.request(method, url, **options) as reply:
                reply.data = await reply.read()
                return reply

        yield get


def names(flights):
    return [run.folder.name for run in flights.past()]


@on_real_io
async def test_a_flight_is_listed_and_each_of_its_links_gives_its_file(add, flights):
    async with served(flights) as get:
        assert await (await get()).json() == []
        folder, odd = add(), add("Ø {1} 50% #2?")
        (odd / "own").mkdir()
        (odd / "own" / 'a "b"\n.csv').write_bytes(os.urandom(700_000))
        listed = {flight["name"]: flight for flight in await (await get()).json()}
        for name, flight in listed.items():
            for file in flight["files"]:
                reply = await get(file["url"])
                assert reply.data == (folder.parent / name / file["name"]).read_bytes()
                assert len(reply.data) == file["bytes"]
                assert reply.headers["Content-Security-Policy"].startswith("sandbox; default-src 'none'")
        assert (await get(f"/api/flights/{NAME}/report.html")).status == 404
    assert len(listed[odd.name]["files"]) == 4
    assert listed[NAME] | {"files": None} == {
        "name": NAME,
        "outcome": "completed",
        "mission": "survey",
        "time": "2026-01-02T03:04:05+00:00",
        "duration_s": 61.5,
        "cut_short": False,
        "frames_deleted": False,
        "bytes": sum(path.stat().st_size for path in folder.iterdir()),
        "report": None,
        "files": None,
        "results": {"duration_s": 61.5},
        "cause": None,
        "can_continue": False,
    }


def test_the_newest_is_first_even_after_the_clock_goes_back(add, flights):
    made = ["mine", NAME, f"{NAME}-2", f"{NAME}-10", "20260103T000000Z"]
    for name in made:
        os.utime(add(name) / "summary.json", (1e9, 1e9))
    for name in ("19700101T000010Z", "19700101T000005Z", "20260104T000000Z"):
        flights.put_last(add(name))
        made.append(name)
    assert names(flights) == made[::-1]


@pytest.mark.parametrize(
    "summary",
    [
        None,
        b"",
        b'{"outcome": "compl',
        b"\xff\x00",
        b"[1]",
        b"[" * 100_000,
        b'{"outcome": ["completed"], "mission": 3, "duration_s": NaN}',
        b'{"outcome": "completed"}' + b" " * 2_000_000,
    ],
    ids=lambda summary: repr(summary)[:24],
)
@on_real_io
async def test_a_flight_that_lost_its_power_or_its_summary_is_still_listed(add, flights, summary):
    folder = add()
    os.truncate(folder / "flight.mcap", 100_000)
    (folder / "summary.json").unlink()
    if summary is not None:
        (folder / "summary.json").write_bytes(summary)
    async with served(flights) as get:
        (flight,) = await (await get()).json()
    assert (flight["outcome"], flight["mission"], flight["duration_s"]) == ("unknown", None, None)
    assert flight["cut_short"]


@on_real_io
async def test_only_plain_files_of_past_flights_are_given(add, flights, tmp_path):
    folder, root = add(), tmp_path / "runs"
    for place in (tmp_path, root):
        (place / "flightd.log").write_text("private")
    flights.current = add("current").name
    (add("standby") / "summary.json").write_text('{"outcome": "aborted", "standby": true}')
    add(os.fsdecode(b"caf\xe9"))
    (root / "theirs").mkdir()
    (root / "theirs" / "summary.json").write_text('{"loss": 0.1}')
    (root / "link").symlink_to(folder)
    (folder / "link.log").symlink_to(tmp_path / "flightd.log")
    (folder / "up").symlink_to(tmp_path)
    (folder / ".map.csv.part").touch()
    (folder / os.fsdecode(b"\xff.csv")).touch()
    os.mkfifo(folder / "pipe")
    async with served(flights) as get:
        (flight,) = await (await get()).json()
        assert [file["name"] for file in flight["files"]] == ["flight.mcap", "flightd.log", "summary.json"]
        others = ("current", "standby", "theirs", "link", "caf%E9", "%00", "x" * 300, f"{NAME}%2F.")
        files = ("link.log", "up/flightd.log", "pipe", ".map.csv.part", "%FF.csv", "%00")
        above = ("..", "%2E%2E", ".", f"{NAME}/..", f"{NAME}%2F..", f"{NAME}/{tmp_path}")
        for route in [
            *(f"{name}/summary.json" for name in others),
            *(f"{NAME}/{file}" for file in (*files, "..%2Fflightd.log")),
            *(f"{name}/flightd.log" for name in above),
        ]:
            assert (await get(f"/api/flights/{route}")).status == 404, route
    flights.current = None
    assert names(Flights(root, only="current")) == ["current"] and len(names(flights)) == 2


@on_real_io
async def test_a_huge_file_is_neither_read_to_be_listed_nor_to_be_measured(add, flights):
    os.truncate(add() / "flight.mcap", 1 << 40)
    async with served(flights) as get:
        assert (await (await get()).json())[0]["bytes"] > 1 << 40
        reply = await get(f"/api/flights/{NAME}/flight.mcap", "HEAD")
    assert reply.content_length == 1 << 40 and reply.content_disposition.type == "attachment"


@on_real_io
async def test_the_token_is_needed_and_the_listing_has_the_pages_policy(add, flights, tmp_path):
    add()
    (tmp_path / "token").write_text(TOKEN)
    async with served(flights, token_file=tmp_path / "token") as get:
        for route in ("", f"/{NAME}/summary.json", f"/{NAME}/report.html"):
            assert (await get(f"/api/flights{route}")).status == 401
        reply = await get(headers={"Authorization": f"Bearer {TOKEN}"})
    assert reply.status == 200 and "unsafe" not in reply.headers["Content-Security-Policy"]


@on_real_io
async def test_a_slow_report_is_made_once_and_holds_up_nothing_else(add, flights):
    folder, asked, finish = add(), [], threading.Event()
    before = sorted(folder.iterdir())

    def slowly(recording, html_file):
        asked.append(recording)
        assert finish.wait(60)
        html_file.write_text("<p>made")

    async with served(flights, slowly) as get:
        reports = asyncio.gather(*(get(f"/api/flights/{NAME}/report.html") for _ in range(3)))
        await until(lambda: asked)
        assert (await (await get()).json())[0]["report"] == f"/api/flights/{NAME}/report.html"
        finish.set()
        assert {(reply.content_type, reply.data) for reply in await reports} == {("text/html", b"<p>made")}
    assert asked == [folder / "flight.mcap"] and sorted(folder.iterdir()) == before


@on_real_io
async def test_a_real_report_or_the_reason_for_none(add, flights, monkeypatch):
    monkeypatch.setattr(os, "setpriority", lambda *_: None)  # or it would wait for every other test
    add()
    (add("empty") / "flight.mcap").write_bytes(b"")
    async with served(flights, make_report) as get:
        assert b"Step 3" in (await get(f"/api/flights/{NAME}/report.html")).data
        reply = await get("/api/flights/empty/report.html")
        assert reply.status == 422 and "not a flightd recording" in (await reply.json())["error"]


def test_a_report_has_the_lowest_priority_and_is_given_up_on(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "flight.mcap")  # opening it never returns
    priorities, lower = [], os.setpriority

    def watched(which, pid, priority):
        lower(which, pid, priority)
        priorities.append(os.getpriority(which, pid))

    monkeypatch.setattr(os, "setpriority", watched)
    monkeypatch.setattr("flightd._tools.report._aside._LONGEST_S", 0.05)
    with pytest.raises(InputError, match="took over"):
        make_report(tmp_path / "flight.mcap", tmp_path / "report.html")
    assert priorities == [19]
