import asyncio
import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.inputs import InputError
from estimation.state import Attitude, Battery, Frame, Home, Origin, Position
from flightd import topics
from flightd.bus import Bus
from flightd.config import load_config
from flightd.fleet.bridge import Bridge
from flightd.sim import virtual_time
from flightd.sim._mesh import Mesh
from flightd.sim._world import Site
from flightd.sim.rig import find_scenario, make_rig
from tests.drivers.test_ros2 import ROS, twist_bytes
from tests.support.planes import needs_jsbsim
from tests.support.ros import PUBLISHED
from tests.support.tools import ROOT, in_virtual_time, now, running

SCENARIO = find_scenario("survey-fleet")
STEADY = "sim.fleet={latency_s=0.1, jitter_s=0, loss=0}"
CONFIG = load_config(SCENARIO, [STEADY])


class Member:
    def __init__(self, mesh, name, *overrides):
        config = (
            load_config(SCENARIO, [f"fleet.name={name}", *overrides])
            if overrides or name != "alpha"
            else CONFIG
        )
        self.bus, self.orders, self.node = Bus(), [], mesh.node(name)
        self.bridge = Bridge(self.bus, config, self.node, self.orders.append)

    @property
    def fleet(self):
        return self.bus.latest(topics.FLEET)

    async def stand(self, origin_deg, position_ned):
        self.bus.publish(topics.ORIGIN, Origin(0.0, *origin_deg, 0.0))
        self.bus.publish(topics.HOME, Home(0.0, (0.0, 0.0, 1.0)))
        while True:
            self.bus.publish(topics.ATTITUDE, Attitude(now(), (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
            self.bus.publish(topics.POSITION, Position(now(), position_ned, (0.0, 0.0, 0.0)))
            self.bus.publish(
                topics.BATTERY, Battery(now(), now(), 0.5)
            )  # its voltage says when it was measured
            self.bus.publish(topics.FRAME, Frame(now(), 0, np.zeros((36, 64, 3), np.uint8)))
            await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def alone(*overrides):
    alpha = Member(Mesh(CONFIG.sim), "alpha", *overrides)
    async with running(alpha.bridge.run(), alpha.stand((60.0, 10.0), (0.0, 0.0, 0.0))):
        await asyncio.sleep(0.01)
        yield alpha


def presence(sent_s, run=1.0, **motion):
    place = {
        "origin_deg": [60, 10],
        "position_ne": [1, 2],
        "height_m": 3,
        "velocity_ned": [0, 0, 0],
        "yaw": 0,
    }
    message = {"state": "mission", "battery": None, "motion": place | motion, "echo": None}
    return json.dumps({"run": run, "sent_s": sent_s, "age_s": 0, "message": message}).encode()


@in_virtual_time
async def test_a_peer_appears_in_our_frame_and_its_topics_on_our_clock_at_their_rate():
    mesh, chosen = Mesh(CONFIG.sim), 'fleet.topics={"vehicle/battery"=2}'
    alpha, site = Member(mesh, "alpha", chosen), Site(60.0, 10.0)
    async with running(alpha.bridge.run(), alpha.stand((60.0, 10.0), (0.0, 0.0, 0.0))):
        await asyncio.sleep(7.3)
        bravo = Member(mesh, "bravo", chosen)
        async with running(bravo.bridge.run(), bravo.stand(site.to_degrees(100.0, 50.0), (1.0, 2.0, -20.0))):
            await asyncio.sleep(3)
            heard = alpha.bus.subscribe(topics.PEER_MESSAGE, size=1000)
            await asyncio.sleep(10)
            (peer,) = alpha.fleet.peers
            assert (peer.name, peer.lost, peer.battery) == ("bravo", False, 0.5)
            assert peer.position_ned == pytest.approx((101, 52, -20), abs=0.3)
        await asyncio.sleep(6)
        assert alpha.fleet.peers[0].lost
    messages = [message for _, message in heard.drain()]
    assert 19 <= len(messages) <= 21
    for message in messages:
        assert message.t == pytest.approx(json.loads(message.fields)["voltage_v"], abs=0.002)


@in_virtual_time
async def test_a_backlog_keeps_its_age_and_a_restart_does_not():
    async with alone() as alpha:
        alpha.node.deliver("flightd/bravo/presence", presence(100))
        await asyncio.sleep(20)
        for sent_s in range(101, 110):
            alpha.node.deliver("flightd/bravo/presence", presence(sent_s))
        await asyncio.sleep(0.3)
        assert alpha.fleet.peers[0].lost
        alpha.node.deliver("flightd/bravo/presence", presence(108.5, run=2.0))
        await asyncio.sleep(0.3)
        assert not alpha.fleet.peers[0].lost


@pytest.mark.parametrize(("allowed", "obeyed"), [("[]", []), ('["hold", "land"]', ["hold", "land"])])
@in_virtual_time
async def test_a_peer_gives_only_the_orders_that_the_config_allows(allowed, obeyed):
    async with alone(f"fleet.commands={allowed}") as alpha:
        for order in ("start", "hold", "resume", "return", "land", ["land"], None):
            alpha.node.deliver("flightd/alpha/command", json.dumps({"command": order}).encode())
        alpha.node.deliver("alpha/cmd_vel", twist_bytes((1.0, 0.0, 0.0)))
    assert alpha.orders == obeyed and alpha.bus.latest(topics.CMD_VEL) is None


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"[" * 100_000,
        b" " * 1_000_001,
        presence(1, yaw=float("nan")),
        presence(1e300),
        presence(1, height_m=1e99),
    ],
    ids=range(6),
)
@in_virtual_time
async def test_a_lie_that_can_be_told_is_refused(payload):
    async with alone() as alpha:
        alpha.node.deliver("flightd/bravo/presence", payload)
        await asyncio.sleep(0.3)
    assert (alpha.fleet.peers, alpha.fleet.refused) == ((), 1)


@given(st.integers(0, len(presence(1))), st.binary(max_size=4), st.sampled_from(["presence", "map"]))
def test_after_any_damage_the_next_message_is_heard(at, damage, topic):
    async def hear():
        async with alone() as alpha:
            alpha.node.deliver(f"flightd/bravo/{topic}", presence(1)[:at] + damage + presence(1)[at + 1 :])
            await asyncio.sleep(0.3)
            alpha.node.deliver("flightd/bravo/presence", presence(1.3, run=7.5))
            await asyncio.sleep(0.3)
            return alpha.fleet.peers[0].position_ned

    assert virtual_time.run(hear()) == pytest.approx((1, 2, -2))


@in_virtual_time
async def test_one_that_floods_is_cut_to_its_share_and_the_others_are_heard():
    async with alone() as alpha:
        for _ in range(5000):
            alpha.node.deliver("flightd/bravo/presence", presence(1))
        alpha.node.deliver("flightd/charlie/presence", presence(1))
        await asyncio.sleep(0.3)
    assert alpha.fleet.refused == 3000 and len(alpha.fleet.peers) == 2


@in_virtual_time
async def test_ros_gets_its_topics_at_their_rates():
    mesh, heard = Mesh(CONFIG.sim), []
    alpha = Member(mesh, "alpha", "fleet.ros={rate_hz=5, image_hz=1}")
    kinds = {
        "alpha/odom": "nav_msgs/msg/Odometry",
        "alpha/camera/image/compressed": "sensor_msgs/msg/CompressedImage",
    }
    ros = mesh.node("ros").run(
        list(kinds), lambda key, cdr: heard.append(ROS.deserialize_cdr(cdr, kinds[key]))
    )
    async with running(ros, alpha.bridge.run(), alpha.stand((60.0, 10.0), (1.0, 2.0, -3.0))):
        await asyncio.sleep(4.25)
    assert [message.pose.pose.position.z for message in heard if hasattr(message, "pose")] == [3] * 20
    assert [bytes(message.data[:2]) for message in heard if hasattr(message, "data")] == [b"\xff\xd8"] * 4


@pytest.mark.parametrize(("shape", "calibrated"), [((36, 64), True), ((64, 64), False)])
@in_virtual_time
async def test_each_picture_has_its_camera_info_and_a_lens_that_does_not_fit_is_left_out(shape, calibrated):
    mesh, heard, lens = Mesh(CONFIG.sim), {}, CONFIG.camera.lens
    alpha, keys = (
        Member(mesh, "alpha", "fleet.ros={}"),
        ["alpha/camera/camera_info", "alpha/camera/image/compressed"],
    )
    async with running(mesh.node("ros").run(keys, heard.__setitem__), alpha.bridge.run()):
        alpha.bus.publish(topics.FRAME, Frame(now(), 0, np.zeros((*shape, 3), np.uint8)))
        await asyncio.sleep(1)
    info, picture = (ROS.deserialize_cdr(heard[key], PUBLISHED[f"/{key}"]) for key in keys)
    assert (info.header, info.height, info.width) == (picture.header, *shape)
    assert info.k[0] == pytest.approx(lens.matrix[0, 0] * 64 / lens.width if calibrated else 0)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("fleet.name=delta", "must hold this one's name"),
        ("fleet.name=a/*", "letters and digits"),
        ('fleet.topics={"camera/frame"=1}', "cannot be sent"),
        ("mission.layer_m=200", None),
        ('mission={kind="fleet_survey", area_m=[[0, 0], [9, 0], [9, 9]]}', "another place"),
    ],
)
def test_configs_that_cannot_work(override, message):
    with pytest.raises(InputError, match=message or "charlie's layer"):
        load_config(SCENARIO, ["fleet.name=charlie", override])


def test_a_simulation_calls_nobody_and_says_so_and_a_flight_must_call_somebody(caplog):
    calling = 'fleet.connect=["tcp/127.0.0.1:7447"]', "fleet.scouting=true"
    load_config(SCENARIO, simulated=True)
    assert not caplog.text
    forwarding = 'vehicle.forward=["udpout:127.0.0.1:14550"]'
    assert not load_config(SCENARIO, [*calling, forwarding], simulated=True).fleet.reaches_out
    assert "ignores vehicle.forward, fleet.connect, fleet.scouting" in caplog.text
    with pytest.raises(InputError, match="reaches nobody"):
        load_config(ROOT / "examples/sitl-survey.toml", ["fleet.name=alpha"])


@needs_jsbsim
@in_virtual_time
async def test_a_run_on_the_stand_in_plane_keeps_its_endpoints():
    config = load_config(find_scenario("circle"), ['fleet={name="alpha", connect=["tcp/127.0.0.1:7447"]}'])
    assert make_rig(config, sockets=False).hardware.network is not None
