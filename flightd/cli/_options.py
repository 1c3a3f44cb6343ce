"""Arguments that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from estimation.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from flightd.config import VisionConfig

ConfigArgument = Annotated[
    Path | None,
    typer.Argument(help="Default: ./flightd.toml, then /etc/flightd/flightd.toml.", show_default=False),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", help="Take the tables that apply from this file.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a config key.")
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Default: a new folder under ./runs.")]
Images = Annotated[list[Path], typer.Argument(metavar="IMAGE...")]
Json = Annotated[bool, typer.Option("--json", help="One JSON object for each picture.")]


def vision_config(config: Path | None, overrides: list[str] | None, camera: Path | None) -> "VisionConfig":
    """The vision tables, with any calibration that `--camera` names in place of the config's."""
    from flightd.config import load_vision_config

    calibration = (
        [] if camera is None else [f"camera.calibration={json.dumps(str(camera), ensure_ascii=False)}"]
    )
    return load_vision_config(config, [*(overrides or ()), *calibration])


def calibrated_config(
    config: Path | None, overrides: list[str] | None, camera: Path | None
) -> "VisionConfig":
    """As `vision_config`, for work that needs a calibration."""
    if (settings := vision_config(config, overrides, camera)).camera.calibration is None:
        raise InputError("--camera: missing. Name the camera's ROS or OpenCV calibration file.")
    return settings


def read_picture(path: Path) -> "NDArray[np.uint8]":
    """As 8-bit BGR."""
    import cv2
    import numpy as np

    from estimation.inputs import read_bytes

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    data = read_bytes(path)
    picture = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR) if data else None
    if picture is None:
        raise InputError(f"{path}: not a picture, or a damaged one. Give a PNG, JPEG or TIFF file.")
    return np.asarray(picture, np.uint8)
