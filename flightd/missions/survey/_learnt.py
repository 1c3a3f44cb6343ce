"""What alignment learnt of the camera and the aircraft, as settings that the user can keep."""

import json
import math
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation._alignment.model import COMPASS, DELAY, LENS, LEVEL, MOUNT
from estimation.frames import Array, euler_from_quaternion, quaternion_from_matrix, wrap_angle
from flightd._tables import VisionConfig
from vision._alignment.aligner import Alignment
from vision.camera import Calibration, Mount

LENS_FILE = "learnt-camera.yaml"

_CLEARLY, _WORTH_MENDING = 4.0, 0.02
_TOLD = 0.8  # a figure counts as learnt once its doubt is under this share of what it was


def learnt_settings(config: VisionConfig, alignment: Alignment) -> dict[str, Any]:
    """By their dotted keys. What the pictures said little about is left out."""
    placer, learnt = alignment.placer, _learnt(alignment)
    shared = placer.corrections.shared
    settings: dict[str, Any] = {}
    if learnt_lens(config, alignment) is not None:
        settings["camera.calibration"] = LENS_FILE
    if learnt[DELAY]:
        settings["camera.latency_s"] = round(max(config.camera.latency_s + float(shared[DELAY]), 0.0), 3)
    if learnt[MOUNT].any():
        angles = _mount_angles_deg(placer.corrections.body_from_camera(placer.rig))
        settings |= {f"camera.mount.{name}_deg": angle for name, angle in angles.items()}
    if learnt[COMPASS]:
        settings["map.compass_error_deg"] = round(
            -math.degrees(wrap_angle(placer.rig.compass + shared[COMPASS])), 1
        )
    if learnt[LEVEL] and _calibrated(config):  # or it might as well be the focal length
        settings["map.ground_above_home_m"] = round(config.map.ground_above_home_m - float(shared[LEVEL]), 2)
    return {key: value or 0.0 for key, value in settings.items()}  # not -0.0


def learnt_lens(config: VisionConfig, alignment: Alignment) -> Calibration | None:
    """A calibration is worth more than this, unless the pictures clearly contradict it."""
    if alignment.doubt is None:
        return None
    change = np.abs(alignment.placer.corrections.shared[LENS])
    contradicted = (change > np.maximum(_CLEARLY * alignment.doubt.shared[LENS], _WORTH_MENDING)).any()
    return alignment.placer.lens if contradicted or not _calibrated(config) else None


def config_lines(settings: dict[str, Any]) -> list[str]:
    """As TOML."""
    lines = []
    for table, keys in groupby(settings, lambda key: key.rpartition(".")[0]):
        lines.append(f"[{table}]")
        for key in keys:
            remark = "  # copy it from the run's folder" if settings[key] == LENS_FILE else ""
            lines.append(f"{key.rpartition('.')[2]} = {json.dumps(settings[key])}{remark}")
    return lines


def _calibrated(config: VisionConfig) -> bool:
    return config.camera.calibration is not None or config.camera.source == "sim"


def _learnt(alignment: Alignment) -> NDArray[np.bool_]:
    before = alignment.placer.rig.errors.shared()
    return (before if alignment.doubt is None else alignment.doubt.shared) < _TOLD * before


def _mount_angles_deg(body_from_camera: Array) -> dict[str, float]:
    """Looking straight down, yaw and roll turn about one axis, so a slight tilt can make both large."""
    aimed = body_from_camera @ Mount(pitch_deg=0).body_from_camera.T
    roll, pitch, yaw = euler_from_quaternion(quaternion_from_matrix(aimed))
    if (
        abs(roll) > math.pi / 2 and abs(yaw) > math.pi / 2
    ):  # the same turn, told as a pitch beyond the vertical
        roll, pitch, yaw = wrap_angle(roll + math.pi), -math.pi - pitch, wrap_angle(yaw + math.pi)
    angles = {"roll": roll, "pitch": pitch, "yaw": yaw}
    return {name: round(math.degrees(angle), 2) for name, angle in angles.items()}
