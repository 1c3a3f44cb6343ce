"""From the camera's frames to detections on the bus: the table of detectors."""

from flightd._perception._detector import Detector, Onlooker
from flightd._perception.blobs import BlobDetector
from flightd._perception.leds import LedDetector
from flightd._perception.pad import PadDetector
from flightd._perception.pictures import calibration_for, compress, decompress

__all__ = ["DETECTORS", "Detector", "Onlooker", "calibration_for", "compress", "decompress"]

DETECTORS: dict[str, type[Detector]] = {
    "blobs": BlobDetector,
    "pad": PadDetector,
    "leds": LedDetector,
}
