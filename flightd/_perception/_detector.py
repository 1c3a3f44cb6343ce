"""From the camera's frames to detections on the bus."""

from __future__ import annotations

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.delay import DelayCheck
from estimation.frames import Array, quaternion_from_euler
from estimation.history import PoseHistory
from estimation.inputs import InputError
from estimation.sightings import PadSighting
from estimation.state import Attitude, Frame, Odometry
from estimation.wings import LeaderPose
from flightd import topics
from flightd.bus import Bus
from flightd.topics import Detections, Image, Looked
from vision.blobs import BlobSettings, find_blobs, warm_up
from vision.camera import Calibration
from vision.health import SightCheck
from vision.led_pose import LedLocator, LedSettings
from vision.pad_finder import PadFinder

if TYPE_CHECKING:
    from flightd.config import VisionConfig

_log = logging.getLogger(__name__)

# Colour is kept at full resolution, or a small blob's would be smeared into its surroundings.
_JPEG = cv2.IMWRITE_JPEG_QUALITY, 88, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444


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


def compress(bgr: NDArray[np.uint8]) -> bytes:
    return cv2.imencode(".jpg", bgr, _JPEG)[1].tobytes()


def decompress(jpeg: bytes) -> NDArray[np.uint8]:
    return np.asarray(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR), np.uint8)


def _look(job: Callable[[Frame], Any], frame: Frame, keep: bool) -> tuple[bytes | None, Any]:
    if not keep:
        return None, job(frame)
    jpeg = compress(frame.bgr)
    return jpeg, job(Frame(frame.t, frame.sequence, decompress(jpeg)))


class Detector(ABC):
    """Making one does the slow preparations. Frames that arrive while it is busy give way to the newest."""

    def __init__(self, bus: Bus, config: VisionConfig) -> None:
        self.problem: str | None = None  # why the newest frame was not worth a look
        self._bus, self._config = bus, config
        self._sight = SightCheck(dark_by_design=isinstance(self, LedDetector))

    async def run(self, keep_frames: bool = False) -> None:
        """A frame that is kept is looked at as it is kept, compressed, so that a replay sees the same."""
        loop, frames = asyncio.get_running_loop(), self._bus.subscribe(topics.FRAME, size=1)
        with ThreadPoolExecutor(1, "vision") as worker:
            while True:
                frame = await frames.get()
                assert isinstance(frame, Frame)
                self.problem = self._blindness(frame)
                if self.problem is not None:
                    continue
                jpeg, result = await loop.run_in_executor(worker, _look, self._job(frame), frame, keep_frames)
                if jpeg is not None:
                    self._bus.publish(topics.IMAGE, Image(frame.t, frame.sequence, jpeg))
                self._bus.publish(topics.LOOKED, Looked(frame.t, frame.sequence, self._publish(result)))

    def _blindness(self, frame: Frame) -> str | None:
        """On the ground a picture may well stand still, or be dark."""
        problem, status = self._sight.problem(frame.bgr), self._bus.latest(topics.STATUS)
        return problem if status is not None and status.airborne else None

    def _lens_for(self, frame: Frame) -> Calibration:
        """A calibration that does not fit ends the run before take-off."""
        return calibration_for(self._config.camera.lens, frame.bgr.shape[1], frame.bgr.shape[0])

    @abstractmethod
    def _job(self, frame: Frame) -> Callable[[Frame], Any]:
        """The work for the other thread, which hands it the frame again."""

    @abstractmethod
    def _publish(self, result: Any) -> int:
        """Returns how many things were found."""


class Onlooker(Detector):
    """Finds nothing. It keeps the frames of a mission that does not use them."""

    def _job(self, frame: Frame) -> Callable[[Frame], None]:
        return lambda frame: None

    def _publish(self, result: None) -> int:
        return 0


class _Blobs(Detector):
    def __init__(self, bus: Bus, config: VisionConfig) -> None:
        super().__init__(bus, config)
        warm_up()

    def _job(self, frame: Frame) -> Callable[[Frame], Detections]:
        self._lens_for(frame)
        tuned = self._bus.latest(topics.COLOUR)
        return partial(detect, settings=tuned.blobs if tuned else self._config.blobs)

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

    def _job(self, frame: Frame) -> Callable[[Frame], PadSighting | None]:
        for _, own in self._attitudes.drain():
            if isinstance(own, Odometry):
                own = Attitude(own.t, quaternion_from_euler(*own.roll_pitch_yaw), (0.0, 0.0, 0.0))
            elif self._bus.latest(topics.ODOMETRY) is not None:
                continue
            assert isinstance(own, Attitude)
            self._history.add(own)
            self._delay.add_attitude(own.t, own.ned_from_body)
        t = frame.t - self._delay.extra_s
        attitude, lens = self._history.attitude_at(t, within_s=0.2), self._lens_for(frame)

        def find(frame: Frame) -> PadSighting | None:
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

    def _job(self, frame: Frame) -> Callable[[Frame], LeaderPose | None]:
        expected, lens = self._expect(frame.t), self._lens_for(frame)
        return lambda frame: self._locator(lens).locate(frame.t, frame.bgr, expected)

    def _publish(self, result: LeaderPose | None) -> int:
        if result is None:
            return 0
        self._bus.publish(topics.LEADER_POSE, result)
        return 1


DETECTORS: dict[str, Callable[[Bus, VisionConfig], Detector]] = {"blobs": _Blobs, "pad": _Pad}
