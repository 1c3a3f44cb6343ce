"""Sources of pictures. Each delivers only its newest frame, stamped at capture, and reconnects."""

from typing import TYPE_CHECKING

from drivers.cameras._base import Camera, PublishFrame, without_secrets
from drivers.cameras._mjpeg import JpegSplitter, MjpegCamera
from drivers.cameras._sources import CameraSettings, anchor_source, make_camera

if TYPE_CHECKING:
    from drivers.cameras._video import VideoFile

__all__ = [
    "Camera",
    "CameraSettings",
    "JpegSplitter",
    "MjpegCamera",
    "PublishFrame",
    "VideoFile",
    "anchor_source",
    "make_camera",
    "without_secrets",
]


def __getattr__(name: str) -> "type[VideoFile]":
    """FFmpeg takes 16 MB and a tenth of a second, so it is loaded only for the sources that need it."""
    if name != "VideoFile":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from drivers.cameras._video import VideoFile

    return VideoFile
