"""Chooses the camera that `camera.source` names."""

import os
import re
import shlex
import shutil
from pathlib import Path
from typing import Annotated

from pydantic import Field

from drivers.cameras._base import Camera, NoCamera, without_secrets
from drivers.cameras._mjpeg import LossyMjpegCamera, MjpegCamera
from drivers.cameras._pipes import CommandLink, PipeLink
from drivers.cameras._stamps import driver_stamper, stream_stamper
from drivers.links import Link, make_link
from estimation.inputs import Count, InputError, NonNegative, Positive, Settings, read_bytes

_STREAM_SCHEMES = ("rtsp", "rtsps", "rtp", "udp", "tcp", "http", "https")
# Probing for long would leave a backlog, and RTP's default wait for reordered packets is half a second.
_LIVE = {"fflags": "nobuffer", "flags": "low_delay", "analyzeduration": "500000", "max_delay": "50000"}
# UDP is for a camera that refuses TCP. Over TCP too a camera may drop packets, which FFmpeg notices only if
# it has a queue for reordering them; a short one, since there it waits until the queue is full.
_RTSP = _LIVE | {"rtsp_flags": "prefer_tcp", "reorder_queue_size": "16"}


class CameraSettings(Settings):
    source: Annotated[str, Field(min_length=1)]
    latency_s: Annotated[NonNegative, Field(le=2)] = 0.0  # from the exposure to the source's timestamp
    size_px: tuple[Count, Count] | None = None  # these three are asked of a V4L2 device
    rate_hz: Positive | None = None
    pixel_format: str | None = None


def anchor_source(source: str, folder: Path) -> str:
    """The same source with a relative path made to start at `folder`."""
    prefix, name = ("mjpeg:", source[6:]) if source.startswith("mjpeg:") else ("", source)
    is_path = (
        name not in ("", "-", "sim", "vehicle", "none")
        and not name.isdigit()
        and not re.match(r"[a-z]+:", name)
    )
    return prefix + str(folder / os.path.expanduser(name)) if is_path else source  # noqa: PTH111


def make_camera(settings: CameraSettings) -> Camera:
    """The camera, not yet open. A file is checked at once."""
    text = settings.source
    kind, _, rest = text.partition(":")
    if text == "none":
        return NoCamera()
    if kind in ("mjpeg", "exec"):
        camera = LossyMjpegCamera if rest.startswith(("udp:", "udpin:")) else MjpegCamera
        try:
            return camera(_command(rest) if kind == "exec" else _pipe(rest), settings.latency_s)
        except ValueError as error:
            raise InputError(f"camera.source: {without_secrets(str(error))}.") from error
    return _ffmpeg_camera(settings)


def _ffmpeg_camera(settings: CameraSettings) -> Camera:
    from drivers.cameras._live import LiveCamera, Source
    from drivers.cameras._video import FileCamera

    text = settings.source
    kind, _, rest = text.partition(":")
    if rest.startswith("//"):
        if kind not in _STREAM_SCHEMES:
            raise InputError(
                f"camera.source: cannot read {kind}://; use one of {', '.join(_STREAM_SCHEMES)}."
            )
        source = Source(text, stream_stamper, None, _RTSP if kind.startswith("rtsp") else _LIVE)
    elif text.startswith("/dev/") and not text.startswith("/dev/shm/"):
        source = Source(text, driver_stamper, "v4l2", _v4l2_options(settings))
    elif text.isdigit():
        raise InputError(f'camera.source: name the device, not its number: "/dev/video{text}".')
    elif text.endswith(".sdp"):
        read_bytes(Path(text))
        options = _LIVE | {"protocol_whitelist": "file,udp,rtp"}
        source = Source(str(Path(text).absolute()), stream_stamper, "sdp", options)
    else:
        try:
            return FileCamera(Path(text), settings.latency_s)
        except InputError as error:
            raise InputError(f"camera.source: {error}") from error
    return LiveCamera(source, settings.latency_s)


def _v4l2_options(settings: CameraSettings) -> dict[str, str]:
    options = {"timestamps": "default"}  # the kernel's own, not converted to the wall clock
    if settings.size_px:
        options["video_size"] = "{}x{}".format(*settings.size_px)
    if settings.rate_hz:
        options["framerate"] = f"{settings.rate_hz:g}"
    if settings.pixel_format:
        options["input_format"] = settings.pixel_format
    return options


def _pipe(name: str) -> Link:
    if name.startswith(("tcp:", "tcpin:", "udp:", "udpin:")):
        return make_link(name)
    if not name:
        raise ValueError("after mjpeg: name a pipe, - for standard input, or tcp:HOST:PORT")
    return PipeLink(name)


def _command(line: str) -> Link:
    words = shlex.split(line)
    if not words or shutil.which(words[0]) is None:
        raise ValueError(f"no program named {words[0] if words else ''!r} is installed")
    return CommandLink(line)
