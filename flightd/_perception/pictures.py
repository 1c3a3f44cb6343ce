"""What every user of the camera's frames shares."""

import logging
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.inputs import InputError
from vision.camera import Calibration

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


def compress(bgr: NDArray[np.uint8]) -> bytes:
    return cv2.imencode(".jpg", bgr, _JPEG)[1].tobytes()


def decompress(jpeg: bytes) -> NDArray[np.uint8]:
    return np.asarray(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR), np.uint8)
