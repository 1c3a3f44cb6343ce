"""`chase` by appearance. Every frame is rendered, so all but one short flight are in the sweep."""

import asyncio
import json

import pytest

from flightd import topics
from flightd.bus import Bus
from flightd.config import load_config
from flightd.daemon import Daemon
from flightd.missions.chase import Chase
from flightd.recorder import Recording
from flightd.replay import replay
from flightd.sim import virtual_time
from flightd.sim.rig import Rig, find_scenario
from flightd.topics import Pick
from tests.support.tools import flightd, in_virtual_time, until
from vision._objects import Found

# Two people stand 8 and 13 m away, until the nearer walks off.
NEAR = (
    "sim.crowd={companions=0, strollers=0, trees=0}",
    "sim.runner={position_m=[8,0], speed_m_s=1.5, waits_s=4, decoys=0, hidden_s=0}",
    "mission={kind='chase', start='auto', find='pick', subject_m=[8,0], height_m=7, duration_s=4}",
    "sim.camera.rate_hz=8",
)


def fly(folder, *overrides, meanwhile):
    """Until the aircraft turns for home. Returns the score, and what was asked and answered."""
    config = load_config(find_scenario("chase-person"), [*NEAR, *overrides], simulated=True)

    async def run():
        rig = Rig(config, sockets=False)
        daemon = Daemon(config, rig.hardware, folder)
        said = daemon.bus.subscribe(topics.QUESTION, topics.PICK_ANSWER, size=100)

        async def watch():
            await meanwhile(rig, daemon)
            await until(lambda: daemon.supervisor.state == "return", 90)
            daemon.supervisor.shut_down()

        watching = asyncio.ensure_future(watch())
        _, score = await rig.fly(daemon, folder)
        await watching
        return score, [message for _, message in said.drain()]

    return virtual_time.run(run())


def subjects(path):
    return [json.loads(data) for name, data in Recording(path).raw_messages() if name == topics.SUBJECT.name]


def test_it_asks_for_a_box_follows_what_is_in_it_and_replays(tmp_path):
    async def slip(rig, daemon):
        await until(lambda: daemon.bus.latest(topics.QUESTION), 60)
        daemon.bus.publish(topics.PICK, Pick(daemon.bus.latest(topics.FRAME).t, (9, 9), (8, 8, 2, 2)))

    score, (asked, refused, taken, over) = fly(tmp_path, meanwhile=slip)
    assert "Draw a box" in asked.text and over.text is None
    assert not refused.taken and "at least" in refused.text and taken.taken
    assert score["on_subject"] > 0.9 and score["identity_switches"] == 0

    (again := tmp_path / "again").mkdir()
    replay(tmp_path / "flight.mcap", again)
    last = subjects(tmp_path / "flight.mcap")[-1]
    replayed = min(subjects(again / "flight.mcap"), key=lambda state: abs(state["t"] - last["t"]))
    assert replayed["source"] == "vision"
    assert replayed["position_ned"] == pytest.approx(last["position_ned"], abs=0.5)


def test_it_says_so_when_a_pick_is_lost_before_it_has_a_track(tmp_path):
    async def vanish(rig, daemon):
        await until(lambda: daemon.bus.latest(topics.PICK_ANSWER), 60)
        rig._camera.scene._vanished = lambda t: True
        await asyncio.sleep(2.5)
        assert "lost at once" in daemon.bus.latest(topics.PHASE).text

    fly(
        tmp_path, "tracker.confirm_frames=8", "mission.search_s=8", "recording.frames=false", meanwhile=vanish
    )


def test_it_starts_on_the_nearest_that_a_detector_finds(tmp_path, monkeypatch):
    class Finder:
        def __init__(self, settings):
            self.find = lambda bgr: boxes()

    async def stand_in(rig, daemon):
        nonlocal boxes
        camera, scene = rig._camera, rig._camera.scene

        def boxes():
            truth = camera.taken[daemon.bus.latest(topics.FRAME).sequence]
            view, places = camera.lens.view(truth), (11 + 2j, scene.places(truth.t)[0])
            corners = (scene._people[0].box(view, place).tolist() for place in places)
            return [Found("person", 0.9, (x, y, right - x, bottom - y)) for x, y, right, bottom in corners]

    boxes = list
    for user in ("flightd.missions.chase._mission", "flightd.config._checks"):
        monkeypatch.setattr(f"{user}.ObjectFinder", Finder)
    detector = (
        "detector={model='any.onnx', classes=['person']}",
        "mission.find=auto",
        "recording.frames=false",
    )
    score, (taken,) = fly(tmp_path, *detector, meanwhile=stand_in)
    assert taken.taken and score["on_subject"] > 0.9


@pytest.mark.parametrize(("least_m", "north_m"), [(5, 13), (6, 0)])
def test_while_it_asks_it_closes_on_the_hint_only_if_high_enough_to_pass_over_people(
    tmp_path, least_m, north_m
):
    async def wait(rig, daemon):
        await until(lambda: daemon.bus.latest(topics.QUESTION), 60)
        await asyncio.sleep(10)
        assert daemon.bus.latest(topics.POSITION).position_ned[0] == pytest.approx(north_m, abs=3)

    asking = "mission={kind='chase', start='auto', find='pick', subject_m=[20,0], height_m=7, search_s=11}"
    slow = f"mission.min_distance_m={least_m}", "tracker.speed_m_s=1", "sim.camera.rate_hz=2"
    fly(tmp_path, asking, *slow, "sim.crowd.operator=false", "recording.frames=false", meanwhile=wait)


@in_virtual_time
async def test_a_config_that_names_no_colour_chases_the_default_one(tmp_path):
    config = load_config(find_scenario("chase"), ["blobs={}"], simulated=True)
    assert Chase(config, Bus(), tmp_path)._by_colour()


@pytest.mark.parametrize(
    ("mistake", "words"),
    [("mission.find=detector", "detector.classes"), ("tracker.model=nowhere", "tracker.model")],
)
def test_what_cannot_work_is_refused_on_the_ground(tmp_path, mistake, words):
    done = flightd("sim", "chase-person", "--set", mistake, "--out", tmp_path / "run")
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
