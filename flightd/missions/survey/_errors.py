"""How wrong each source of poses is expected to be. Alignment weighs the pictures against these."""

from dataclasses import replace
from math import pi, radians

from estimation._alignment.model import Errors, PoseErrors

# What a careful calibration and mounting leave.
_CAMERA = Errors(
    own=PoseErrors(0.02, 0.02, radians(0.1), radians(0.1)),
    jitter_s=0.008,
    mount=radians(2),
    delay_s=0.08,
    focal=0.01,
    distortion=0.03,
    readout_s=0.02,
)


def under_gps(height_m: float) -> Errors:
    wander = PoseErrors(1.5, 0.4, radians(0.5), radians(3))
    return replace(
        _CAMERA, wander=wander, compass=radians(5), level_m=0.1 * height_m, slope=0.01, drift_m_s=0.5
    )


def of_recording(height_m: float) -> Errors:
    """A video's start is less sure than a camera's latency."""
    return replace(under_gps(height_m), delay_s=0.15)


def indoors(height_m: float, *, mocap: bool) -> Errors:
    own = PoseErrors(0.003, 0.003, radians(0.4), radians(0.4))
    wander = PoseErrors(0.003, 0.003, radians(0.2), radians(0.2))
    if not mocap:
        wander = PoseErrors(0.5, 0.05, radians(1), radians(3))
    return replace(
        _CAMERA, own=own, wander=wander, jitter_s=0.02, compass=radians(0.5), level_m=0.01 * height_m
    )


def of_photographs(
    height_m: float, *, stabilised: bool, headed: bool, levelled: bool, focal: float | None
) -> Errors:
    """`levelled` if they give their height above the ground. `focal` is None for a calibrated lens.

    The shutter and the metadata are seldom in step, which puts metres on a position and, with no gimbal,
    many degrees on an attitude.
    """
    tilt, yaw = (radians(2), radians(4)) if stabilised else (radians(8), radians(12))
    return Errors(
        own=PoseErrors(1.5 if stabilised else 4.0, 1.5, tilt, yaw if headed else 10 * pi),
        compass=radians(5) * headed,
        mount=radians(2),
        level_m=height_m * (0.2 if levelled else 10),
        slope=0.02,
        focal=_CAMERA.focal if focal is None else focal,
        distortion=_CAMERA.distortion if focal is None else 0.1,
    )
