"""`track`: follows a subject through a video or a folder, with the code that flies."""

import json
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from estimation.errors import InputError
from flightd.cli._options import read_picture

if TYPE_CHECKING:
    from vision._follow import Box, Sighting
    from vision._follow.boxes import Picture

_log = logging.getLogger(__name__)

_PICTURES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}


def track(
    source: Annotated[Path, typer.Argument(metavar="VIDEO_OR_FOLDER")],
    box: Annotated[str, typer.Option(metavar="X,Y,W,H", help="The subject in the first frame, in pixels.")],
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="NanoTrack's files. Default: the built-in tracker.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object for each frame.")] = False,
) -> None:
    """Follow a subject by its appearance, and say when it is lost."""
    from vision._follow import Follower, Sighting, check_model

    picked, frames = _parse_box(box), _folder(source) if source.is_dir() else _video(source)
    if model is not None:
        check_model(model)
    if (opening := next(frames, None)) is None:
        raise InputError(f"{source}: it holds no frames. Give a video, or a folder of JPEG or PNG files.")
    name, first = opening
    try:
        follower = Follower(first, picked, model)
    except ValueError as error:
        raise InputError(f"--box: {error}.") from error
    show, number, seen = _as_json if as_json else _as_text, 0, 1
    print(show(0, name, Sighting(_clipped(picked, first), 1.0)))
    for number, (name, bgr) in enumerate(frames, 1):
        if bgr.shape != first.shape:
            sizes = "{1} x {0}, and the first frame is {4} x {3}".format(*bgr.shape, *first.shape)
            raise InputError(f"{source}: {name or f'frame {number}'} is {sizes}. All must have one size.")
        sighting = follower.update(bgr)
        seen += sighting.box is not None
        print(show(number, name, sighting))
    _log.info("The subject was seen in %d of %d frames.", seen, number + 1)


def _parse_box(text: str) -> "Box":
    advice = "--box: give the subject's left, top, width and height in pixels, as 310,200,24,60."
    try:
        left, top, width, height = map(float, text.split(","))
    except ValueError:
        raise InputError(advice) from None
    if not math.isfinite(left + top + width + height):
        raise InputError(advice)
    return left, top, width, height


def _clipped(box: "Box", bgr: "Picture") -> "Box":
    """The part that is followed, with a warning if that leaves out more than rounding would."""
    from vision._follow.boxes import visible

    part = visible(bgr, box).box
    if max(box[2] - part[2], box[3] - part[3]) > 1:
        _log.warning(
            "--box sticks out of the picture, which is %d x %d. Following the part inside: %s.",
            *bgr.shape[1::-1],
            _box_text(part),
        )
    return part


def _video(path: Path) -> Iterator[tuple[None, "Picture"]]:
    from drivers.cameras import VideoFile

    return ((None, frame.bgr) for frame in VideoFile(path).upright())


def _folder(folder: Path) -> Iterator[tuple[str, "Picture"]]:
    """Its pictures by name, with 9.jpg before 10.jpg."""
    from estimation.inputs import unreadable

    def order(path: Path) -> tuple[list[str | int], str]:
        parts = re.split(r"(\d+)", path.name.lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name

    try:
        paths = [
            path for path in folder.iterdir() if path.suffix.lower() in _PICTURES and path.name[0] != "."
        ]
    except OSError as error:
        raise unreadable(folder, error) from error
    return ((path.name, read_picture(path)) for path in sorted(paths, key=order))


def _as_json(number: int, name: str | None, sighting: "Sighting") -> str:
    def like(box: "Box | None", likeness: float) -> dict[str, object]:
        return {"box": box and [round(value, 1) for value in box], "likeness": round(likeness, 2)}

    return json.dumps(
        {
            "frame": number,
            **({"image": name} if name else {}),
            **like(sighting.box, sighting.likeness),
            "doubtful": sighting.doubtful,
            "rivals": [like(rival.box, rival.likeness) for rival in sighting.rivals],
        }
    )


def _as_text(number: int, name: str | None, sighting: "Sighting") -> str:
    if sighting.box is None:
        return f"{number:6d}  lost"
    box = _box_text(sighting.box)
    return f"{number:6d}  {box:20} likeness {sighting.likeness:.2f}{', doubtful' * sighting.doubtful}"


def _box_text(box: "Box") -> str:
    return ",".join(f"{value:.0f}" for value in box)
