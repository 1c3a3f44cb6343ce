"""From the camera's frames to detections on the bus."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

from estimation.inputs import InputError
from estimation.state import Frame
from flightd import topics
from flightd.bus import Bus
from flightd.topics import Detections
from vision.blobs import BlobSettings, find_blobs
from vision.camera import Calibration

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


async def detect_blobs(bus: Bus, settings: BlobSettings, calibration: Calibration) -> None:
    """Run for ever. Frames that arrive while the worker is busy give way to the newest."""
    loop, frames = asyncio.get_running_loop(), bus.subscribe(topics.FRAME, size=1)
    with ThreadPoolExecutor(1, "vision") as worker:
        while True:
            frame = await frames.get()
            assert isinstance(frame, Frame)
            seen = await loop.run_in_executor(worker, detect, frame, settings)
            calibration_for(calibration, seen.width, seen.height)  # a misfit ends the run before take-off
            bus.publish(topics.DETECTIONS, seen)
