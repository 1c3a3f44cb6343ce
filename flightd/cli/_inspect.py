"""`map` and `detect`: recorded inputs, through the same code that flies."""

import json
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from estimation.errors import InputError
from flightd.cli._options import ConfigOption, Images, Json, Out, Overrides, read_picture

if TYPE_CHECKING:
    from flightd.config import VisionConfig

detect = typer.Typer(no_args_is_help=True, help="Run a detector on pictures.")


def map_flight(
    tlog: Annotated[Path, typer.Argument(help="The flight's telemetry log.")],
    video: Annotated[Path, typer.Argument(help="The camera's video.")],
    video_start: Annotated[
        str,
        typer.Option(
            metavar="UNIX_S|auto",
            help="When the first frame was taken, on the log's clock. auto finds it from the motion.",
        ),
    ],
    camera: Annotated[Path | None, typer.Option(metavar="FILE", help="The camera's calibration.")] = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
    out: Out = None,
) -> None:
    """Make the survey map from a recorded flight."""
    from flightd.cli._session import report
    from flightd.missions.survey.recorded import map_recording

    start = None if video_start.strip().lower() == "auto" else _unix_time(video_start)
    report(*map_recording(tlog, video, start, calibrated_config(config, overrides, camera), out))


def calibrated_config(
    config: Path | None, overrides: list[str] | None, camera: Path | None
) -> "VisionConfig":
    """The vision tables, with the calibration that `--camera` or the config names."""
    from flightd.config import load_vision_config

    calibration = (
        [] if camera is None else [f"camera.calibration={json.dumps(str(camera), ensure_ascii=False)}"]
    )
    settings = load_vision_config(config, [*(overrides or ()), *calibration])
    if settings.camera.calibration is None:
        raise InputError("--camera: missing. Name the camera's ROS or OpenCV calibration file.")
    return settings


def _unix_time(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--video-start: {text!r} is not a time. Give Unix seconds, or auto.") from None


@detect.command("blobs")
def detect_blobs(
    images: Images,
    as_json: Json = False,
    learn: Annotated[
        str | None,
        typer.Option(metavar="X,Y,W,H", help="Take the colour from this patch of the first picture."),
    ] = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
) -> None:
    """Find patches of the colour in [blobs]; by default, white."""
    from flightd.config import load_vision_config
    from vision.blobs import find_blobs
    from vision.colour import learn_colour

    settings = load_vision_config(config, overrides or ()).blobs
    if learn is not None:
        if not re.fullmatch(r"\s*\d+\s*(,\s*\d+\s*){3}", learn):
            raise InputError(
                "--learn: give the patch's left, top, width and height in pixels, as 310,200,12,20."
            )
        left, top, width, height = map(int, learn.split(","))
        try:
            settings = learn_colour(read_picture(images[0]), (left, top, width, height), settings)
        except ValueError as error:
            raise InputError(f"--learn: {error}.") from error
        ranges = (f"{key} = {list(getattr(settings, key))}" for key in ("hue_deg", "saturation", "value"))
        print("[blobs]", *ranges, sep="\n", file=sys.stderr)
    for path in images:
        blobs = find_blobs(read_picture(path), settings)
        if any(blob.is_clutter for blob in blobs):
            raise InputError(f"{path}: it is noise, or has too many blobs of this colour. Narrow [blobs].")
        if as_json:
            found = [
                {"centre_px": b.centre_px, "area_px": b.area_px, "touches_edge": b.touches_edge}
                for b in blobs
            ]
            print(json.dumps({"image": str(path), "blobs": found}))
        else:
            print(f"{path}: {len(blobs)} blobs")
            for blob in blobs:
                print("  {:7d} px at ({:.1f}, {:.1f})".format(blob.area_px, *blob.centre_px))
