"""`detect objects`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from estimation.errors import InputError
from flightd.cli._options import ConfigOption, Images, Json, Overrides, read_picture


def detect_objects(
    images: Images,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A YOLOX or Ultralytics detector, exported to ONNX.")
    ] = None,
    as_json: Json = False,
    config: ConfigOption = None,
    overrides: Overrides = None,
) -> None:
    """Find objects by class with your own model, as [detector] says."""
    from flightd.config import load_vision_config
    from vision._objects import ObjectFinder

    settings = load_vision_config(config, overrides or ()).detector
    if (model := model or settings.model) is None:
        raise InputError("--model: missing. Name a YOLOX or Ultralytics detector's ONNX file.")
    finder = ObjectFinder(settings.model_copy(update={"model": model}))
    for path in images:
        objects = finder.find(read_picture(path))
        if as_json:
            found = [
                {"class": each.label, "score": round(each.score, 4), "box": [round(px, 2) for px in each.box]}
                for each in objects
            ]
            print(json.dumps({"image": str(path), "objects": found}))
        else:
            print(f"{path}: {len(objects)} objects")
            for each in objects:
                print("  {:.2f} {} in {:.0f},{:.0f},{:.0f},{:.0f}".format(each.score, each.label, *each.box))
