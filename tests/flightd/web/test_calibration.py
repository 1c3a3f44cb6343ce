"""Calibration under `flightd serve`: the routes are called in virtual time, beside the simulated aircraft."""

import asyncio
import contextlib
import functools
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from estimation.inputs import InputError
from flightd import topics
from flightd._service import calibrator
from flightd._service.choices import Choices
from flightd._service.lenses import Lenses
from flightd._service.service import Service
from flightd._tables.sim import NOMINAL_CALIBRATION
from flightd.config import load_config, read_config
from flightd.recorder import Recording
from flightd.sim.rig import find_scenario, lasting_rig
from flightd.supervisor import LaunchRecord
from flightd.web._calibration import calibration_routes
from tests.flightd.web.test_api import TOKEN, served
from tests.support.boards import MATRIX, SPREAD, Showing, picture
from tests.support.service import HOP
from tests.support.tools import in_virtual_time, on_real_io, running, until
from vision.calibration_file import load_calibration

CONFIG = """
vehicle = {driver = "mavlink", url = "udpin:127.0.0.1:1"}  # the simulator's is put in its place
camera = {source = "mjpeg:-", calibration = "camera.yaml"}
mission = {kind = "survey", start = "auto", area_m = [[0, 0], [20, 0], [0, 20]]}
"""
LEVEL = [((0, 0, 0), centre) for _, centre in SPREAD]


@functools.cache
def pictures(level=False):
    return [picture(*pose) for pose in (LEVEL if level else SPREAD)]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "flightd.toml").write_text(CONFIG)
    return tmp_path / "flightd.toml"


def give_own(path):
    (own := path.with_name("camera.yaml")).write_bytes(NOMINAL_CALIBRATION.read_bytes())
    return own


@contextlib.asynccontextmanager
async def bench(path, *overrides, level=False):
    rig = lasting_rig(load_config(find_scenario("waypoints"), HOP, simulated=True), sockets=False)
    camera, lenses = Showing(pictures(level), repeats=16), Lenses(read_config(path, overrides), path)
    choices = Choices.for_config(lenses.first_config(), path)
    lenses.on_change = choices.use_camera
    service = Service(
        choices,
        lambda _: replace(rig.new_hardware(), camera=camera, launches=LaunchRecord()),
        path.with_name("runs"),
    )
    state, act, download = (route.handler for route in calibration_routes(lambda: service.daemon, lenses))

    async def ask(action=None, **more):
        async def read():
            return json.dumps({"action": action} | more).encode()

        return json.loads((await (act if action else state)(SimpleNamespace(read=read))).body)

    async def attempt(condition):
        async with asyncio.timeout(100):
            while not condition(found := (await ask())["attempt"]):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        return found

    async def calibrate():
        await ask("start", columns=9, rows=6)
        return (await attempt(lambda found: found["result"]))["result"]

    def said():
        return service.daemon and service.daemon.bus.latest(topics.SUPERVISOR)

    async with running(rig.run()):
        serving = asyncio.create_task(service.run())
        await until(said)
        yield SimpleNamespace(
            service=service, ask=ask, attempt=attempt, calibrate=calibrate, download=download, said=said
        )
        service.shut_down()
        await serving


@in_virtual_time
async def test_a_survey_with_no_calibration_stays_down_until_one_is_kept(path):
    async with bench(path) as desk:
        await asyncio.sleep(15)
        assert "no calibration" in desk.said().waiting_for and desk.service.daemon.supervisor.idle
        assert (await desk.ask())["in_use"]["from"] == "nowhere"
        assert "no result" in (await desk.ask("keep"))["error"]

        result = await desk.calibrate()
        assert result["focal_px"] == pytest.approx([400, 400], rel=0.01) and result["doubts"] == []
        (saved := path.with_name("saved.yaml")).write_text((await desk.download(None)).text)
        assert load_calibration(saved).matrix == pytest.approx(MATRIX, rel=0.01)

        assert (await desk.ask("keep"))["next"]["from"] == "page"
        await until(lambda: desk.said() and desk.said().ready)
        await asyncio.sleep(12)
        state = await desk.ask()
        assert (state["in_use"]["from"], state["next"]) == ("page", None)
        assert desk.service.daemon.supervisor.idle  # though the config's start is "auto"
        desk.service.daemon.supervisor.command("start")
        await until(lambda: desk.service.daemon.bus.latest(topics.STATUS).armed)

    held = Recording(desk.service.last.folder / "flight.mcap").unpack_files(path.with_name("inputs"))
    assert held["camera.calibration"].read_text() == saved.read_text()
    assert path.read_text() == CONFIG and not path.with_name("camera.yaml").exists()


@in_virtual_time
async def test_what_is_kept_outlasts_a_restart_until_it_is_given_up_or_the_config_s_is_edited(path):
    def focal_px(*overrides):
        return round(Lenses(read_config(path, overrides), path).first_config().camera.lens.matrix[0, 0], -1)

    own, by_hand = give_own(path), ("mission={kind='waypoints', points_m=[[4, 0, 3]], start='auto'}",)
    before, own_px = own.read_text(), focal_px()
    async with bench(path, *by_hand) as desk:
        await desk.calibrate()
        assert "worked on" in desk.said().waiting_for  # nothing starts by itself beside the board
        await desk.ask("keep")
        assert own.read_text() == before and focal_px() == focal_px("camera.latency_s=0.1") == 400 != own_px
        assert focal_px("camera.source=mjpeg:other") == own_px
        own.write_text(before + "# measured again\n")
        assert focal_px() == own_px
        own.write_text(before)

    async with bench(path, *by_hand, "mission.start=operator") as desk:
        assert (await desk.ask())["in_use"]["from"] == "page" and (await desk.download(None)).status == 200
        await desk.ask("revert")
        await asyncio.sleep(5)
        assert (await desk.ask())["in_use"] == {"from": "config", "file": "camera.yaml"}
    assert focal_px() == own_px


def test_a_damaged_kept_file_is_passed_over_and_a_damaged_own_one_refused(path):
    own = give_own(path)
    lenses = Lenses(read_config(path), path)
    lenses.file.parent.mkdir(parents=True)
    lenses.file.write_text("image_width: 4")
    assert lenses.first_config().camera.calibration == own and "cannot be used" in lenses.problem
    own.write_text("image_width: 4")
    with pytest.raises(InputError, match=r"flightd.toml: camera.calibration"):
        Lenses(read_config(path), path).first_config()
    own.unlink()
    with pytest.raises(InputError, match="no such file"):  # with no page, none could be made
        Lenses(read_config(path, ["web.bind=off"]), path).first_config()


@in_virtual_time
async def test_it_stops_at_the_start_of_a_flight_and_is_refused_during_one(path, monkeypatch):
    async with bench(path, "mission={kind='waypoints', points_m=[[4, 0, 3]], start='operator'}") as desk:
        await until(lambda: desk.said().ready)  # this mission needs no lens
        await desk.ask("start")
        await desk.attempt(lambda found: found["views"])
        desk.service.daemon.supervisor.command("start")
        await until(lambda: desk.service.daemon.bus.latest(topics.STATUS).armed)
        looks = []
        monkeypatch.setattr(calibrator, "_look", lambda *job: looks.append(job))
        await asyncio.sleep(2)
        attempt = (await desk.ask())["attempt"]
        assert attempt["stage"] == "stopped" and "It was stopped" in attempt["problem"] and not looks
        for action in ("start", "revert"):
            assert (await desk.ask(action))["error"] == "the aircraft is armed"


@in_virtual_time
async def test_too_few_views_are_doubted_and_level_ones_refused(path):
    async with bench(path) as desk:
        assert "error" in await desk.ask("solve")
        await desk.ask("start")
        await desk.attempt(lambda found: len(found["views"]) == 7)
        await desk.ask("solve")
        doubts = " ".join((await desk.attempt(lambda found: found["result"]))["result"]["doubts"])
        assert "only 7 views" in doubts and "edges are guessed" in doubts and "the right edge" in doubts

    async with bench(path, level=True) as desk:
        await desk.ask("start")
        found = await desk.attempt(
            lambda found: sum(found["covered"].values()) == 4 and "Now" in found["advice"]
        )
        assert "tilted sideways" in found["advice"] and np.shape(found["picture"]["corners"]) == (6, 9, 2)
        assert len(json.dumps(await desk.ask())) < 12_000  # half a second at 200 kbit/s
        await desk.ask("solve")
        found = await desk.attempt(lambda found: found["problem"])
        assert "tilt it" in found["problem"] and (found["stage"], found["result"]) == ("collecting", None)
        await desk.ask("stop")
        assert (await desk.ask())["attempt"]["stage"] == "stopped"


@on_real_io
async def test_the_routes_are_guarded_and_refuse_bad_input(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    async with served(tmp_path, f"web.token_file={tmp_path / 'token'}") as flight:
        start, known = {"action": "start"}, {"Authorization": f"Bearer {TOKEN}"}
        for route, body in [("calibration", None), ("calibration", start), ("calibration/camera.yaml", None)]:
            assert (await flight.ask(route, body))[0] == 401
            assert (await flight.ask(route, body, headers=known | {"Origin": "http://other.invalid"}))[
                0
            ] == 403
        for bad in ({"columns": 2}, {"rows": 21}, {"rows": "6"}, {"action": "fly"}, {"file": "x"}):
            assert (await flight.ask("calibration", start | bad, headers=known))[0] == 400
        assert (await flight.ask("calibration/camera.yaml", headers=known))[0] == 404
        status, answer = await flight.ask("calibration", {"action": "revert"}, headers=known)
        assert status == 409 and "only flightd serve" in answer["error"]
        assert (await flight.ask("calibration", start, headers=known))[1]["attempt"]["stage"] == "collecting"
