"""A detector that may take longer over a frame than the camera may be silent."""

import asyncio
from typing import ClassVar

from drivers.tasks import together
from estimation.state import Frame
from flightd import topics
from flightd._perception._detector import Detector
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.topics import Sight
from vision.health import SightCheck

SLOWEST_S = 8.0  # for one frame; the aircraft's past poses are kept for little longer


class LaggingDetector(Detector):
    """For a mission that steers nothing by what it finds, so that being slow only lowers its rate.

    It vouches for the camera frame by frame, apart from its looks, unless those take over `SLOWEST_S`.
    """

    sight: ClassVar = topics.SIGHT

    def __init__(self, bus: Bus, config: Tables) -> None:
        super().__init__(bus, config)
        self._every_frame = SightCheck(dark_by_design=self.dark_by_design)

    async def run(self, keep_frames: bool = False) -> None:
        await together(super().run(keep_frames), self._vouch())

    async def _vouch(self) -> None:
        loop, frames = asyncio.get_running_loop(), self._bus.subscribe(topics.FRAME, size=1)
        while True:
            frame = await frames.get()
            assert isinstance(frame, Frame)
            self.problem = self._blindness(frame, self._every_frame) or self._slowness(loop.time())
            if self.problem is None:
                self._bus.publish(topics.SIGHT, Sight(frame.t))

    def _slowness(self, now: float) -> str | None:
        busy_s = 0.0 if self._busy_since is None else now - self._busy_since
        if max(busy_s, self.look_s or 0.0) > SLOWEST_S:
            return f"the detector takes over {SLOWEST_S:g} s for a frame; use a smaller model, or fewer tiles"
        return "the detector has not finished its first frame" if self.look_s is None else None
