"""Finds the pad by its tags."""

import logging
from collections.abc import Callable

from estimation.delay import DelayCheck
from estimation.frames import quaternion_from_euler
from estimation.history import PoseHistory
from estimation.sightings import PadSighting
from estimation.state import Attitude, Frame, Odometry
from flightd import topics
from flightd._perception._detector import Detector
from flightd._tables import Tables
from flightd.bus import Bus
from vision.pad_finder import PadFinder

_log = logging.getLogger(__name__)


class PadDetector(Detector):
    """It takes the aircraft's own attitude where there is one, since ours may rest on the pad."""

    tuned_by = ("pad",)

    def __init__(self, bus: Bus, config: Tables) -> None:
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
