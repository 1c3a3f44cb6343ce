"""`detect tags` and `pad`."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from estimation.errors import InputError
from flightd.cli._options import ConfigOption, Images, Json, Overrides, read_picture


def detect_tags(
    images: Images,
    family: Annotated[
        str, typer.Option(help="AprilTag's 36h11, 25h9 or 16h5, or ArUco's, as 6x6_250.")
    ] = "36h11",
    camera: Annotated[Path | None, typer.Option(metavar="FILE", help="The camera's calibration.")] = None,
    size: Annotated[float | None, typer.Option(metavar="M", help="The black square's side.")] = None,
    as_json: Json = False,
) -> None:
    """Find AprilTags or ArUco markers. With --camera and --size, each gets a pose."""
    from flightd._perception import calibration_for
    from vision.calibration_file import load_calibration
    from vision.tags import TagDetector, tag_pose

    if (camera is None) != (size is None):
        raise InputError("--camera and --size: a pose needs both.")
    if size is not None and not 0 < size < math.inf:
        raise InputError("--size: give the side of the tag's black square, in metres.")
    try:
        detector = TagDetector(family)
    except ValueError as error:
        raise InputError(f"--family: {error}.") from error

    for path in images:
        picture, found = read_picture(path), list[dict[str, Any]]()
        shape = picture.shape[1], picture.shape[0]
        lens = camera and calibration_for(load_calibration(camera, shape), *shape)
        for tag in detector.detect(picture):
            found.append({"id": tag.id, "corners_px": tag.corners_px})
            if lens and size:
                position, rotation = tag_pose(tag, size, lens)
                found[-1] |= {"position_m": position.tolist(), "rotation": rotation.tolist()}
        if as_json:
            print(json.dumps({"image": str(path), "tags": found}))
            continue
        print(f"{path}: {len(found)} tags")
        for each in found:
            x, y = (sum(axis) / 4 for axis in zip(*each["corners_px"], strict=True))
            away = f", {math.hypot(*each['position_m']):.3f} m away" if lens else ""
            print(f"  id {each['id']:4d} at ({x:.1f}, {y:.1f}){away}")


def pad(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .pdf or .svg file.")] = Path("pad.pdf"),
    size: Annotated[float | None, typer.Option(metavar="M", help="Its side. Default: 0.6.")] = None,
    family: Annotated[str | None, typer.Option(help="Default: 36h11.")] = None,
    paper: Annotated[str | None, typer.Option(help="Spread a PDF over sheets: a4, a3 or letter.")] = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
) -> None:
    """Draw the pad in [pad] at true scale, for printing."""
    from flightd.config import load_vision_config
    from flightd.recorder._files import write_new
    from vision.pad_print import PAPERS_MM, pad_pdf, pad_svg

    given = [
        f"pad.{key}={value!r}" for key, value in (("size_m", size), ("family", family)) if value is not None
    ]
    chosen, kind = load_vision_config(config, [*(overrides or ()), *given]).pad, out.suffix.lower()
    paper = paper and paper.lower()
    if kind not in (".pdf", ".svg"):
        raise InputError(f"--out: {out} must end in .pdf or .svg.")
    if paper is not None and (paper not in PAPERS_MM or kind != ".pdf"):
        raise InputError(f"--paper: choose one of {', '.join(PAPERS_MM)}, and a .pdf file.")
    write_new(out, pad_svg(chosen) if kind == ".svg" else pad_pdf(chosen, paper))
    largest = max(chosen.layout, key=lambda tag: tag.size_m)
    print(
        f"{out}: {len(chosen.layout)} tags of {chosen.family}, for pad.size_m = {chosen.size_m:g}. "
        "Print it at "
        f"100 % on matt paper, and check that the largest black square is {1000 * largest.size_m:.1f} "
        "mm wide.",
        file=sys.stderr,
    )
