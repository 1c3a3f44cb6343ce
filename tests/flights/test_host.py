"""Trouble with the computers: slow, late, restarted, or wrong about the date."""

import asyncio
import gc
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from flightd import topics
from flightd._devices import make_vehicle
from flightd.config import load_config
from flightd.daemon import Daemon, Hardware
from flightd.missions.survey.mission import Survey
from flightd.recorder import Recording
from flightd.recorder._files import new_run_folder
from flightd.sim import virtual_time
from flightd.sim._ardupilot.aircraft import Arducopter
from flightd.sim._stage import Stage
from flightd.sim.settings import Fault
from flightd.supervisor import LaunchRecord
from flightd.topics import State
from tests.support.campaign import BRISK, DEMO, flown
from tests.support.card import BlankCamera, Card, actions, card
from tests.support.tools import in_virtual_time, now, running, until


@in_virtual_time
async def test_slow_vision_leaves_fast_telemetry_fresh_and_no_queue_growing(tmp_path, monkeypatch):
    def slowly(image, settings):
        virtual_time.block(loop, 0.2)
        return []

    loop = asyncio.get_running_loop()
    monkeypatch.setattr("flightd._perception.blobs.find_blobs", slowly)
    monkeypatch.setattr(Arducopter, "step_s", 0.01)
    fast = (
        "vehicle.attitude_hz=100",
        "vehicle.position_hz=100",
        "sim.radio={baud=921600, loss=0, corruption=0}",
    )
    async with card(tmp_path, *fast) as flight:
        await flight.mid_lane()
        bus, began = flight.daemon.bus, now()
        heard = bus.subscribe(topics.POSITION, size=10_000)
        recorded = bus._subscriptions[topics.TEXT]
        for _ in range(100):
            await asyncio.sleep(0.05)
            assert bus.age(topics.POSITION, now()) < 0.07 and bus.age(topics.DETECTIONS, now()) < 0.7
            queues = [q for q in bus._subscriptions[topics.POSITION] if q is not heard and q not in recorded]
            assert queues and all(len(queue._queue) < 20 for queue in queues)
        assert len(heard.drain()) > 95 * (now() - began)
        assert not any(queue.dropped for queue in (*queues, *recorded))


@in_virtual_time
async def test_an_autopilot_that_boots_two_minutes_late_is_waited_for(tmp_path):
    flight = Card(tmp_path, ["sim.booted_s=0"])
    flight.start_daemon()
    flight.link._transmit, transmit = lambda data: None, flight.link._transmit
    await asyncio.sleep(120)
    assert "silent" in flight.waiting_for
    flight.link._transmit = transmit
    async with running(flight.aircraft.run()):
        await flight.reach(State.MISSION)
        flight.supervisor.shut_down()
        assert actions(await flight.summary()) == [("shutdown", "return")]


@in_virtual_time
async def test_after_a_reboot_that_keeps_it_flying_the_mission_never_resumes(tmp_path):
    """A watchdog's reset can bring an autopilot back armed, in the mode that it was in."""
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject("reboot")
        flight.copter.armed, flight.copter.landed, flight.copter.mode = True, False, "GUIDED"
        flight.copter._target_at = -10.0
        await flight.reach(State.RELEASED, within_s=5)
        released = now()
        await until(lambda: flight.copter.has_position)
        for mode in ("LOITER", "GUIDED"):
            flight.inject("mode", mode=mode)
            await asyncio.sleep(3)
        assert flight.supervisor.state is State.RELEASED and not flight.steering(released + 0.06)
        flight.supervisor.shut_down()
        assert ("autopilot_rebooted", "release") in actions(await flight.summary())


def test_steps_of_the_wall_clock_change_no_command(tmp_path):
    def commands(name, *overrides):
        (folder := tmp_path / name).mkdir()
        flown(
            folder, "waypoints", "mission.points_m=[[8, 0, 7]]", "sim.camera.rate_hz=0.5", BRISK, *overrides
        )
        messages = Recording(folder / "flight.mcap").messages()
        return [fields for topic, fields in messages if topic == "vehicle/bytes" and fields["outgoing"]]

    steps = "sim.faults=[{at_s=5, kind='clock_jump', jump_s=3.2e7}, {at_s=12, kind='clock_jump'}]"
    assert len(steady := commands("steady")) > 200 and commands("stepped", steps) == steady


def test_an_hour_that_comes_twice_overwrites_no_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noon, folders = datetime(2027, 1, 1, 12, tzinfo=UTC), []
    for hours in (0, 1, 0):
        with mock.patch(
            "flightd.recorder._files.datetime",
            mock.Mock(now=lambda zone, hours=hours: noon + timedelta(hours=hours)),
        ):
            folders.append(new_run_folder(None))
    assert len(set(folders)) == 3


@pytest.mark.parametrize(("kind", "words"), [("camera_freeze", "frozen"), ("camera_blackout", "dark")])
def test_a_camera_that_delivers_but_does_not_see_counts_as_lost(tmp_path, kind, words):
    faults = f"sim.faults=[{{at_s=9, kind='{kind}', for_s=3}}]"
    summary, _ = flown(tmp_path, DEMO, faults, "sim.camera.rate_hz=3", "sim.time_limit_s=13")
    assert actions(summary)[:2] == [("camera_lost", "hold"), ("camera_lost", "clear")]
    assert words in summary["events"][0]["detail"]


def test_a_driver_that_hangs_is_restarted_to_bring_the_aircraft_home(tmp_path):
    faults = "sim.faults=[{at_s=10, kind='task_hangs', task='vehicle'}]"
    summary, score = flown(tmp_path, "waypoints", faults, "sim.camera.rate_hz=0.5", BRISK)
    assert (
        ("task_died", "return") in actions(summary)
        and score["safety_violations"] == 0
        and summary["duration_s"] < 70
    )


def test_motion_capture_that_freezes_counts_as_none(tmp_path):
    faults = "sim.faults=[{at_s=6, kind='mocap_freeze'}]", "sim.camera.rate_hz=2"
    still = 'mission={kind="teleop", start="auto", height_m=1}', "gamepad={}"
    assert ("position_lost", "land") in actions(flown(tmp_path, "survey-lab", *faults, *still)[0])


@pytest.mark.parametrize("minutes", [2.5, pytest.param(240, marks=pytest.mark.sweep)])
@in_virtual_time
async def test_nothing_grows_in_a_long_flight(tmp_path, monkeypatch, minutes):
    """A survey flown round and round, with a cut link, a takeover and a blind camera every minute."""

    async def round_and_round(self, flight):
        self.begin(flight.launch_ned, flight.airspace)
        await flight.take_off(12)
        while True:
            await flight.follow(self._plan.route, 5)

    async def trouble():
        while True:
            for kind in ("link_outage", "takeover"):
                await asyncio.sleep(20)
                stage.aircraft.inject(Fault(at_s=0, kind=kind, for_s=3))
            await asyncio.sleep(18)
            camera.dark = True
            await asyncio.sleep(2)
            camera.dark = False

    def usage():
        gc.collect()
        resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6
        return np.array(
            [
                sys.getallocatedblocks(),
                resident_mb,
                len(asyncio.all_tasks()),
                len(list(Path("/proc/self/fd").iterdir())),
            ]
        )

    monkeypatch.setattr(Survey, "fly", round_and_round)
    monkeypatch.setattr("logging.root.manager.disable", 50)  # pytest would keep every line
    config = load_config(
        Path(DEMO), ["map.cell_m=0.2", "recording.frames=false", "sim.parameters={BATT_CAPACITY=1e9}"]
    )
    stage, camera = Stage(config, None, lambda truth: None, serving=True), BlankCamera()
    daemon = Daemon(
        config, Hardware(make_vehicle(stage.config, stage.open_direct), camera, LaunchRecord()), tmp_path
    )
    async with running(*stage.jobs(), daemon.run(), trouble()):
        await asyncio.sleep(15 * minutes + 70)  # the map keeps most of its frames on the first lap
        early = usage()
        await asyncio.sleep(45 * minutes)
        blocks, resident_mb, tasks, handles = usage() - early
        assert daemon.supervisor.state is State.MISSION
    print(f"{early}, and then more: {blocks} blocks, {resident_mb:.1f} MB, {tasks} tasks, {handles} handles")
    assert blocks < 5000 and resident_mb < 10 and tasks <= 0 and handles <= 0
