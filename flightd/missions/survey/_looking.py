"""What a survey takes from each picture: its objects, and now and then the picture itself."""

import math
from collections.abc import Callable, Generator, Iterable
from functools import partial
from itertools import groupby

from estimation.state import Frame
from flightd import topics
from flightd._perception import Detector
from flightd._perception._lagging import LaggingDetector
from flightd._perception.blobs import colour_now, detections
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions.survey._album import Album
from flightd.missions.survey._chooser import view_side_m
from flightd.missions.survey._finding import Find, finder_for
from flightd.missions.survey.settings import SurveySettings
from flightd.topics import Detections, Thumbnail
from vision import blobs, floes
from vision._alignment import features
from vision.camera import Calibration

Look = tuple[Detections, Thumbnail | None]

_THUMBNAILS_PER_VIEW = 5
_AMPLE = 3
_SHORTEST_S, _LONGEST_S = 0.15, 1.0


def thumbnail_period_s(lens: Calibration, height_m: float, speed_m_s: float) -> float:
    """Often enough that each point of the ground is in several."""
    in_view_s = view_side_m(lens, height_m) / max(speed_m_s, 1e-3)
    return min(max(in_view_s / _THUMBNAILS_PER_VIEW, _SHORTEST_S), _LONGEST_S)


def too_slow(config: Tables, look_s: float) -> str | None:
    """What to do, if at `look_s` a frame the survey would pass over ground before it had enough views."""
    if not isinstance(settings := config.mission, SurveySettings) or config.map.detector != "objects":
        return None
    view_m = view_side_m(config.camera.lens, settings.height_m - config.map.ground_above_home_m)
    if settings.speed_m_s * look_s * (views := config.map.min_views + 1) <= view_m:
        return None
    speed_m_s = view_m / look_s / views
    return f"lower mission.speed_m_s to {speed_m_s:.2g}, or use a smaller model or fewer tiles"


class Looker:
    """Use it from one thread at a time. A frame that gets a thumbnail is offered to the `album` too."""

    def __init__(self, period_s: float, album: Album | None) -> None:
        self._period_s, self._album = period_s, album
        self._beat: int | None = None

    def thinned(self, frames: Iterable[Frame], min_views: int) -> Generator[Frame, None, None]:
        """Enough of a video for each point of the ground to be in several times `min_views`."""
        period_s = self._period_s / math.ceil(_AMPLE * min_views / _THUMBNAILS_PER_VIEW)
        return (next(run) for _, run in groupby(frames, lambda frame: math.floor(frame.t / period_s)))

    def look(self, frame: Frame, find: Find, mapping: bool = True) -> Look:
        found = detections(frame, find(frame.bgr))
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
        self._warm_up()
        features.warm_up()

    def _warm_up(self) -> None:
        (floes if self._config.map.detector == "floes" else blobs).warm_up()

    def _finder(self) -> Find:
        return finder_for(self._config.model_copy(update={"blobs": colour_now(self._bus, self._config)}))

    def _job(self, frame: Frame) -> Callable[[Frame], Look]:
        self._lens_for(frame)
        return partial(
            self._looker.look, find=self._finder(), mapping=self._bus.latest(topics.LAUNCH) is not None
        )

    def _publish(self, result: Look) -> int:
        found, thumbnail = result
        if thumbnail is not None:
            self._bus.publish(topics.THUMBNAIL, thumbnail)
        self._bus.publish(topics.DETECTIONS, found)
        return len(found.blobs)


class ModelSurveyDetector(SurveyDetector, LaggingDetector):
    """With the user's model, however slow."""

    def _warm_up(self) -> None:
        self._find = finder_for(self._config)

    def _finder(self) -> Find:
        return self._find
