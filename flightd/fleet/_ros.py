"""The aircraft as a ROS 2 node, and its state and pictures, live."""

import asyncio
import time
import uuid
from typing import Any

import cv2

from drivers.fleet.network import Network, ZenohNetwork
from drivers.ros2._node import Node
from drivers.ros2.messages import RosMessage, Translator
from drivers.tasks import together
from estimation.inputs import InputError
from flightd import topics
from flightd._tables import CameraConfig, Tables
from flightd._tables.fleet import RosSettings
from flightd.bus import Bus
from vision.camera import Calibration, Mount

TRANSLATED = topics.ATTITUDE, topics.POSITION, topics.GLOBAL_POSITION, topics.BATTERY
_TWISTS = "geometry_msgs/Twist", "geometry_msgs/TwistStamped"


def translator_for(tables: dict[str, Any]) -> Translator:
    """From a config as a recording holds it. A camera on a gimbal has no fixed transform."""
    camera, name = tables.get("camera", {}), (tables.get("fleet") or {}).get("name", "drone")
    mount = Mount.model_validate(camera.get("mount", {}))
    fixed = camera.get("source") != "none" and tables.get("vehicle", {}).get("gimbal") is None
    return Translator(name, (mount.position_frd_m, mount.body_from_camera) if fixed else None)


def node_for(config: Tables) -> Node:
    """It publishes only with `[fleet.ros]`, and subscribes only for the `cmd_vel` mission."""
    assert config.fleet is not None
    name, ros, publishes = config.fleet.name, config.fleet.ros, []
    if ros is not None:
        pictures = ros.image_hz > 0 and config.camera.source != "none"
        publishes = translator_for(config.for_recording()).topics(pictures=pictures)
    subscribes = [(f"{name}/cmd_vel", kind) for kind in _TWISTS if config.mission.kind == "cmd_vel"]
    return Node(name, (ros or RosSettings()).domain_id, uuid.uuid4().hex, publishes, subscribes)


def lens_of(camera: CameraConfig) -> Calibration | None:
    """ROS can be shown the pictures of a camera that has no calibration."""
    try:
        return None if camera.source == "none" else camera.lens
    except InputError:
        return None


def picture_messages(
    translator: Translator, unix_s: float, jpeg: bytes, size: tuple[int, int], lens: Calibration | None
) -> list[RosMessage]:
    """A picture and its CameraInfo, which ROS pairs by their stamps."""
    try:
        lens = lens and lens.scaled_to(*size)
    except InputError:
        lens = None
    return [translator.camera_info(unix_s, *size, lens), translator.image(unix_s, jpeg)]


def unix_minus_t() -> float:
    """Asked anew each time, since the wall clock may jump."""
    return time.time() - asyncio.get_running_loop().time()


class RosPublisher:
    def __init__(self, bus: Bus, config: Tables, settings: RosSettings, node: Node, network: Network) -> None:
        self._bus, self._settings, self._node, self._network = bus, settings, node, network
        self._translator, self._lens = translator_for(config.for_recording()), lens_of(config.camera)
        self._inbox = bus.subscribe(*TRANSLATED, size=200)

    async def run(self) -> None:
        await together(self._send_states(), self._send_pictures())

    async def _send_states(self) -> None:
        while True:
            await asyncio.sleep(1 / self._settings.rate_hz)
            unix_minus_t_s, waiting = unix_minus_t(), self._inbox.drain()
            attitudes = [message for topic, message in waiting if topic is topics.ATTITUDE]
            newest = {topic: message for topic, message in waiting if topic is not topics.ATTITUDE}
            for message in (*attitudes, *newest.values()):
                self._send(self._translator.translate(message, unix_minus_t_s))

    async def _send_pictures(self) -> None:
        sent = None
        while self._settings.image_hz:
            await asyncio.sleep(1 / self._settings.image_hz)
            if (frame := self._bus.latest(topics.FRAME)) is not sent and frame is not None:
                sent, (_, jpeg) = frame, await asyncio.to_thread(cv2.imencode, ".jpg", frame.bgr)
                unix_s, size = frame.t + unix_minus_t(), (frame.bgr.shape[1], frame.bgr.shape[0])
                self._send(picture_messages(self._translator, unix_s, jpeg.tobytes(), size, self._lens))

    def _send(self, messages: list[RosMessage]) -> None:
        for message in messages:
            for key, attachment in self._node.address(message.topic, message.kind, time.time_ns()):
                if attachment is None:
                    self._network.put(key, message.cdr)
                elif isinstance(self._network, ZenohNetwork):
                    self._network.put(key, message.cdr, attachment)
