"""`detect leds`: the leader's pose in still pictures, through the same code that flies."""

import json
import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from estimation.errors import InputError
from flightd.cli._options import Images, Json, read_picture


def detect_leds(
    images: Images,
    camera: Annotated[Path, typer.Option(metavar="FILE", help="The camera's calibration.")],
    pattern: Annotated[Path, typer.Option(metavar="FILE", help="Where the leader's LEDs are.")],
    as_json: Json = False,
    colour: Annotated[
        Literal["any", "red", "green", "blue"], typer.Option(help="Of the LEDs, for a camera with no filter.")
    ] = "any",
    noise_px: Annotated[float, typer.Option(help="The most that a spot's centre scatters by.")] = 3.0,
) -> None:
    """Find the leader's pose from its LEDs, in each picture on its own. The camera is upright, behind it."""
    from vision.calibration_file import load_calibration
    from vision.camera import Mount
    from vision.led_pose import LedLocator, LedSettings
    from vision.pattern_file import load_pattern

    if not 0 < noise_px < math.inf:
        raise InputError("--noise-px: give a number of pixels above zero.")
    leds, settings = load_pattern(pattern), LedSettings(colour=colour, noise_px=noise_px)
    locators: dict[tuple[int, int], LedLocator] = {}
    for path in images:
        picture = read_picture(path)
        if (size := (picture.shape[1], picture.shape[0])) not in locators:
            lens = load_calibration(camera, size)
            try:
                locators[size] = LedLocator(leds, lens.scaled_to(*size), Mount(pitch_deg=0.0), settings)
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
        pose = locators[size].locate(0.0, picture)
        if as_json:
            found = pose and {
                "position_m": pose.position_m,
                "rotation": pose.camera_from_leader,
                "covariance": pose.covariance,
            }
            print(json.dumps({"image": str(path), "pose": found}))
        elif pose is None:
            print(f"{path}: no pose")
        else:
            print("{}: {:.2f} m right, {:.2f} m down, {:.2f} m ahead".format(path, *pose.position_m))
