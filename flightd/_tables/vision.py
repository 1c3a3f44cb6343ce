"""The tables that matter when there is no aircraft."""

from functools import cached_property
from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from drivers.cameras import CameraSettings
from estimation.inputs import Count, InputError, Settings
from estimation.object_map import MapSettings
from flightd._tables.sim import NOMINAL_CALIBRATION
from vision._objects import DetectorSettings
from vision.blobs import BlobSettings
from vision.calibration_file import load_calibration
from vision.camera import Calibration, Mount
from vision.floes import FloeSettings
from vision.pad import Pad


class CameraConfig(CameraSettings):
    calibration: Path | None = None  # the simulator brings its own
    calibration_size_px: tuple[Count, Count] | None = None  # for a file that does not say
    mount: Mount = Mount()

    @cached_property
    def lens(self) -> Calibration:
        """The calibration, read on first use."""
        if self.calibration is None and self.source not in ("sim", "none"):
            raise InputError("camera.calibration: missing. Name the camera's ROS or OpenCV YAML file.")
        try:
            return load_calibration(self.calibration or NOMINAL_CALIBRATION, self.calibration_size_px)
        except InputError as error:
            raise InputError(f"camera.calibration: {error}") from error


class LensAwaitedError(InputError):
    """The calibration has yet to be made. Until then a flight that needs it may stand by, but not begin."""


class UncalibratedCamera(CameraConfig):
    """What `flightd serve` makes of a camera with no calibration, since its page can make one."""

    @cached_property
    def lens(self) -> Calibration:
        raise LensAwaitedError(
            "the camera has no calibration; make one on the page, or name its file in camera.calibration"
        )


class VisionConfig(Settings):
    """The tables that matter when there is no aircraft."""

    camera: CameraConfig
    blobs: BlobSettings = BlobSettings()
    floes: FloeSettings = FloeSettings()
    detector: DetectorSettings = DetectorSettings()
    map: MapSettings = Field(default=MapSettings(), validate_default=True)
    pad: Pad = Pad()

    @field_validator("map")
    @classmethod
    def _by_the_model(cls, settings: MapSettings, info: ValidationInfo) -> MapSettings:
        """Whoever names a model maps with it, unless they say otherwise."""
        has_model = "detector" in info.data and info.data["detector"].model is not None
        if has_model and "detector" not in settings.model_fields_set:
            return settings.model_copy(update={"detector": "objects"})
        return settings
