"""One process, for flight after flight."""

import asyncio
import gc
import json
import shutil
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path

import numpy as np
import pytest

from flightd import topics
from flightd._service import service
from flightd._service.choices import Choices
from flightd._service.service import Service
from flightd.config import load_config, revised_config
from flightd.recorder import Recording
from flightd.replay import replay
from flightd.sim import virtual_time
from flightd.sim._plane.leader import give_the_word
from flightd.sim.rig import WingRig, find_scenario
from flightd.supervisor import LaunchRecord
from flightd.topics import Colour, State
from tests.flights.test_continued_survey import SMALL as STRIP
from tests.flights.test_start import take_off_by_hand
from tests.support.bench import heartbeat, packed
from tests.support.planes import ON_THE_CIRCLE, needs_jsbsim
from tests.support.service import HOP, serving
from tests.support.sitl import wait_until
from tests.support.tools import FLIGHTD, free_port, in_virtual_time, now, read_json, running, until
from vision.blobs import BlobSettings

BY_OPERATOR = "mission.start=operator"
NO_ICE = "sim.ice={floes=0, sheets=0}"
ELSEWHERE = {"kind": "waypoints", "points_m": [[0, 6, 3]]}


@in_virtual_time
async def test_only_the_first_flight_starts_by_itself_even_after_a_battery_change(tmp_path):
    async with serving(tmp_path, "waypoints", *HOP) as field:
        first = await field.landed()
        await asyncio.sleep(20)
        field.change_battery()
        await asyncio.sleep(80)
        assert not field.aircraft.armed and "the operator" in field.said.waiting_for
        second = await field.fly()
        await field.ready()
    assert field.ended == ["completed"] * 2 and field.interrupted is None
    assert set(field.folders()) == {first.folder, second.folder}  # the last standby has left nothing
    for ended in (first, second):
        launches = [
            topic for topic, _ in Recording(ended.folder / "flight.mcap").messages() if "launch" in topic
        ]
        assert len(launches) == 1 and read_json(ended.folder / "summary.json") == ended.summary


def test_a_later_flight_under_motion_capture_replays_from_its_own_recording(tmp_path):
    async def twice():
        async with serving(tmp_path, "waypoints", *indoors) as field:
            await field.landed()
            return await field.fly()

    indoors = "fence={}", "mission.points_m=[[1, 0, 1]]", "mission.speed_m_s=0.5", "vehicle.driver=ardrone"
    indoors += 'mocap={url="sim", body="drone"}', "sim.wind={speed_m_s=0, gust_m_s=0.1}"
    second = virtual_time.run(twice())
    (tmp_path / "again").mkdir()
    replay(second.folder / "flight.mcap", tmp_path / "again")
    flown, again = (
        [
            m["position_ned"]
            for topic, m in Recording(folder / "flight.mcap").messages()
            if topic == "vehicle/position"
        ]
        for folder in (second.folder, tmp_path / "again")
    )
    assert second.summary["outcome"] == "completed" and len(flown) > 100
    assert np.ptp(again, axis=0) == pytest.approx(np.ptp(flown, axis=0), abs=0.01)


@in_virtual_time
async def test_a_stop_in_the_air_ends_the_flight_as_configured(tmp_path):
    async with serving(tmp_path, "waypoints", *HOP) as field:
        await until(lambda: field.said and field.said.state is State.MISSION)
    assert field.interrupted.summary["outcome"] == "aborted" and field.aircraft.copter.mode == "RTL"


@in_virtual_time
async def test_a_long_wait_leaves_nothing_and_a_flight_by_hand_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "_STANDBY_S", 20.0)
    async with serving(tmp_path, "waypoints", *HOP, BY_OPERATOR) as field:
        await field.ready()
        first = field.service.daemon
        await asyncio.sleep(30)
        assert field.service.daemon is not first and len(field.folders()) == 1 and field.said.ready
        watching = field.service.daemon
        take_off_by_hand(field.aircraft.copter, "LOITER")
        await asyncio.sleep(40)
        assert field.service.daemon is watching and "standby" not in read_json(
            field.folders()[0] / "summary.json"
        )
        field.inject("mode", mode="LAND")
        await field.landed()
    assert field.ended == ["released"] and len(field.folders()) == 1


@in_virtual_time
async def test_a_restart_after_a_flight_by_hand_launches_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "_STANDBY_S", 20.0)
    async with serving(tmp_path, "waypoints", *HOP) as field:
        field.launches = LaunchRecord(tmp_path / "launch", service=True)
        take_off_by_hand(field.aircraft.copter, "LOITER")
        await asyncio.sleep(10)
        field.inject("mode", mode="LAND")
        await field.landed()
        await field.restart()
        await asyncio.sleep(10)
        first = field.service.daemon
        assert "already flown" in field.said.waiting_for
        await asyncio.sleep(40)
        assert field.service.daemon is not first  # it was no longer waiting to start by itself
    assert field.ended == ["released"] and not field.aircraft.armed


@in_virtual_time
async def test_a_long_wait_does_not_undo_the_first_start(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "_STANDBY_S", 0.1)
    async with serving(tmp_path, "waypoints", *HOP) as field:
        assert (await field.landed()).summary["outcome"] == "completed"


@in_virtual_time
async def test_a_fault_that_lasts_through_a_flight_by_hand_makes_one_folder(tmp_path):
    async with serving(tmp_path, "waypoints", *HOP, BY_OPERATOR) as field:
        field.aircraft.autopilot._reports._type = 1  # a plane's
        await until(lambda: field.service.problem, 10)
        watching = field.service.daemon
        take_off_by_hand(field.aircraft.copter, "LOITER")
        await asyncio.sleep(40)
        assert field.service.daemon is watching and now() - watching.bus.latest(topics.LINK).t < 1
        field.inject("mode", mode="LAND")
        ended = await field.landed()
        await asyncio.sleep(30)
    assert "needs a multirotor" in ended.problem and field.folders() == [ended.folder]


@needs_jsbsim
@in_virtual_time
async def test_a_plane_s_return_belongs_to_its_flight(tmp_path):
    config = load_config(find_scenario("circle"), ["mission.duration_s=5", ON_THE_CIRCLE], simulated=True)
    rig = WingRig(config, sockets=False)
    served = Service(Choices(config, tmp_path / "choices.json"), lambda _: rig.hardware, tmp_path / "runs")
    async with running(*rig._stage.jobs()):
        task = asyncio.create_task(served.run())
        await until(lambda: served.daemon)
        daemon = served.daemon
        async with running(give_the_word(daemon, config)):
            await until(lambda: daemon.supervisor.state is State.FINISHED, 200)
        await asyncio.sleep(20)
        assert served.daemon is daemon and rig._stage.aircraft.armed
        served.shut_down()
        ended = await task
    assert ended.summary["outcome"] == "completed" and list((tmp_path / "runs").iterdir()) == [ended.folder]


@in_virtual_time
async def test_a_start_that_is_refused_on_the_ground_ends_only_that_flight(tmp_path):
    far = "mission={kind='survey', area_deg=[[10, 10], [10.0003, 10], [10, 10.0003]]}", "map.mosaic=false"
    async with serving(
        tmp_path, "survey", *far, "sim.camera.rate_hz=1", "sim.home_deg=[10, 10.1]", NO_ICE
    ) as field:
        assert "mission.area_deg" in (await field.fly()).problem
        await field.ready()


@in_virtual_time
async def test_with_no_gps_the_height_stays_through_a_long_standby(tmp_path):
    by_pad = "vehicle.driver=mavlink", "navigation.mode=pad", "sim.camera.rate_hz=5"
    async with serving(tmp_path, "hold", *by_pad, BY_OPERATOR) as field:
        await field.ready()
        await asyncio.sleep(20)
        assert abs(field.service.daemon.bus.latest(topics.POSITION).position_ned[2]) < 0.3


@in_virtual_time
async def test_the_wrong_aircraft_is_waited_out(tmp_path):
    async with serving(tmp_path, "waypoints", *HOP, BY_OPERATOR) as field:
        reports = field.aircraft.autopilot._reports
        own, reports._type = reports._type, 1  # a plane's
        await until(lambda: field.service.problem, 10)
        assert "needs a multirotor" in field.service.problem
        reports._type = own
        ended = await field.fly()
    assert ended.summary["outcome"] == "completed" and field.folders() == [ended.folder]


@in_virtual_time
async def test_what_was_chosen_on_the_page_outlasts_flights_and_restarts_but_not_an_edit(tmp_path):
    green = BlobSettings(hue_deg=(90, 150))
    async with serving(tmp_path, "waypoints", *HOP, BY_OPERATOR) as field:
        await field.ready()
        field.service.daemon.choose_mission(ELSEWHERE)
        field.service.daemon.bus.publish(topics.COLOUR, Colour(now(), green))
        await field.fly()
        await field.ready()
        assert field.service.daemon.config.mission.points_m == ((0, 6, 3),)

    async def restarted(*overrides):
        async with serving(tmp_path, "waypoints", *HOP, *overrides) as field:
            await until(lambda: field.said)
            config = field.service.daemon.config
        return config.mission.points_m[0], config.blobs == green, config.start

    assert await restarted("mission.start=handover") == ((0, 6, 3), True, "handover")
    stored = tmp_path / "state/choices.json"
    chosen = stored.read_text()
    for edit in ("limits.distance_m=5.5", "mission.speed_m_s=1"):
        stored.write_text(chosen)
        assert await restarted(BY_OPERATOR, edit) == ((4, 0, 3), True, "operator")
        assert await restarted(BY_OPERATOR) == ((4, 0, 3), True, "operator")  # with the edit undone
    stored.write_text('{"format_version": 1, "tables": {"mis')
    assert await restarted(BY_OPERATOR) == ((4, 0, 3), False, "operator")


@in_virtual_time
async def test_what_was_chosen_in_the_simulator_never_reaches_the_aircraft(tmp_path):
    path = find_scenario("waypoints")
    simulated = load_config(path, HOP, simulated=True)
    choices = Choices.for_config(simulated, path)
    choices.choose(revised_config(simulated, mission=ELSEWHERE).mission)
    await choices.close()
    for config, point in (
        (simulated, (0, 6, 3)),
        (load_config(path, [*HOP, "vehicle.url=/dev/none"]), (4, 0, 3)),
    ):
        choices = Choices.for_config(config, path)
        assert choices.next_config().mission.points_m == (point,)
        await choices.close()


@in_virtual_time
async def test_a_survey_can_be_chosen_again_after_a_mission_that_needs_no_camera(tmp_path):
    async with serving(tmp_path, "survey", *SMALL_SURVEY, BY_OPERATOR, HOP[2]) as field:
        await field.ready()
        survey = field.service.daemon.config.mission.model_dump()
        field.service.daemon.choose_mission(ELSEWHERE)
        await field.fly()
        await field.ready()
        field.service.daemon.choose_mission(survey)
        field.service.daemon.supervisor.command("start")
        await until(lambda: field.said.state is State.MISSION, 60)
        await asyncio.sleep(2)
        field.service.daemon._tasks["camera"].cancel()
        summary = (await field.landed()).summary
    assert summary["mission"] == "survey" and summary["coverage"] > 0
    assert summary["events"][0]["name"] == "camera_lost"


@in_virtual_time
async def test_a_survey_cut_short_is_finished_by_the_next_flight_even_after_a_restart(tmp_path):
    strip = {"kind": "survey", "area_m": [[0, -5], [50, -5], [50, 5], [0, 5]]}
    scene = (*STRIP, BY_OPERATOR, "map.mosaic=false", "recording.runs_budget_mb=1", HOP[2])
    async with serving(tmp_path, "survey", *scene) as field:
        await field.ready()
        field.service.daemon.choose_mission(strip | {"speed_m_s": 4})
        field.service.daemon.supervisor.command("start")
        await until(lambda: field.service.daemon.bus.latest(topics.ROUTE), 100)
        await asyncio.sleep(4)
        field.inject("battery", remaining=0.2)
        first = await field.landed()
        recorded = (first.folder / "flight.mcap").stat().st_size
        await field.restart()
        field.aircraft.airframe.level = 16 + 12j
        field.change_battery()
        await asyncio.sleep(5)
        second = await field.fly()
        assert (first.folder / "flight.mcap").stat().st_size < recorded / 2  # the budget has had its frames

        scene = field.rig._camera.scene
        before, after = (scene.score_folder(ended.folder, scene.area) for ended in (first, second))
        assert field.ended == ["aborted", "completed"] and second.summary["continues"] == first.folder.name
        assert before["missed"] and (after["missed"], after["false"]) == (0, 0) and second.summary["trusted"]
        assert [run.folder for run in field.service.flights.past()] == [second.folder, first.folder]

        shutil.rmtree(first.folder)  # copied off, at the end of the day
        await field.restart()
        await field.ready()
        mission = field.service.daemon.config.mission
    assert (mission.speed_m_s, mission.continue_from) == (4, None)


def usage():
    gc.collect()
    resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6
    handles = len(list(Path("/proc/self/fd").iterdir()))
    return np.array(
        [sys.getallocatedblocks(), resident_mb, len(asyncio.all_tasks()), handles, threading.active_count()]
    )


SMALL_SURVEY = "mission.area_m=[[2, 0], [8, 0], [8, 6], [2, 6]]", "mission.height_m=6", "sim.camera.rate_hz=2"
SMALL_SURVEY += ("sim.ice={floes=2, sheets=0, smallest_m2=0.3, largest_m2=1}",)


@pytest.mark.parametrize(
    ("scenario", "overrides", "flights"),
    [
        ("waypoints", HOP, 5),
        pytest.param("survey", (*SMALL_SURVEY, HOP[2]), 50, marks=pytest.mark.sweep),
    ],
)
@in_virtual_time
async def test_nothing_grows_from_flight_to_flight(tmp_path, monkeypatch, scenario, overrides, flights):
    monkeypatch.setattr("logging.root.manager.disable", 50)  # pytest would keep every line
    usages = []
    async with serving(tmp_path, scenario, *overrides, BY_OPERATOR) as field:
        for number in range(flights):
            await field.fly()
            if number % 5 == 1:
                field.change_battery()
                await asyncio.sleep(3)
            await field.ready()
            await asyncio.sleep(5)
            usages.append(usage())
    print(np.round(usages[:: max(flights // 10, 1)]).tolist(), usages[-1].tolist())
    warm = np.array(usages[flights // 3 :])
    (blocks, resident_mb, *counts), half = warm.T, len(warm) // 2
    assert field.ended == ["completed"] * flights and len(field.folders()) == flights
    assert (
        blocks[half:].min() - blocks[:half].min() < 1500
        and resident_mb[half:].min() - resident_mb[:half].max() < 5
    )
    assert all(count[half:].min() <= count[:half].min() for count in counts)


def get(port, route):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}/api/{route}") as reply:
            return json.load(reply)
    except OSError:
        return {}


def test_the_process_keeps_its_link_through_a_bad_standby_and_a_stop_in_standby_exits_0(tmp_path):
    page, config = free_port(), tmp_path / "flightd.toml"
    config.write_bytes(written := find_scenario("waypoints").read_bytes())
    with socket.create_server(("127.0.0.1", 0)) as autopilot:
        autopilot.settimeout(60)
        places = (
            f"--set=vehicle.url=tcp:127.0.0.1:{autopilot.getsockname()[1]}",
            f"--set=web.bind=127.0.0.1:{page}",
        )
        with subprocess.Popen([*FLIGHTD, "serve", config, "--out", tmp_path / "runs", *places]) as process:
            try:
                link, _ = autopilot.accept()
                wait_until(lambda: get(page, "status"), 30)
                first = get(page, "status")["flight"]

                def refused():
                    link.sendall(packed(heartbeat(kind=1)))
                    return "needs a multirotor" in get(page, "status")["waiting_for"]

                wait_until(refused, 30)
                wait_until(lambda: get(page, "status")["flight"] != first, 60)
                autopilot.settimeout(0.5)
                with pytest.raises(TimeoutError):
                    autopilot.accept()
                assert get(page, "status")["state"] == "standby"
                process.send_signal(signal.SIGTERM)
                assert process.wait(30) == 0
            finally:
                process.kill()
    assert list((tmp_path / "runs").iterdir()) == [] and config.read_bytes() == written
