"""The config file."""

from flightd._tables import CameraConfig, VisionConfig
from flightd.config._loading import find_config, load_config, load_vision_config, read_config, revised_config
from flightd.config._model import Config

__all__ = [
    "CameraConfig",
    "Config",
    "VisionConfig",
    "find_config",
    "load_config",
    "load_vision_config",
    "read_config",
    "revised_config",
]
