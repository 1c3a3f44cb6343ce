"""`detect`: pictures, through the same code that flies."""

import json
import re
import sys
from typing import Annotated

import typer

from estimation.errors import InputError
from flightd.cli._options import ConfigOption, Images, Json, Overrides, read_picture

detect = typer.Typer(no_args_is_help=True, help="Run a detector on pictures.")


@detect.command("blobs")
def detect_blobs(
    images: Images,
    as_json: Json = False,
    learn: Annotated[
        str | None,
        typer.Option(metavar="X,Y,W,H", help="Learn what colour sets this patch of the first picture apart."),
    ] = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
) -> None:
    """Find patches of the colour in [blobs]; by default, white."""
    from flightd.config import load_vision_config
    from vision.blobs import find_blobs
    from vision.colour import _learn as learn_colour

    settings = load_vision_config(config, overrides or ()).blobs
    if learn is not None:
        if not re.fullmatch(r"\s*[-+]?\d{1,9}(\.\d*)?\s*(,\s*[-+]?\d{1,9}(\.\d*)?\s*){3}", learn):
            raise InputError(
                "--learn: give the patch's left, top, width and height in pixels, as 310,200,12,20."
            )
        left, top, width, height = (round(float(number)) for number in learn.split(","))
        try:
            lesson = learn_colour(read_picture(images[0]), (left, top, width, height), settings)
        except ValueError as error:
            raise InputError(f"--learn: {error}.") from error
        before, settings = settings.model_dump(), lesson.settings
        lines = [
            f"{key} = {json.dumps(value)}"
            for key, value in settings.model_dump().items()
            if isinstance(value, tuple) or value != before[key]
        ]
        print("[blobs]", *lines, *([f"# {lesson.doubt}"] if lesson.doubt else []), sep="\n", file=sys.stderr)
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
