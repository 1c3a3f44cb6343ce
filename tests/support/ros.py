"""Stand-ins for zenoh-bridge-ros2dds and rmw_zenoh on real Zenoh, and an aircraft for them to find.

Each knows only what a liveliness token tells it, and is as strict about its form as the real one's source.
"""

import asyncio
import contextlib
import json
import re
from typing import NamedTuple

import numpy as np
import zenoh
from scipy.spatial.transform import Rotation
from zenoh.ext import Int64, z_deserialize, z_serialize

from drivers.fleet.network import ZenohNetwork
from drivers.ros2.messages import Translator
from estimation.state import Attitude, Battery, Frame, GlobalPosition, Position
from flightd import topics
from flightd.bus import Bus
from flightd.config import load_config
from flightd.fleet.bridge import Bridge
from flightd.sim.rig import find_scenario
from tests.support.tools import now, running, until
from vision.camera import Calibration, Mount

UNIX_S = 1_800_000_000.0
LENS = Calibration(640, 480, np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]]), np.arange(5) / 100)
CMD_VEL = 'mission={kind="cmd_vel"}'
PUBLISHED = {
    "/alpha/pose": "geometry_msgs/msg/PoseStamped",
    "/alpha/odom": "nav_msgs/msg/Odometry",
    "/alpha/gps/fix": "sensor_msgs/msg/NavSatFix",
    "/alpha/battery": "sensor_msgs/msg/BatteryState",
    "/alpha/camera/image/compressed": "sensor_msgs/msg/CompressedImage",
    "/alpha/camera/camera_info": "sensor_msgs/msg/CameraInfo",
    "/tf": "tf2_msgs/msg/TFMessage",
}
_ATTACHMENT = tuple[Int64, Int64, bytes]


def translated(name="alpha"):
    """Heading east, nose 30 degrees up, 20 m above a point 3 m north and 4 m east."""
    mount = Mount(position_frd_m=(0.1, 0.2, 0.3))
    translator = Translator(name, (mount.position_frd_m, mount.body_from_camera))
    attitude = Rotation.from_euler("ZYX", [90, 30, 0], degrees=True).as_quat(scalar_first=True)
    ours = [
        Attitude(1.25, tuple(attitude), (0.1, 0.2, 0.3)),
        Position(1.25, (3.0, 4.0, -20.0), (-1.0, 0.0, 0.0)),
        GlobalPosition(1.25, 63.4, 10.4, 52.0, 20.0, (0.0, 0.0, 0.0)),
        Battery(1.25, None, 0.5),
    ]
    messages = [ros for message in ours for ros in translator.translate(message, UNIX_S)]
    info = translator.camera_info(UNIX_S + 1.25, LENS.width, LENS.height, LENS)
    return [*messages, info, translator.image(UNIX_S + 1.25, b"\xff\xd8jpeg")]


@contextlib.asynccontextmanager
async def aircraft(endpoint, *overrides):
    """The bus of `alpha`, which hovers 3 m up as a client of the router at `endpoint`."""
    fleet = f'fleet={{name="alpha", mode="client", connect=["{endpoint}"], ros={{rate_hz=50, image_hz=50}}}}'
    config, bus = load_config(find_scenario("survey"), [fleet, *overrides]), Bus()
    lens = config.camera.lens
    picture = np.zeros((lens.height // 2, lens.width // 2, 3), np.uint8)

    async def hover():
        while True:
            bus.publish(topics.ATTITUDE, Attitude(now(), (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
            bus.publish(topics.POSITION, Position(now(), (1.0, 2.0, -3.0), (0.0, 0.0, 0.0)))
            bus.publish(topics.GLOBAL_POSITION, GlobalPosition(now(), 63.4, 10.4, 52.0, 3.0, (0.0, 0.0, 0.0)))
            bus.publish(topics.BATTERY, Battery(now(), 12.5, 0.5))
            bus.publish(topics.FRAME, Frame(now(), 0, picture))
            await asyncio.sleep(0.02)

    async with running(Bridge(bus, config, ZenohNetwork(config.fleet), lambda order: None).run(), hover()):
        yield bus


def session(mode, listen=(), connect=(), gossip=False):
    config = {
        "mode": mode,
        "listen": {"endpoints": listen},
        "connect": {"endpoints": connect},
        "scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": gossip}, "delay": 0},
        "transport": {"shared_memory": {"enabled": False}},
    }
    return zenoh.open(zenoh.Config.from_json5(json.dumps(config)))


class Entity(NamedTuple):
    role: str  # MP publishes, MS subscribes, NN is a node
    name: str
    type: str = ""
    hash: str = ""
    qos: tuple = ()  # whether it is reliable, whether it is volatile, and how many it keeps


class _Graph:
    def __init__(self, session, tokens):
        self._session, self._entities = session, {}
        self._tokens = session.liveliness().declare_subscriber(tokens, history=True)

    def entities(self, role):
        for sample in iter(self._tokens.try_recv, None):
            if sample.kind == zenoh.SampleKind.PUT:
                self._entities[str(sample.key_expr)] = self._parse(str(sample.key_expr))
            else:
                self._entities.pop(str(sample.key_expr), None)
        return [entity for entity in self._entities.values() if entity.role == role]

    def topic_list(self):
        return {entity.name: entity.type for entity in self.entities("MP")}

    async def _take(self, key, count):
        samples = []

        def enough():
            samples.extend(iter(subscriber.try_recv, None))
            return len(samples) >= count

        with self._session.declare_subscriber(key, zenoh.handlers.RingChannel(count)) as subscriber:
            await until(enough)
        return samples[:count]


class DdsBridge(_Graph):
    def __init__(self, session):
        super().__init__(session, "@/*/@ros2_lv/**")

    async def echo(self, topic):
        assert topic in self.topic_list(), "with no token there is no DDS writer"
        (sample,) = await self._take(topic[1:], 1)
        return sample.payload.to_bytes()

    def publish(self, topic, type_name, cdr):
        """A topic's one route has the type that came first, and DDS matches no other."""
        if all(entity.type == type_name for entity in self.entities("MS") if entity.name == topic):
            self._session.put(topic[1:], cdr)

    def _parse(self, token):
        role, key, type_name, qos = (part.replace("§", "/") for part in token.split("/")[3:])
        keyed, reliability, durability, history, user_data = qos.split(":")
        kind, depth = map(int, history.split(","))
        assert not keyed, "ROS's topics have no keys, and match none that has"
        qos = int(reliability) == 1, int(durability) == 0, depth if kind == 0 else None
        return Entity(role, f"/{key}", type_name, re.fullmatch(r"typehash=(\w+);", user_data)[1], qos)


class RmwZenoh(_Graph):
    """`hash_of` gives a type's hash, as the node's own type support would."""

    def __init__(self, session, hash_of, domain_id=0):
        super().__init__(session, f"@ros2_lv/{domain_id}/**")
        self._hash_of, self._domain_id = hash_of, domain_id

    async def echo(self, topic, count=1):
        """Each message, its sequence number, when it was sent, and its publisher's GID."""
        samples = await self._take(self._key(topic, self.topic_list()[topic]), count)
        return [
            (sample.payload.to_bytes(), *z_deserialize(_ATTACHMENT, sample.attachment)) for sample in samples
        ]

    def publish(self, topic, type_name, cdr):
        """As `ros2 topic pub --once`, only to a subscription that it can see."""
        if (topic, type_name) in [(entity.name, entity.type) for entity in self.entities("MS")]:
            attachment = z_serialize((Int64(1), Int64(0), bytes(16)))
            self._session.put(self._key(topic, type_name), cdr, attachment=attachment)

    def _key(self, topic, type_name):
        package, _, name = type_name.split("/")
        return f"{self._domain_id}{topic}/{package}::msg::dds_::{name}_/{self._hash_of(type_name)}"

    def _parse(self, token):
        _, _, _, node_id, own_id, role, _, namespace, node, *rest = (
            token.replace("/", " ").replace("%", "/").split()
        )
        assert (node_id == own_id) == (role == "NN") == (not rest)
        if role == "NN":
            return Entity(role, f"{namespace}/{node}")
        topic, type_name, type_hash, qos = rest
        parts = [part.split(",") for part in qos.split(":")]
        assert [len(part) for part in parts] == [1, 1, 2, 2, 2, 3]
        (reliability,), (durability,), (kind, depth) = parts[:3]
        qos = reliability == "1", durability == "2", int(depth) if kind == "1" else None
        return Entity(
            role,
            topic,
            "/msg/".join(re.fullmatch(r"(\w+)::msg::dds_::(\w+)_", type_name).groups()),
            type_hash,
            qos,
        )
