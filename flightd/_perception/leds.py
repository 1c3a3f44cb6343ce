"""Finds the leader by its LEDs."""

from collections.abc import Callable
from functools import cache

from estimation.state import Frame
from estimation.wings import LeaderPose
from flightd import topics
from flightd._perception._detector import Detector
from flightd._tables import Tables
from flightd.bus import Bus
from vision.led_pose import LedLocator


class LedDetector(Detector):
    tuned_by = ("leader.leds",)
    dark_by_design = of_leader = True

    def __init__(self, bus: Bus, config: Tables) -> None:
        super().__init__(bus, config)
        leader = config.leader
        assert leader is not None
        # What a frame taken at some time should show. It is called on the loop.
        self.expect: Callable[[float], LeaderPose | None] = lambda t: None
        self._locator = cache(
            lambda lens: LedLocator(leader.leds_frd_m, lens, config.camera.mount, leader.leds)
        )
        self._locator(config.camera.lens)

    def _job(self, frame: Frame) -> Callable[[Frame], LeaderPose | None]:
        expected, lens = self.expect(frame.t), self._lens_for(frame)
        return lambda frame: self._locator(lens).locate(frame.t, frame.bgr, expected)

    def _publish(self, result: LeaderPose | None) -> int:
        if result is None:
            return 0
        self._bus.publish(topics.LEADER_POSE, result)
        return 1
