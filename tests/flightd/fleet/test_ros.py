"""What ROS 2 sees of an aircraft, on real Zenoh, and which of its Twists are obeyed."""

import asyncio
import contextlib
import math
import time

import pytest

from flightd import topics
from tests.drivers.test_ros2 import ROS, twist_bytes
from tests.flightd.fleet.test_bridge import alone
from tests.support.ros import CMD_VEL, PUBLISHED, UNIX_S, DdsBridge, RmwZenoh, aircraft, session
from tests.support.tools import free_port, in_virtual_time, now, on_real_io, until

TWIST, STAMPED = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
AHEAD = 1.0, 0.0, 0.0


@pytest.fixture
def endpoint():
    return f"tcp/127.0.0.1:{free_port()}"


@contextlib.contextmanager
def bridge_at(endpoint):
    with session("router", listen=[endpoint]) as router:
        yield DdsBridge(router)


@contextlib.contextmanager
def rmw_zenoh_at(endpoint, domain_id=0):
    with session("router", listen=[endpoint]), session("peer", connect=[endpoint]) as node:
        yield RmwZenoh(node, ROS.hash_rihs01, domain_id)


@pytest.mark.parametrize("ros_at", [bridge_at, rmw_zenoh_at])
@on_real_io
async def test_ros_lists_the_topics_again_after_its_own_restart_and_until_the_aircraft_stops(
    ros_at, endpoint
):
    async with contextlib.AsyncExitStack() as flight:
        with ros_at(endpoint) as ros:
            await flight.enter_async_context(aircraft(endpoint))
            await until(lambda: ros.topic_list() == PUBLISHED)
            for entity in ros.entities("MP"):
                assert (entity.hash, entity.qos) == (ROS.hash_rihs01(entity.type), (True, True, 10))
            assert not ros.entities("MS") and await ros.echo("/tf")
        with ros_at(endpoint) as ros:
            await until(lambda: ros.topic_list() == PUBLISHED)
            assert await ros.echo("/tf")
            await flight.aclose()
            await until(lambda: not ros.topic_list())


@on_real_io
async def test_rmw_zenoh_gets_every_topic_in_its_domain_numbered_and_dated(endpoint):
    began_ns, gids = time.time_ns(), set()
    with rmw_zenoh_at(endpoint, domain_id=7) as ros:
        async with aircraft(endpoint, "fleet.ros.domain_id=7"):
            await until(lambda: ros.topic_list() == PUBLISHED and ros.entities("NN"))
            assert [node.name for node in ros.entities("NN")] == ["/alpha/flightd"]
            for topic, type_name in PUBLISHED.items():
                (cdr, first, sent_ns, gid), (_, second, _, same_gid) = await ros.echo(topic, 2)
                assert ROS.deserialize_cdr(cdr, type_name)
                assert 1 <= first < second and began_ns < sent_ns < time.time_ns()
                assert len(gid) == 16 and gid == same_gid and gid not in gids
                gids.add(gid)


@pytest.mark.parametrize("ros_at", [bridge_at, rmw_zenoh_at])
@on_real_io
async def test_a_twist_comes_through_stamped_or_not(ros_at, endpoint):
    def obeyed(type_name, frame, speed):
        ros.publish(
            "/alpha/cmd_vel", type_name, twist_bytes((speed, 0.0, 0.0), 0.0, frame, unix_s=time.time())
        )
        return (asked := bus.latest(topics.CMD_VEL)) and asked.velocity_frd[0] == speed

    with ros_at(endpoint) as ros:
        async with aircraft(endpoint, CMD_VEL, "fleet.ros.image_hz=0") as bus:
            await until(lambda: obeyed(TWIST, None, 1.0))
            await until(lambda: obeyed(STAMPED, "base_link", 2.0))
            await until(
                lambda: ros.topic_list().keys() == {name for name in PUBLISHED if "camera" not in name}
            )


class WallClock:
    """True time goes by the loop's clock, and the aircraft's is `error_s` ahead of it."""

    def __init__(self, monkeypatch, error_s=0.0):
        self.error_s, loop = error_s, asyncio.get_running_loop()
        monkeypatch.setattr(time, "time", lambda: UNIX_S + loop.time() + self.error_s)


async def obeyed(alpha, age_s=0.0, frame="base_link", count=20):
    """What is made of a stream of TwistStamped, each that old by the true time."""
    asked = alpha.bus.subscribe(topics.CMD_VEL, size=count)
    for _ in range(count):
        await asyncio.sleep(0.1)
        alpha.node.deliver("alpha/cmd_vel", twist_bytes(AHEAD, 0.0, frame, unix_s=UNIX_S + now() - age_s))
    return [velocity for _, velocity in asked.drain()]


@pytest.mark.parametrize(
    ("age_s", "side"), [(3600, "behind"), (0.5, "behind"), (-0.5, "ahead"), (-3600, "ahead")]
)
@in_virtual_time
async def test_a_stamp_far_from_our_clock_is_refused_however_steadily_it_comes(
    age_s, side, monkeypatch, caplog
):
    WallClock(monkeypatch)
    async with alone(CMD_VEL) as alpha:
        assert await obeyed(alpha) and not await obeyed(alpha, age_s)
        await asyncio.sleep(0.3)
    assert alpha.fleet.refused == 20 and caplog.text.count(f"0.4 s {side}") == 1


@pytest.mark.parametrize(("age_s", "counted_s"), [(0.3, 0.3), (-0.3, 0.0)])
@in_virtual_time
async def test_a_stamp_can_shorten_a_twists_life_and_never_lengthen_it(age_s, counted_s, monkeypatch):
    WallClock(monkeypatch)
    async with alone(CMD_VEL) as alpha:
        (velocity,) = await obeyed(alpha, age_s, count=1)
        assert now() - velocity.t == pytest.approx(counted_s, abs=1e-5)


@pytest.mark.parametrize("jump_s", [-3600, 3600])
@in_virtual_time
async def test_a_jump_of_our_clock_neither_stops_new_twists_nor_admits_late_ones(jump_s, monkeypatch):
    clock = WallClock(monkeypatch)
    async with alone(CMD_VEL) as alpha:
        assert await obeyed(alpha)
        clock.error_s = jump_s
        assert len(await obeyed(alpha)) == 20 and not await obeyed(alpha, 2.0)


@in_virtual_time
async def test_with_a_wrong_clock_only_an_empty_stamp_or_our_own_is_obeyed_until_it_is_set(monkeypatch):
    clock = WallClock(monkeypatch, error_s=-86_400)
    async with alone(CMD_VEL) as alpha:
        assert not await obeyed(alpha)
        alpha.node.deliver("alpha/cmd_vel", twist_bytes(AHEAD, 0.0, "base_link"))
        assert alpha.bus.latest(topics.CMD_VEL).t == now()
        assert await obeyed(alpha, 86_400)
        clock.error_s = 0.0
        assert await obeyed(alpha) and not await obeyed(alpha, 86_400)


@pytest.mark.parametrize(
    ("frames", "headings"),
    [
        (["", "base_link", "/base_link", "alpha/base_link", "base_footprint"], [None]),
        (["alpha/odom"], [math.pi / 2]),
        (["map", "world", "odom", "bravo/odom", "bravo/base_link", "alpha/camera_optical"], []),
    ],
)
@in_virtual_time
async def test_only_a_frame_of_our_own_is_obeyed(frames, headings, monkeypatch):
    WallClock(monkeypatch)
    async with alone(CMD_VEL) as alpha:
        for frame in frames:
            assert [velocity.heading for velocity in await obeyed(alpha, frame=frame, count=1)] == headings
