"""What every detector does with the camera's frames."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar

from estimation.state import Frame
from flightd import topics
from flightd._perception.pictures import calibration_for, compress, decompress
from flightd._tables import Tables
from flightd.bus import Bus, Topic
from flightd.topics import Image, Looked
from vision.camera import Calibration
from vision.health import SightCheck


def _look(job: Callable[[Frame], Any], frame: Frame, keep: bool) -> tuple[bytes | None, Any]:
    if not keep:
        return None, job(frame)
    jpeg = compress(frame.bgr)
    return jpeg, job(Frame(frame.t, frame.sequence, decompress(jpeg)))


class Detector(ABC):
    """Making one does the slow preparations. Frames that arrive while it is busy give way to the newest."""

    tuned_by: ClassVar[tuple[str, ...]] = ()  # the config's keys; a replay with others needs the frames
    dark_by_design: ClassVar[bool] = False  # so that a black picture is no fault
    of_leader: ClassVar[bool] = False  # it needs the `[leader]` table, and that radio
    sight: ClassVar[Topic[Any]] = topics.LOOKED  # its age shows the supervisor that the camera works

    def __init__(self, bus: Bus, config: Tables) -> None:
        self.problem: str | None = None  # why the newest frame was not worth a look
        self.looked_at: Frame | None = None  # the frame that the newest finds are from
        self.look_s: float | None = None  # how long the last look took
        self._busy_since: float | None = None
        self._bus, self._config = bus, config
        self._sight = SightCheck(dark_by_design=self.dark_by_design)

    async def run(self, keep_frames: bool = False) -> None:
        """A frame that is kept is looked at as it is kept, compressed, so that a replay sees the same."""
        loop, frames = asyncio.get_running_loop(), self._bus.subscribe(topics.FRAME, size=1)
        worker = ThreadPoolExecutor(1, "vision")
        try:
            while True:
                frame = await frames.get()
                assert isinstance(frame, Frame)
                self.problem = self._blindness(frame, self._sight)
                if self.problem is not None:
                    continue
                self._busy_since = began = loop.time()
                jpeg, result = await loop.run_in_executor(worker, _look, self._job(frame), frame, keep_frames)
                self._busy_since, self.look_s = None, loop.time() - began
                if jpeg is not None:
                    self._bus.publish(topics.IMAGE, Image(frame.t, frame.sequence, jpeg))
                self.looked_at = frame
                self._bus.publish(topics.LOOKED, Looked(frame.t, frame.sequence, self._publish(result)))
        finally:  # a look that keeps within the camera's timeout is waited for, so that no other overlaps it
            worker.shutdown(wait=self.sight is topics.LOOKED)

    def _blindness(self, frame: Frame, check: SightCheck) -> str | None:
        """On the ground a picture may well stand still, or be dark."""
        problem, status = check.problem(frame.bgr), self._bus.latest(topics.STATUS)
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
