"""The aircraft's state and pictures, live, under the keys of Zenoh's ROS 2 bridge."""

import asyncio
import time
from typing import Any

import cv2

from drivers.fleet.network import Network
from drivers.ros2.messages import Translator
from drivers.tasks import together
from flightd import topics
from flightd.bus import Bus
from flightd.fleet.settings import RosSettings
from vision.camera import Mount

TRANSLATED = topics.ATTITUDE, topics.POSITION, topics.GLOBAL_POSITION, topics.BATTERY


def translator_for(tables: dict[str, Any]) -> Translator:
    """From a config as a recording holds it. A camera on a gimbal has no fixed transform."""
    camera, name = tables.get("camera", {}), (tables.get("fleet") or {}).get("name", "drone")
    mount = Mount.model_validate(camera.get("mount", {}))
    fixed = camera.get("source") != "none" and tables.get("vehicle", {}).get("gimbal") is None
    return Translator(name, (mount.position_frd_m, mount.body_from_camera) if fixed else None)


class RosPublisher:
    def __init__(self, bus: Bus, translator: Translator, settings: RosSettings, network: Network) -> None:
        self._bus, self._translator, self._settings, self._network = bus, translator, settings, network
        self._loop, self._inbox = asyncio.get_running_loop(), bus.subscribe(*TRANSLATED, size=200)

    async def run(self) -> None:
        await together(self._send_states(), self._send_pictures())

    async def _send_states(self) -> None:
        while True:
            await asyncio.sleep(1 / self._settings.rate_hz)
            unix_minus_t_s, waiting = time.time() - self._loop.time(), self._inbox.drain()
            attitudes = [message for topic, message in waiting if topic is topics.ATTITUDE]
            newest = {topic: message for topic, message in waiting if topic is not topics.ATTITUDE}
            for message in (*attitudes, *newest.values()):
                for translated in self._translator.translate(message, unix_minus_t_s):
                    self._network.put(translated.topic, translated.cdr)

    async def _send_pictures(self) -> None:
        sent = None
        while self._settings.image_hz:
            await asyncio.sleep(1 / self._settings.image_hz)
            if (frame := self._bus.latest(topics.FRAME)) is not sent and frame is not None:
                sent, (_, jpeg) = frame, await asyncio.to_thread(cv2.imencode, ".jpg", frame.bgr)
                picture = self._translator.image(frame.t + time.time() - self._loop.time(), jpeg.tobytes())
                self._network.put(picture.topic, picture.cdr)
