"""Sources of pictures. Each delivers only its newest frame, stamped at capture, and reconnects."""

from drivers.cameras._base import Camera, PublishFrame, without_secrets
from drivers.cameras._mjpeg import JpegSplitter, MjpegCamera
from drivers.cameras._sources import CameraSettings, anchor_source, make_camera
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
