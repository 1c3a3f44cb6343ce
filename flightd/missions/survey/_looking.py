"""What a survey takes from each picture: its objects, and now and then the picture itself."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from estimation.state import Frame
from flightd import topics
from flightd._perception import Detector
from flightd._perception.blobs import colour_now, detections
from flightd._tables import Tables, VisionConfig
from flightd.bus import Bus
from flightd.missions.survey._album import Album
from flightd.topics import Detections, Thumbnail
from vision import blobs, floes
from vision._alignment import features
from vision.camera import Calibration

Look = tuple[Detections, Thumbnail | None]

_THUMBNAILS_PER_VIEW = 5
_SHORTEST_S, _LONGEST_S = 0.15, 1.0


def find_objects(bgr: NDArray[np.uint8], config: VisionConfig) -> list[blobs.Blob]:
    """With the detector that `map.detector` names."""
    if config.map.detector == "floes":
        return floes.find_floes(bgr, config.floes)
    return blobs.find_blobs(bgr, config.blobs)


def thumbnail_period_s(lens: Calibration, height_m: float, speed_m_s: float) -> float:
    """Often enough that each point of the ground is in several."""
    view_m = height_m * min(lens.width, lens.height) / float(lens.matrix[0, 0])
    return min(max(view_m / max(speed_m_s, 1e-3) / _THUMBNAILS_PER_VIEW, _SHORTEST_S), _LONGEST_S)


class Looker:
    """Use it from one thread at a time. A frame that gets a thumbnail is offered to the `album` too."""

    def __init__(self, period_s: float, album: Album | None) -> None:
        self._period_s, self._album = period_s, album
        self._beat: int | None = None

    def look(self, frame: Frame, config: VisionConfig, mapping: bool = True) -> Look:
        found = detections(frame, find_objects(frame.bgr, config))
        beat, before = math.floor(frame.t / self._period_s), self._beat
        self._beat = beat
        if beat == before or not mapping:
            return found, None
        if self._album is not None:
            self._album.offer(frame)
        return found, Thumbnail(frame.t, frame.sequence, features.thumbnail(frame.bgr))


class SurveyDetector(Detector):
    def __init__(self, bus: Bus, config: Tables, looker: Looker) -> None:
        super().__init__(bus, config)
        self._looker = looker
        (floes if config.map.detector == "floes" else blobs).warm_up()
        features.warm_up()

    def _job(self, frame: Frame) -> Callable[[Frame], Look]:
        self._lens_for(frame)
        config = self._config.model_copy(update={"blobs": colour_now(self._bus, self._config)})
        return partial(self._looker.look, config=config, mapping=self._bus.latest(topics.LAUNCH) is not None)

    def _publish(self, result: Look) -> int:
        found, thumbnail = result
        if thumbnail is not None:
            self._bus.publish(topics.THUMBNAIL, thumbnail)
        self._bus.publish(topics.DETECTIONS, found)
        return len(found.blobs)
