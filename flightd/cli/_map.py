"""`map` and `locate`: a survey's map from what was recorded, and places on it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from estimation.errors import InputError
from flightd.cli._options import ConfigOption, Out, Overrides, calibrated_config, vision_config


def map_survey(
    source: Annotated[
        Path,
        typer.Argument(metavar="FOLDER|TLOG", help="Geotagged photographs, or a flight's telemetry log."),
    ],
    video: Annotated[Path | None, typer.Argument(help="The video that goes with the log.")] = None,
    video_start: Annotated[
        str | None,
        typer.Option(
            metavar="UNIX_S|auto",
            help="When the first frame was taken, on the log's clock. auto finds it from the motion.",
        ),
    ] = None,
    camera: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The camera's calibration. Photographs can do without."),
    ] = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
    out: Out = None,
) -> None:
    """Make the survey map from photographs, or from a recorded flight."""
    from flightd.cli._session import report
    from flightd.missions.survey.photographs import map_photographs
    from flightd.missions.survey.recorded import map_recording

    if video is None and source.is_file():
        raise InputError(
            f"{source}: this is a file. Name a folder of photographs, or a log and then its video."
        )
    if video is None and video_start is not None:
        raise InputError(
            "--video-start: photographs have no use for it. Leave it out, or name a log and a video."
        )
    if video is None:
        report(*map_photographs(source, vision_config(config, overrides, camera), out))
    else:
        start = _start(video_start)
        report(*map_recording(source, video, start, calibrated_config(config, overrides, camera), out))


def _start(text: str | None) -> float | None:
    if text is None:
        raise InputError("--video-start: missing. Give the Unix time of the first frame, or auto.")
    try:
        return None if text.strip().lower() == "auto" else float(text)
    except ValueError:
        raise InputError(f"--video-start: {text!r} is not a time. Give Unix seconds, or auto.") from None


def locate(
    run: Annotated[Path, typer.Argument(help="The folder of a map.")],
    marks: Annotated[
        Path, typer.Argument(metavar="MARKS.csv", help="With the columns name,image,x_px,y_px.")
    ],
) -> None:
    """Say where on the ground each marked pixel is, as one JSON object a line."""
    from flightd.missions.survey._marks import locate_marks

    for place in locate_marks(run, marks):
        print(json.dumps(place))
