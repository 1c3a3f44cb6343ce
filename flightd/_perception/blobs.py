"""Finds objects by their colour."""

from collections.abc import Callable, Iterable
from functools import partial

from estimation.state import Frame
from flightd import topics
from flightd._perception._detector import Detector
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.topics import Detections
from vision.blobs import Blob, BlobSettings, find_blobs, warm_up


def detections(frame: Frame, blobs: Iterable[Blob]) -> Detections:
    height, width = frame.bgr.shape[:2]
    return Detections(frame.t, frame.sequence, width, height, tuple(blobs))


def colour_now(bus: Bus, config: Tables) -> BlobSettings:
    """The operator's, once they have tuned it."""
    tuned = bus.latest(topics.COLOUR)
    return tuned.blobs if tuned else config.blobs


def detect(frame: Frame, settings: BlobSettings) -> Detections:
    return detections(frame, find_blobs(frame.bgr, settings))


class BlobDetector(Detector):
    tuned_by = ("blobs", "floes", "detector", "map.detector")  # a survey looks in its place

    def __init__(self, bus: Bus, config: Tables) -> None:
        super().__init__(bus, config)
        warm_up()

    def _job(self, frame: Frame) -> Callable[[Frame], Detections]:
        self._lens_for(frame)
        return partial(detect, settings=colour_now(self._bus, self._config))

    def _publish(self, result: Detections) -> int:
        self._bus.publish(topics.DETECTIONS, result)
        return len(result.blobs)
