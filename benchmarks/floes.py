"""Pictures of pack ice to floes.

The real pictures state no licence, so these are drawn to be like them. To time real ones too, name a
folder in FLIGHTD_ICE: every "*croppedImage.png" under it is used.
"""

import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import Voronoi
from shapely import Polygon

from benchmarks._harness import Row, benchmark, cpu_times
from benchmarks._scenes import Picture
from flightd.cli._options import read_picture
from vision.blobs import Blob
from vision.floes import FloeSettings, find_floes

Labels = NDArray[np.int32]

_SETTINGS = FloeSettings()
_WIDTH, _HEIGHT = 2410, 1158
# What a ship's camera covers, once rectified: by day, and in its searchlight.
_DAY = np.array([(0, 0), (_WIDTH, 0), (1950, 770), (1550, _HEIGHT), (880, _HEIGHT), (500, 800)])
_NIGHT = np.array([(940, 520), (1530, 100), (_WIDTH, 0), (1950, 770), (1550, _HEIGHT), (1050, _HEIGHT)])
_LEAST_F1 = 0.7  # both sides must do the job that is timed


def _pack_ice(seed: int, view: NDArray[np.int64], count: int) -> tuple[Picture, Labels]:
    """Rounded, textured floes, many of which touch, among brash and under uneven light. And their numbers."""
    rng = np.random.default_rng(seed)

    def texture(grain_px: int) -> NDArray[np.float32]:
        coarse = rng.standard_normal((_HEIGHT // grain_px + 2, _WIDTH // grain_px + 2), np.float32)
        return cv2.resize(coarse, (_WIDTH, _HEIGHT), interpolation=cv2.INTER_CUBIC)

    truth = np.zeros((_HEIGHT, _WIDTH), np.int32)
    cells = Voronoi(rng.uniform(-200, (_WIDTH + 200, _HEIGHT + 200), (count, 2)))
    for number, corners in enumerate(cells.regions, 1):
        if corners and -1 not in corners:
            cell = Polygon(cells.vertices[corners])
            rounding = 0.3 * np.sqrt(min(cell.area, 1e4))
            floe = cell.buffer(-rounding - rng.uniform(0, 5)).buffer(rounding)
            if not floe.is_empty:
                cv2.fillPoly(truth, [np.array(floe.exterior.coords, np.int32)], number)
    ice = rng.uniform(135, 165, truth.max() + 1)[truth] + 5 * texture(12)
    water = 65 + 50 * (texture(8) > 0.9)
    light = np.linspace(0.7, 1.1, _HEIGHT)[:, None] * (1 + 0.06 * texture(500))
    grey = cv2.GaussianBlur(np.where(truth > 0, ice, water) * light, (0, 0), 1.5) + 2 * texture(1)
    seen = cv2.fillPoly(np.zeros(truth.shape, np.uint8), [view], 1)
    return cv2.cvtColor(grey.clip(1, 255).astype(np.uint8) * seen, cv2.COLOR_GRAY2BGR), truth * seen


def _scikit_image(bgr: Picture) -> Labels:
    """Divide by the local mean, Otsu, and a watershed on the distance transform. It traces no outlines."""
    from skimage import feature, filters, segmentation

    grey = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY).astype(np.float32)
    inside = grey > 0
    # A box filter, as its cost does not grow with its size.
    total, share = (ndimage.uniform_filter(each, 201) for each in (grey, inside.astype(np.float32)))
    even = filters.gaussian(grey * share / np.maximum(total, 1e-3), 1.0)
    ice = (even > filters.threshold_otsu(even[inside])) & inside
    distance = ndimage.distance_transform_edt(ice)
    peaks = feature.peak_local_max(distance, min_distance=20, threshold_abs=5, exclude_border=False)
    markers = np.zeros(ice.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.watershed(-distance, markers, mask=ice)


def _painted(floes: list[Blob]) -> Labels:
    labels = np.zeros((_HEIGHT, _WIDTH), np.int32)
    for number, floe in enumerate(floes, 1):
        cv2.fillPoly(labels, [np.rint(2 * np.array(floe.outline_px[0])).astype(np.int32)], number, shift=1)
    return labels


def _f1(found: Labels, truth: Labels) -> float:
    """A floe is found if it overlaps a true one by more than half their union."""
    shape = found.max() + 1, truth.max() + 1
    both = np.bincount((found * shape[1] + truth).ravel(), minlength=shape[0] * shape[1]).reshape(shape)
    ours, theirs = both.sum(axis=1)[1:], both.sum(axis=0)[1:]
    matched = (3 * both[1:, 1:] > ours[:, None] + theirs).sum()
    return float(2 * matched / sum((areas >= _SETTINGS.min_area_px).sum() for areas in (ours, theirs)))


def _times(pictures: list[Picture]) -> list[float]:
    return cpu_times(
        lambda: [find_floes(picture, _SETTINGS) for picture in pictures],
        lambda: list(map(_scikit_image, pictures)),
        per=len(pictures),
    )


@benchmark
def floes() -> Iterator[Row]:
    """Pack ice at 2410 x 1158 to areas, centres and outlines."""
    if find_spec("skimage") is None:
        print("Skipping floes: pip install scikit-image", file=sys.stderr)
        return
    scenes = [_pack_ice(0, _DAY, 700), _pack_ice(1, _NIGHT, 500)]
    scores = {
        "f1": float(np.mean([_f1(_painted(find_floes(bgr, _SETTINGS)), truth) for bgr, truth in scenes])),
        "peer_f1": float(np.mean([_f1(_scikit_image(bgr), truth) for bgr, truth in scenes])),
    }
    if min(scores.values()) < _LEAST_F1:
        raise AssertionError(f"floes: flightd or scikit-image misses the drawn floes: {scores}")
    yield Row("floes", "scikit-image", *_times([bgr for bgr, _ in scenes]), scores)

    if folder := os.environ.get("FLIGHTD_ICE"):
        if paths := sorted(Path(folder).rglob("*croppedImage.png")):
            yield Row("floes_real", "scikit-image", *_times(list(map(read_picture, paths))))
        else:
            print(f"Skipping the real ice: {folder} has no *croppedImage.png.", file=sys.stderr)
