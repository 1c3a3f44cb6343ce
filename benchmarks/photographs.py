"""Aligning photographs, beside pycolmap. Run as a program, it maps many full-size ones, for their memory."""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import cv2

from benchmarks._harness import Row, benchmark, shared_data
from drivers.photos import read_folder
from flightd.config import load_vision_config
from flightd.missions.survey._photo_set import one_survey
from tests.support.aerial import TEAL, Field
from vision._alignment import features
from vision._alignment.aligner import Aligner
from vision._alignment.evidence import weigh
from vision._alignment.links import Shot
from vision._placement import NO_OUTLINES

_FULL_SIZE_PX = 5472, 3648
_SEARCHED_PX, _FEATURES, _NEIGHBOURS = 1000, 2000, 8


@benchmark
def align() -> Iterator[Row]:
    """From the files to their poses and lens, for both real surveys. Ours must join no fewer."""
    if (photos := shared_data("photos")) is None:
        return
    features.warm_up()
    folders = [photos / name / "images" for name in ("brighton_beach", "seneca")]
    (ours_s, ours), (peer_s, theirs) = (_timed(work, folders) for work in (_ours, _colmap))
    if ours < theirs:
        raise AssertionError(f"align: flightd joins {ours} photographs, and pycolmap {theirs}")
    yield Row("align", "pycolmap", ours_s, peer_s, {"joined": ours, "peer_joined": theirs})


@benchmark
def align_growth() -> Iterator[Row]:
    features.warm_up()
    times = []
    for lanes, per_lane in ((5, 8), (16, 25)):
        with tempfile.TemporaryDirectory() as folder:
            times.append(_timed(_ours, [Field(lanes, per_lane).write_all(Path(folder))])[0])
    figures = {"photographs": 400, "growth": times[1] / times[0]}
    yield Row("growth_align", "ten runs on a tenth", times[1], 10 * times[0], figures)


def _timed(work, folders: list[Path]) -> tuple[float, int]:
    """The CPU time of every thread, and how many photographs were joined."""
    start = time.process_time()
    joined = sum(map(work, folders))
    return time.process_time() - start, joined


def _ours(folder: Path) -> int:
    photos, left_out = read_folder(folder)
    survey = one_survey(folder, photos, load_vision_config(None), left_out)
    aligner = Aligner(survey.lens, survey.rig)
    for number, photo in enumerate(survey.photos):
        aligner.add(Shot(number, NO_OUTLINES), features.photograph_features(photo.read(), photo.size_px))
    return int(weigh(aligner.finish()).joined.sum())


def _colmap(folder: Path) -> int:
    """On one thread. It searches as flightd does: at the same size, and only between neighbours by GPS."""
    import pycolmap

    pycolmap.logging.minloglevel = 3
    with tempfile.TemporaryDirectory() as work:
        database = Path(work, "colmap.db")
        pycolmap.extract_features(
            database,
            folder,
            camera_mode=pycolmap.CameraMode.SINGLE,
            extraction_options=pycolmap.FeatureExtractionOptions(
                num_threads=1,
                max_image_size=_SEARCHED_PX,
                sift=pycolmap.SiftExtractionOptions(max_num_features=_FEATURES),
            ),
        )
        pycolmap.match_spatial(
            database,
            matching_options=pycolmap.FeatureMatchingOptions(num_threads=1),
            pairing_options=pycolmap.SpatialPairingOptions(max_num_neighbors=_NEIGHBOURS, num_threads=1),
        )
        options = pycolmap.IncrementalPipelineOptions(num_threads=1, random_seed=0)
        models = pycolmap.incremental_mapping(database, folder, work, options)
        return len({image for model in models.values() for image in model.reg_image_ids()})


def _map_full_size(count: int) -> dict[str, float]:
    """The whole command, mosaic included, on made-up photographs that are enlarged to 20 megapixels."""
    lanes = round(math.sqrt(count / 2))
    field = Field(lanes, math.ceil(count / lanes), discs=[(30, 20)], size_px=(1368, 912))
    with tempfile.TemporaryDirectory() as work:
        for shot in field.shots[:count]:
            field.write(Path(work, "in"), shot, cv2.resize(field.picture(shot), _FULL_SIZE_PX))
        del field
        # getrusage would count this process's memory at the fork as the child's.
        command = [
            sys.executable,
            "-m",
            "flightd",
            "map",
            f"{work}/in",
            "--set",
            TEAL,
            "--out",
            f"{work}/out",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as mapping:
            peak_kb = 0
            while mapping.poll() is None:
                status = Path(f"/proc/{mapping.pid}/status").read_text().partition("VmHWM:")[2].split()
                peak_kb = int(status[0]) if status else peak_kb
                time.sleep(0.2)
        summary = json.loads(Path(work, "out/summary.json").read_text())
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures = {
        "photographs": count,
        "cpu_s": round(used.ru_utime + used.ru_stime),
        "peak_mb": peak_kb // 1000,
    }
    return figures | {key: summary[key] for key in ("objects", "agreement_m", "trusted")}


if __name__ == "__main__":
    print(json.dumps(_map_full_size(int(sys.argv[1]))))
