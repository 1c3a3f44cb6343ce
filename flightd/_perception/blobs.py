"""Finds objects by their colour."""

from collections.abc import Callable
from functools import partial

from estimation.state import Frame
from flightd import topics
from flightd._perception._detector import Detector
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.topics import Detections
from vision.blobs import BlobSettings, find_blobs, warm_up


def detect(frame: Frame, settings: BlobSettings) -> Detections:
    height, width = frame.bgr.shape[:2]
    return Detections(frame.t, frame.sequence, width, height, tuple(find_blobs(frame.bgr, settings)))


class BlobDetector(Detector):
    tuned_by = ("blobs", "floes", "map.detector")  # a survey looks in its place

    def __init__(self, bus: Bus, config: Tables) -> None:
        super().__init__(bus, config)
        warm_up()

    def _job(self, frame: Frame) -> Callable[[Frame], Detections]:
        self._lens_for(frame)
        tuned = self._bus.latest(topics.COLOUR)
        return partial(detect, settings=tuned.blobs if tuned else self._config.blobs)

    def _publish(self, result: Detections) -> int:
        self._bus.publish(topics.DETECTIONS, result)
        return len(result.blobs)
