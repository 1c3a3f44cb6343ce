"""The survey map from a folder of geotagged photographs."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from drivers.photos import Photo, read_folder
from estimation._alignment.model import COMPASS, DOWN, YAW
from estimation.frames import wrap_angle
from estimation.inputs import InputError
from flightd._tables import VisionConfig
from flightd.missions.survey._desk import Meter, ahead, save_map, write_summary
from flightd.missions.survey._finding import Find, finder_for
from flightd.missions.survey._finished import Finished, Picture, is_mappable, results_of
from flightd.missions.survey._photo_set import PhotoSet, one_survey, readable
from flightd.missions.survey._size import check_cell
from flightd.missions.survey._verdict import listed
from flightd.recorder._files import new_run_folder
from vision._alignment.aligner import Aligner, Alignment
from vision._alignment.evidence import Evidence, weigh
from vision._alignment.features import Features, photograph_features
from vision._alignment.links import Shot
from vision._placement import NO_OUTLINES, Outlines

__all__ = ["map_photographs"]

_MIN_VIEWS = 2
_WRONG = 5.0  # standard deviations
_REVERSED = math.radians(150)


def map_photographs(photographs: Path, config: VisionConfig, out: Path | None) -> tuple[Path, dict[str, Any]]:
    """Map the JPEGs in and below a folder. Returns the folder written, and its summary."""
    if "min_views" not in config.map.model_fields_set:
        config = config.model_copy(update={"map": config.map.model_copy(update={"min_views": _MIN_VIEWS})})
    find = finder_for(config)
    photos, reasons = read_folder(photographs)
    left_out = {readable(name): readable(reason) for name, reason in reasons.items()}
    survey = one_survey(photographs, photos, config, left_out)
    check_cell(config.map, survey.height_m)
    folder, meter = new_run_folder(out), Meter()

    alignment, outlines = _align(survey, find, left_out, meter)
    if alignment.doubt is None and not (survey.levelled and survey.headed):
        raise InputError(
            f"{photographs}: the photographs could not be joined, and their metadata lacks the height or "
            "the heading, so they cannot be placed. Take them with 60 % of overlap or more."
        )

    evidence = weigh(alignment)
    pictures, named = _pictures(survey, alignment, evidence, outlines, left_out)
    last = Finished(config, alignment, evidence, pictures)
    last.named, last.left_out = named, left_out
    last.verdict.warnings += [*_warnings(named, pictures), *_left_out_warnings(left_out)]
    track = [(float(place.eye_ned[0]), float(place.eye_ned[1])) for place in alignment.placed]
    save_map(folder, last, survey.frame, track, meter, mosaic=config.map.mosaic is not False)
    frames = Counter("clutter" if p.outlines is None else "mapped" for p in pictures)
    results = results_of(last.snapshot, {"mapped": 0, **frames, "left_out": len(left_out)}, last)
    if not survey.levelled:
        results["learnt"].pop("map.ground_above_home_m", None)
    return folder, write_summary(folder, bool(pictures), results)


def _align(
    survey: PhotoSet, find: Find, left_out: dict[str, str], meter: Meter
) -> tuple[Alignment, dict[int, Outlines | None]]:
    """With the objects of each photograph that could be read, by its number."""
    aligner, outlines = Aligner(survey.lens, survey.rig), dict[int, Outlines | None]()
    for number, looked in enumerate(ahead(partial(_look, find=find), survey.photos, threads=2)):
        if isinstance(looked, str):
            left_out[survey.names[number]] = looked
        else:
            features, outlines[number] = looked
            aligner.add(Shot(number, (outlines[number] or NO_OUTLINES).for_alignment), features)
        meter("Reading", number + 1, len(survey.photos))
    if not outlines:
        raise InputError(f"{survey.photos[0].path}: {left_out[survey.names[0]]} Nor can any other be read.")
    return aligner.finish(meter), outlines


def _look(photo: Photo, find: Find) -> tuple[Features, Outlines | None] | str:
    """Its features, and its objects unless it is clutter; or else why it cannot be read."""
    try:
        bgr = photo.read()
    except InputError as error:
        return str(error).removeprefix(f"{photo.path}: ")
    blobs = find(bgr)
    outlines = None if any(blob.is_clutter for blob in blobs) else Outlines.of(blobs)
    return photograph_features(bgr, photo.size_px), outlines


def _pictures(
    survey: PhotoSet,
    alignment: Alignment,
    evidence: Evidence,
    outlines: dict[int, Outlines | None],
    left_out: dict[str, str],
) -> tuple[list[Picture], dict[str, list[str]]]:
    """Those that have a place, and the names of those that the user should know of."""
    corrections, height_m = alignment.placer.corrections, alignment.height_m
    usual_down_m = statistics.median(corrections.own[:, DOWN])
    errors, pictures = survey.rig.errors.own, list[Picture]()
    named: dict[str, list[str]] = {"not_joined": [], "reversed": [], "wrong_heading": [], "wrong_height": []}
    rows = zip(
        outlines, alignment.placed, evidence.joined, corrections.own, alignment.errors_m(), strict=True
    )
    for number, placed, is_joined, own, error_m in rows:
        photo, name = survey.photos[number], survey.names[number]
        turn = abs(wrap_angle(own[YAW] + corrections.shared[COMPASS]))
        if not is_joined and photo.ned_from_camera is None:
            left_out[name] = "it matches no other, and its metadata gives no heading."
        elif not is_mappable(placed, height_m):
            left_out[name] = "it looks too far from straight down, or was taken from far above the rest."
        else:
            pictures.append(Picture(name, placed, outlines[number], error_m, photo.read))
            if not is_joined:
                named["not_joined"].append(name)
            elif photo.ned_from_camera is not None and turn > _WRONG * errors.yaw:
                named["reversed" if turn > _REVERSED else "wrong_heading"].append(name)
            if is_joined and abs(own[DOWN] - usual_down_m) > _WRONG * errors.height:
                named["wrong_height"].append(name)
    return pictures, named


def _warnings(named: dict[str, list[str]], pictures: Sequence[Picture]) -> list[str]:
    kinds = {
        "Reversed in their metadata, and turned back by the matches": named["reversed"],
        "With a wrong heading in their metadata, mended by the matches": named["wrong_heading"],
        "With a height that does not fit the others', mended by the matches": named["wrong_height"],
        "Not joined to any other, and so placed by their metadata, perhaps metres off": named["not_joined"],
        "Too cluttered to find objects in; narrow [blobs]": [p.name for p in pictures if p.outlines is None],
    }
    return [f"{what}: {listed(names)}." for what, names in kinds.items() if names]


def _left_out_warnings(left_out: dict[str, str]) -> list[str]:
    """One for each reason."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    return [f"Left out {listed(names)}: {reason}" for reason, names in by_reason.items()]
