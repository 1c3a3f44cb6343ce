"""Several whole daemons: in one simulation, and as processes on real Zenoh."""

import asyncio
import contextlib
import json
import math
import subprocess
import time
from dataclasses import asdict, replace

import pytest
from rosbags.highlevel import AnyReader

from flightd import topics
from flightd._tools.export import export
from flightd.replay import replay
from flightd.sim._mesh import Mesh
from flightd.sim.rig import Rig, find_scenario
from flightd.topics import State
from tests.drivers.test_ros2 import twist_bytes
from tests.support.campaign import BRISK, SMALL_FLEET, flown
from tests.support.tools import FLIGHTD, ROOT, flightd, free_port, json_lines, read_json, until

SMALL = *SMALL_FLEET, "sim.camera.rate_hz=4"


def assert_perfect(score):
    assert (score["missed"], score["false"], score["safety_violations"]) == (0, 0, 0), score
    assert score["maps_agree"] and score["coverage"] >= 0.995 and score["min_separation_m"] >= 3, score


def objects(folder):
    return [feature["properties"] for feature in read_json(folder / "map.geojson")["features"]]


def test_a_partition_heals_and_the_lanes_of_one_that_dies_are_flown(tmp_path):
    """Only charlie hears bravo's last map, so alpha gets it at second hand."""
    faults = "{at_s=5, kind='fleet_outage', for_s=35, aircraft='alpha'}, "
    faults += "{at_s=27, kind='computer_dies', aircraft='bravo'}"
    wider = (
        "mission.area_deg=[[78.24605, 15.4631], [78.2465, 15.4631], [78.2465, 15.4675], [78.24605, 15.4675]]"
    )
    summary, score = flown(tmp_path, "survey-fleet", *SMALL, wider, f"sim.faults=[{faults}]")
    assert_perfect(score)
    assert score["outcomes"] == {"alpha": "completed", "bravo": "killed", "charlie": "completed"}
    assert summary["mapped_by"] == ["alpha", "bravo", "charlie"]
    assert len(objects(tmp_path / "charlie/own")) < len(objects(tmp_path))

    (again := tmp_path / "replayed").mkdir()
    assert replay(tmp_path / "flight.mcap", again)["objects"] == summary["objects"]


def test_a_peer_that_lies_holds_nobody_for_long(tmp_path, monkeypatch):
    """It claims to be just ahead, always at work, and to have mapped nonsense."""

    monkeypatch.setattr("flightd.missions.survey._give_way._PATIENCE_S", 4.0)
    monkeypatch.setattr("flightd.missions.survey.fleet._STALLED_S", 6.0)

    async def lie(rig, daemon):
        node, sent = rig.hardware.network, daemon.bus.subscribe(topics.MAP_SENT, size=1)
        part, began = await sent.get(), asyncio.get_running_loop().time()
        crossed = ((0, 0, 9000, 9000, 0, 9000, 9000, 0),)
        part = replace(part, aircraft="bravo", final=False, seen=(crossed, ((1,),), ()), whole=(crossed,))
        while daemon.supervisor.state is not State.FINISHED:
            await asyncio.sleep(0.5)
            own, origin = daemon.bus.latest(topics.POSITION), daemon.bus.latest(topics.ORIGIN)
            if own and origin:
                motion = {
                    "origin_deg": [origin.lat_deg, origin.lon_deg],
                    "height_m": 12,
                    "yaw": 0,
                    "velocity_ned": [0, 0, 0],
                }
                motion["position_ne"] = own.position_ned[0] + 2, own.position_ned[1]
                said = {"state": "mission", "battery": 1, "motion": motion, "echo": None}
                for topic, message in (("presence", said), ("map", asdict(part))):
                    sent_s = asyncio.get_running_loop().time() - began
                    envelope = {"run": 1, "sent_s": sent_s, "age_s": 0, "message": message}
                    node.deliver(f"flightd/bravo/{topic}", json.dumps(envelope).encode())

    pair = 'fleet.aircraft=["alpha", "bravo"]', "mission.linger_s=0", "sim.camera.rate_hz=3"
    summary, score = flown(tmp_path, "survey-fleet", *SMALL, *pair, meanwhile=lie, rig=on_its_own)
    assert (score["outcome"], score["missed"], score["false"]) == ("completed", 0, 0)
    assert summary["gave_way_s"] == {"bravo": 4.0} and [e["name"] for e in summary["events"]] == [
        "mission_complete"
    ]


def on_its_own(config, sockets):
    return Rig(config, sockets=sockets, network=Mesh(config.sim).node(config.fleet.name))


@pytest.mark.parametrize("firmware", ["ardupilot", "px4"])
def test_cmd_vel_flies_in_its_frame_within_the_limits_and_the_fence_and_makes_a_bag(tmp_path, firmware):
    async def drive(rig, daemon):
        async def send(linear, seconds, frame=None, age_s=0.0):
            for _ in range(10 * seconds):
                cdr = twist_bytes(linear, frame=frame, unix_s=time.time() - age_s)
                rig.hardware.network.deliver("solo/cmd_vel", cdr)
                await asyncio.sleep(0.1)
            return daemon.bus.latest(topics.POSITION)

        await until(lambda: daemon.bus.latest(topics.PHASE))
        an_hour_old = await send((0.0, 2.0, 0.0), 2, "solo/odom", 3600)
        assert an_hour_old.velocity_ned[:2] == pytest.approx((0, 0), abs=0.4)
        to_its_right = await send((0.0, -2.0, 0.0), 4)  # it faces west
        assert to_its_right.velocity_ned[:2] == pytest.approx((2, 0), abs=0.4)
        northwards = await send((0.0, 1e6, 0.0), 12, "solo/odom", 0.1)
        assert 12 < northwards.position_ned[0] < 20  # the barn
        await send((math.nan, 0.0, 0.0), 1)

    mission = (
        'mission={kind="cmd_vel", start="auto", height_m=8, idle_s=2}',
        "fleet.name=solo",
        "sim.heading_deg=-90",
        f"sim.firmware={firmware}",
    )
    summary, score = flown(tmp_path, "waypoints", *mission, BRISK, meanwhile=drive, rig=on_its_own)
    assert {"setpoint_limited", "setpoint_invalid"} < {event["name"] for event in summary["events"]}
    assert (score["safety_violations"], score["fence_breaches"]) == (0, 0)

    export(tmp_path / "flight.mcap", "rosbag2", tmp_path / "bag")
    with AnyReader([tmp_path / "bag"]) as bag:
        assert set(bag.topics) == {
            "/tf",
            *(f"/solo/{name}" for name in ("pose", "odom", "gps/fix", "battery")),
        }
        messages = [(topic.topic, bag.deserialize(data, topic.msgtype)) for topic, _, data in bag.messages()]
        assert len(messages) == bag.message_count and bag.duration / 1e9 == pytest.approx(
            summary["duration_s"], abs=2
        )
    places = [message.pose.position for topic, message in messages if topic == "/solo/pose"]
    assert 12 < max(place.y for place in places) < 20 and max(place.z for place in places) > 7


def test_three_processes_on_real_zenoh_and_one_is_killed(tmp_path):
    endpoints = {name: f"tcp/127.0.0.1:{free_port()}" for name in ("alpha", "bravo", "charlie")}
    low = (
        "mission.height_m=8",
        "mission.layer_m=3",
        "sim.ice={floes=10, largest_m2=4, sheets=0}",
        "web.bind=off",
        "mission.linger_s=5",
    )
    area = (
        "mission.area_deg=[[78.24603, 15.4647], [78.24622, 15.4647], [78.24622, 15.466], [78.24603, 15.466]]"
    )

    def wait_for(name, words):
        log = tmp_path / name / "flightd.log"
        while not (log.exists() and words in log.read_text()):
            assert daemons[name].poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)

    with contextlib.ExitStack() as stack:
        daemons, deadline = {}, time.monotonic() + 240
        for name, own in endpoints.items():
            others = [endpoint for endpoint in endpoints.values() if endpoint != own]
            keys = (
                *SMALL,
                *low,
                area,
                f"fleet.name={name}",
                f"fleet.listen={[own]}",
                f"fleet.connect={others}",
            )
            command = [*FLIGHTD, "run", find_scenario("survey-fleet"), "--out", tmp_path / name]
            daemons[name] = stack.enter_context(
                subprocess.Popen([*command, *(f"--set={key}" for key in keys)], cwd=ROOT)
            )
            stack.callback(daemons[name].kill)
        for name, words in (
            ("alpha", "bravo is heard"),
            ("charlie", "bravo is heard"),
            ("bravo", "Surveying"),
        ):
            wait_for(name, words)
        daemons["bravo"].kill()
        for name in ("alpha", "charlie"):
            wait_for(name, "bravo is no longer heard")
            wait_for(name, "Returning to land")
        for name in ("alpha", "charlie"):  # each stays until it has the other's adjusted map
            daemons[name].wait(120)

    for name in ("alpha", "charlie"):
        summary, score = (read_json(tmp_path / name / file) for file in ("summary.json", "score.json"))
        assert {event["name"] for event in summary["events"]} & {
            "mission_complete",
            "mission_failed",
            "task_died",
        } == {"mission_complete"}
        assert summary["coverage"] >= 0.995 and (score["missed"], score["false"]) == (0, 0), score
    for ours, theirs in zip(objects(tmp_path / "alpha"), objects(tmp_path / "charlie"), strict=True):
        assert (ours["lat"], ours["lon"]) == pytest.approx((theirs["lat"], theirs["lon"]), abs=1e-7)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scenario", ["survey-fleet", "survey-fleet-dropout"])
def test_the_built_in_scenarios(tmp_path, scenario, seed):
    (score,) = json_lines(flightd("sim", scenario, "--seed", seed, "--out", tmp_path).stdout)
    print(score)
    assert_perfect(score)
    assert scenario.endswith("dropout") or score["speedup"] >= 2.4
