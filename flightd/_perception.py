"""From the camera's frames to detections on the bus."""

from __future__ import annotations

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

from estimation.delay import DelayCheck
from estimation.frames import Array, quaternion_from_euler
from estimation.history import PoseHistory
from estimation.inputs import InputError
from estimation.sightings import PadSighting
from estimation.state import Attitude, Frame, Odometry
from estimation.wings import LeaderPose
from flightd import topics
from flightd.bus import Bus
from flightd.topics import Detections, Looked
from vision.blobs import BlobSettings, find_blobs, warm_up
from vision.camera import Calibration
from vision.led_pose import LedLocator, LedSettings
from vision.pad_finder import PadFinder

if TYPE_CHECKING:
    from flightd.config import VisionConfig

_log = logging.getLogger(__name__)


@lru_cache(maxsize=4)
def calibration_for(calibration: Calibration, width: int, height: int) -> Calibration:
    """The calibration that fits pictures of this size. Scaling is announced once; a misfit is refused."""
    if (width, height) == (calibration.width, calibration.height):
        return calibration
    try:
        scaled = calibration.scaled_to(width, height)
    except InputError as error:
        raise InputError(f"camera.calibration: {error}") from error
    _log.warning(
        "The calibration is for %dx%d pictures and has been scaled to %dx%d. "
        "That is right only if the camera resizes its picture, not if it crops it.",
        *(calibration.width, calibration.height, width, height),
    )
    return scaled


def detect(frame: Frame, settings: BlobSettings) -> Detections:
    height, width = frame.bgr.shape[:2]
    return Detections(frame.t, frame.sequence, width, height, tuple(find_blobs(frame.bgr, settings)))


class Detector(ABC):
    """Making one does the slow preparations. Frames that arrive while it is busy give way to the newest."""

    def __init__(self, bus: Bus, config: VisionConfig) -> None:
        self._bus, self._config = bus, config

    async def run(self) -> None:
        loop, frames = asyncio.get_running_loop(), self._bus.subscribe(topics.FRAME, size=1)
        with ThreadPoolExecutor(1, "vision") as worker:
            while True:
                frame = await frames.get()
                assert isinstance(frame, Frame)
                # A calibration that does not fit ends the run before take-off.
                lens = calibration_for(self._config.camera.lens, frame.bgr.shape[1], frame.bgr.shape[0])
                found = self._publish(await loop.run_in_executor(worker, self._job(frame, lens)))
                self._bus.publish(topics.LOOKED, Looked(frame.t, frame.sequence, found))

    @abstractmethod
    def _job(self, frame: Frame, lens: Calibration) -> Callable[[], Any]:
        """The work for the other thread."""

    @abstractmethod
    def _publish(self, result: Any) -> int:
        """Returns how many things were found."""


class _Blobs(Detector):
    def __init__(self, bus: Bus, config: VisionConfig) -> None:
        super().__init__(bus, config)
        warm_up()

    def _job(self, frame: Frame, lens: Calibration) -> Callable[[], Detections]:
        return lambda: detect(frame, self._config.blobs)

    def _publish(self, result: Detections) -> int:
        self._bus.publish(topics.DETECTIONS, result)
        return len(result.blobs)


class _Pad(Detector):
    """It takes the aircraft's own attitude where there is one, since ours may rest on the pad."""

    def __init__(self, bus: Bus, config: VisionConfig) -> None:
        super().__init__(bus, config)
        self._attitudes = bus.subscribe(topics.ATTITUDE, topics.ODOMETRY, size=2000)
        self._history = PoseHistory(span_s=3.0)
        self._delay = DelayCheck()
        self._lens = config.camera.lens
        self._finder = PadFinder(config.pad, self._lens, config.camera.mount)

    def _job(self, frame: Frame, lens: Calibration) -> Callable[[], PadSighting | None]:
        for _, own in self._attitudes.drain():
            if isinstance(own, Odometry):
                own = Attitude(own.t, quaternion_from_euler(*own.roll_pitch_yaw), (0.0, 0.0, 0.0))
            elif self._bus.latest(topics.ODOMETRY) is not None:
                continue
            assert isinstance(own, Attitude)
            self._history.add(own)
            self._delay.add_attitude(own.t, own.ned_from_body)
        t = frame.t - self._delay.extra_s
        attitude = self._history.attitude_at(t, within_s=0.2)

        def find() -> PadSighting | None:
            if lens is not self._lens:
                self._lens, self._finder = lens, PadFinder(self._config.pad, lens, self._config.camera.mount)
            return attitude and self._finder.find(t, frame.bgr, attitude)

        return find

    def _publish(self, result: PadSighting | None) -> int:
        if result is None:
            return 0
        self._bus.publish(topics.PAD, result)
        assumed_s = self._delay.extra_s
        self._delay.add_sighting(result.t + assumed_s, result)
        if self._delay.extra_s != assumed_s:
            measured_s = self._config.camera.latency_s + self._delay.extra_s
            _log.warning(
                "The camera's delay measures %.2f s. Using that; correct camera.latency_s.", measured_s
            )
        return len(result.tag_ids)


class LedDetector(Detector):
    """`expect` says what a frame taken at some time should show. It is called on the loop."""

    def __init__(
        self,
        bus: Bus,
        config: VisionConfig,
        leds_frd_m: Array,
        settings: LedSettings,
        expect: Callable[[float], LeaderPose | None],
    ) -> None:
        super().__init__(bus, config)
        self._expect = expect
        self._locator = cache(lambda lens: LedLocator(leds_frd_m, lens, config.camera.mount, settings))
        self._locator(config.camera.lens)

    def _job(self, frame: Frame, lens: Calibration) -> Callable[[], LeaderPose | None]:
        expected = self._expect(frame.t)
        return lambda: self._locator(lens).locate(frame.t, frame.bgr, expected)

    def _publish(self, result: LeaderPose | None) -> int:
        if result is None:
            return 0
        self._bus.publish(topics.LEADER_POSE, result)
        return 1


DETECTORS: dict[str, Callable[[Bus, VisionConfig], Detector]] = {"blobs": _Blobs, "pad": _Pad}
