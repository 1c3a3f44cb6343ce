"""Our bytes, hashes and tokens against real ROS 2 Jazzy on Fast DDS: `make ros`.

ROS is imported inside the tests, since the other environments collect this file too.
"""

import importlib
import json
import socket
import sys
import time
from pathlib import Path

import pytest

from drivers.ros2._twist import TwistReader
from drivers.ros2._types import type_hash
from flightd import topics
from tests.support.ros import (
    CMD_VEL,
    LENS,
    PUBLISHED,
    UNIX_S,
    DdsBridge,
    RmwZenoh,
    aircraft,
    session,
    translated,
)
from tests.support.tools import free_port, on_real_io, until

pytestmark = pytest.mark.ros

TWIST, STAMPED = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
PACKAGED = {topic: kind for topic, kind in PUBLISHED.items() if topic != "/tf"}  # tf2_msgs has no wheel


def message_class(type_name):
    package, _, name = type_name.rpartition("/")
    return getattr(importlib.import_module(package.replace("/", ".")), name)


def described(type_name):
    return json.loads(Path(sys.prefix, "share", f"{type_name}.json").read_text())


def hash_of(type_name):
    return described(type_name)["type_hashes"][0]["hash_string"]


def twist(type_name, frame=""):
    message = velocity = message_class(type_name)()
    if type_name == STAMPED:
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
        message.header.frame_id, velocity = frame, message.twist
    velocity.linear.x, velocity.linear.y, velocity.linear.z, velocity.angular.z = 1.0, 2.0, 3.0, 0.5
    return message


@pytest.fixture
def endpoint():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "discovery must reach nobody: use make ros"
    return f"tcp/127.0.0.1:{free_port()}"


@pytest.fixture
def node(endpoint, tmp_path, monkeypatch):
    import rclpy

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    rclpy.init()
    made = rclpy.create_node("station")
    yield made
    made.destroy_node()
    rclpy.shutdown()


async def spin(node, until_this, meanwhile):
    import rclpy

    def turn():
        meanwhile()
        rclpy.spin_once(node, timeout_sec=0)
        return until_this()

    await until(turn)


@pytest.mark.parametrize("type_name", [*PACKAGED.values(), TWIST, STAMPED])
def test_our_hash_is_the_one_that_a_publisher_announces(type_name, node):
    node.create_publisher(message_class(type_name), "/topic", 1)
    (publisher,) = node.get_publishers_info_by_topic("/topic")
    assert type_hash(type_name.replace("/msg/", "/")) == str(publisher.topic_type_hash)


def test_the_hash_of_tf_is_what_jazzys_generator_makes_of_a_sequence_of_its_transforms():
    from rosidl_generator_type_description import calculate_type_hash

    transform = described("geometry_msgs/msg/TransformStamped")["type_description_msg"]
    sequence = described("nav_msgs/msg/Path")["type_description_msg"]["type_description"]["fields"][1]
    sequence["name"], sequence["type"]["nested_type_name"] = (
        "transforms",
        "geometry_msgs/msg/TransformStamped",
    )
    referenced = [transform["type_description"], *transform["referenced_type_descriptions"]]
    whole = {
        "type_description": {"type_name": PUBLISHED["/tf"], "fields": [sequence]},
        "referenced_type_descriptions": sorted(referenced, key=lambda each: each["type_name"]),
    }
    assert type_hash("tf2_msgs/TFMessage") == calculate_type_hash(whole)


@pytest.mark.parametrize("name", ["a" * length for length in range(1, 9)])
def test_jazzy_reads_our_values_and_writes_our_bytes_at_every_alignment(name):
    from rclpy.serialization import deserialize_message, serialize_message

    seen = {}
    for ours in (message for message in translated(name) if message.topic != "tf"):
        read = seen[ours.topic.removeprefix(f"{name}/")] = deserialize_message(
            ours.cdr, message_class(ours.type)
        )
        assert read.header.stamp.sec == UNIX_S + 1 and read.header.frame_id.startswith(f"{name}/")
        # Jazzy leaves whatever was in memory in its padding, where we have zeros.
        assert all(our in (0, its) for our, its in zip(ours.cdr, serialize_message(read), strict=True))

    place, fix, info = seen["pose"].pose.position, seen["gps/fix"], seen["camera/camera_info"]
    assert (place.x, place.y, place.z) == (4, 3, 20) and seen["odom"].pose.pose == seen["pose"].pose
    assert (seen["odom"].child_frame_id, seen["odom"].twist.twist.angular.z) == (f"{name}/base_link", -0.3)
    assert (fix.status.status, fix.status.service) == (fix.status.STATUS_FIX, fix.status.SERVICE_GPS)
    assert (fix.latitude, fix.longitude, fix.altitude) == (63.4, 10.4, 52.0)
    assert (seen["battery"].percentage, seen["battery"].present) == (0.5, True)
    assert bytes(seen["camera/image/compressed"].data) == b"\xff\xd8jpeg"
    assert (info.width, info.height, info.distortion_model) == (640, 480, "plumb_bob")
    assert (list(info.d), list(info.k)) == (list(LENS.distortion), list(LENS.matrix.ravel()))


@pytest.mark.parametrize("name", ["a" * length for length in range(1, 9)])
def test_we_read_jazzys_stamp_frame_and_numbers_at_every_alignment(name):
    from rclpy.serialization import serialize_message

    message = twist(STAMPED, f"{name}/base_link")
    message.header.stamp.sec, message.header.stamp.nanosec = 1000, 750_000_000
    velocity = TwistReader(name).read(serialize_message(message), 7.0, 994.0)
    assert (velocity.t, velocity.velocity_frd, velocity.yaw_rate) == (6.75, (1, -2, -3), -0.5)


@pytest.mark.parametrize("reliable", [True, False])
@on_real_io
async def test_a_node_hears_every_topic_over_dds_from_writers_made_of_our_tokens(reliable, node, endpoint):
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

    def profile(reliable, volatile, depth):
        return QoSProfile(
            depth=depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.VOLATILE if volatile else DurabilityPolicy.TRANSIENT_LOCAL,
        )

    async def relayed(entity):
        heard, kind, cdr = [], message_class(entity.type), await bridge.echo(entity.name)
        writer = node.create_publisher(kind, entity.name, profile(*entity.qos))
        node.create_subscription(kind, entity.name, heard.append, profile(reliable, True, 5))
        await spin(node, lambda: heard, lambda: writer.publish(cdr))
        return heard[0]

    with session("router", listen=[endpoint]) as router:
        bridge = DdsBridge(router)
        async with aircraft(endpoint):
            await until(lambda: bridge.topic_list() == PUBLISHED)
            seen = {each.name: await relayed(each) for each in bridge.entities("MP") if each.name in PACKAGED}
    assert (seen["/alpha/odom"].pose.pose.position.z, seen["/alpha/battery"].voltage) == (3, 12.5)
    assert seen.keys() == PACKAGED.keys()


@pytest.mark.parametrize("type_name", [TWIST, STAMPED])
@on_real_io
async def test_a_twist_as_it_comes_off_dds_is_obeyed(type_name, node, endpoint):
    def forward(cdr):
        bridge.publish("/alpha/cmd_vel", type_name, cdr)

    writer = node.create_publisher(message_class(type_name), "/alpha/cmd_vel", 1)
    node.create_subscription(message_class(type_name), "/alpha/cmd_vel", forward, 1, raw=True)
    with session("router", listen=[endpoint]) as router:
        bridge = DdsBridge(router)
        async with aircraft(endpoint, CMD_VEL) as bus:
            await spin(
                node,
                lambda: bus.latest(topics.CMD_VEL),
                lambda: writer.publish(twist(type_name, "base_link")),
            )
    assert bus.latest(topics.CMD_VEL).velocity_frd == (1, -2, -3)


@on_real_io
async def test_a_client_reaches_nodes_that_gossip_as_rmw_zenohs_do_under_jazzys_hashes(endpoint):
    with (
        session("router", listen=[endpoint], gossip=True),
        session("peer", listen=["tcp/127.0.0.1:0"], connect=[endpoint], gossip=True) as peer,
    ):
        ros = RmwZenoh(peer, hash_of)
        async with aircraft(endpoint):
            await until(lambda: ros.topic_list() == PUBLISHED)
            for topic in PACKAGED:
                assert await ros.echo(topic)
