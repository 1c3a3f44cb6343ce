"""Checks of the camera, motion capture and the gamepad."""

import asyncio
import os
import re
from pathlib import Path

from drivers.cameras import Camera
from drivers.tasks import beside, until
from estimation.inputs import InputError
from estimation.state import Frame, GamepadState, Pose
from flightd._devices import MOCAP_DRIVERS, make_config_camera, make_gamepad
from flightd._preflight._judging import judged
from flightd._tools.doctor._listener import PATIENCE_S, Listener, rate
from flightd.config import CameraConfig, Config
from flightd.topics import Finding, Verdict

_FIRST_FRAME_S = 8.0  # a stream must reach a key frame, and a Pi's camera takes seconds to start
_CAMERA_HZ, _MOCAP_HZ = 10.0, 50.0
_BLANK = 2.0  # grey levels, as a standard deviation
_AT_REST_S = 0.2


async def check_camera(config: Config) -> list[Finding]:
    source = config.camera.source
    if source == "none":
        return []
    if config._simulated:
        return [Finding(Verdict.OK, "camera", "simulated, so not tried")]
    if source.startswith("/dev/") and (problem := _device_problem(Path(source))):
        return [Finding(Verdict.FAIL, "camera", problem)]
    try:
        camera, heard = make_config_camera(config), Listener()
    except InputError as error:
        return [Finding(Verdict.FAIL, "camera", str(error))]
    return [*await beside(_watch(camera, heard, config.camera), camera.run(heard)), *_check_focus(source)]


async def check_mocap(config: Config) -> list[Finding]:
    if (settings := config.mocap_in_use) is None:
        return []
    if settings.url == "sim":
        return [Finding(Verdict.OK, "motion capture", "simulated, so not tried")]
    heard = Listener()

    async def watch() -> list[Finding]:
        if problem := await heard.link_problem():
            return [Finding(Verdict.FAIL, "motion capture", problem)]
        (rate_hz,), pose = await heard.rates_hz(Pose), heard.newest(Pose)
        assert pose is not None  # it is what brings the link up
        north, east, down = pose.position_ned
        found = f"the body is {north:.2f} m north, {east:.2f} m east and {-down:.2f} m up"
        return [
            Finding(Verdict.OK, "motion capture", found),
            rate(
                "pose rate", rate_hz, _MOCAP_HZ, "raise Motive's rate, use a cable, and uncover the markers"
            ),
        ]

    return await beside(watch(), MOCAP_DRIVERS[settings.driver].make(settings, None).run(heard))


async def check_gamepad(config: Config) -> list[Finding]:
    if (settings := config.gamepad) is None or (gamepad := make_gamepad(config)) is None:
        return []
    if settings.device == "sim":
        return [Finding(Verdict.OK, "gamepad", "simulated, so not tried")]
    heard = Listener()

    async def watch() -> list[Finding]:
        await until(lambda: bool((state := heard.newest(GamepadState)) and state.axes), PATIENCE_S / 4, 0.05)
        await asyncio.sleep(_AT_REST_S)
        state = heard.newest(GamepadState)
        assert state is not None  # the driver begins with one
        if state.problem:
            return [Finding(Verdict.FAIL, "gamepad", f"{state.problem}; plug it in, or set gamepad.device")]
        unfit = [
            name
            for name, axis in settings.axes
            if axis.number >= len(state.axes) or abs(state.axes[axis.number]) > settings.dead_zone
        ]
        remedy = f"{', '.join(unfit)} absent or not at rest: let go of the sticks, or correct [gamepad.axes]"
        return [judged("gamepad", f"{len(state.axes)} axes", not unfit, remedy)]

    return await beside(watch(), gamepad.run(heard))


def _device_problem(device: Path) -> str | None:
    if not device.exists():
        return f"there is no {device}; check the cable, and the names in /dev/v4l/by-id"
    if not os.access(device, os.R_OK | os.W_OK):
        return f"{device}: permission denied; add this user to the video group"
    return None


async def _watch(camera: Camera, heard: Listener, settings: CameraConfig) -> list[Finding]:
    await until(lambda: heard.newest(Frame) is not None, _FIRST_FRAME_S, 0.05)
    if heard.newest(Frame) is None:
        problem = camera.problem or "no frames come"
        return [
            Finding(Verdict.FAIL, "camera", f"{problem}; check camera.source, and that nothing else has it")
        ]
    (rate_hz,), frame = await heard.rates_hz(Frame), heard.newest(Frame)
    assert frame is not None
    height, width = frame.bgr.shape[:2]
    detail = frame.bgr[::8, ::8].std(axis=(0, 1)).max() > _BLANK
    latency = f"camera.latency_s is {settings.latency_s:g}"
    return [
        judged(
            "camera",
            "frames come",
            detail,
            "they are blank, so check the lens cap and the light",
            Verdict.WARN,
        ),
        *([Finding(Verdict.WARN, "video", camera.problem)] if camera.problem else []),
        *_check_size(settings, width, height),
        rate(
            "frame rate",
            rate_hz,
            settings.rate_hz or _CAMERA_HZ,
            "add light, or ask for a smaller size or MJPEG",
        ),
        judged("latency", latency, settings.latency_s > 0, "run `flightd calibrate latency`", Verdict.WARN),
    ]


def _check_focus(source: str) -> list[Finding]:
    """Told nothing, rpicam-vid focuses continuously. A lens position alone makes it manual."""
    if not re.match(r"exec:.*\b(rpicam|libcamera)-vid\b", source):
        return []
    if "--lens-position" in source and not re.search(r"--autofocus-mode[= ]+(auto|continuous)", source):
        return []
    remedy = "add `--autofocus-mode manual --lens-position 0` to camera.source, and calibrate again"
    return [Finding(Verdict.WARN, "focus", f"a lens that refocuses moves the calibration; {remedy}")]


def _check_size(settings: CameraConfig, width: int, height: int) -> list[Finding]:
    try:
        lens = settings.lens
    except InputError:  # the calibration has a line of its own
        return [Finding(Verdict.OK, "frame size", f"{width}x{height}")]
    try:
        lens.scaled_to(width, height)
    except InputError as error:
        return [Finding(Verdict.FAIL, "frame size", str(error))]
    remedy = f"the calibration's {lens.width}x{lens.height} is scaled, which is wrong if the camera crops"
    same = (width, height) == (lens.width, lens.height)
    return [judged("frame size", f"{width}x{height}", same, remedy, Verdict.WARN)]
