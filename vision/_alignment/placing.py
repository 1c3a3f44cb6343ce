"""From corrections to placed pictures."""

from dataclasses import replace

import numpy as np

from estimation._alignment.model import LENS, Corrections, Rig, bent
from estimation.frames import Array
from vision._placement import Placement
from vision.camera import Calibration


class Placer:
    """Places pictures by one set of corrections."""

    def __init__(self, lens: Calibration, rig: Rig, corrections: Corrections) -> None:
        self.rig, self.corrections = rig, corrections
        self.lens, self.ground = _corrected(lens, corrections.shared[LENS]), corrections.ground(rig)

    def place(self, times: Array, own: Array | None = None) -> list[Placement]:
        cameras = self.corrections.cameras(self.rig, times, own)
        poses = zip(cameras.position_ned, cameras.rotation, strict=True)
        return [Placement(self.lens, eye, rotation, self.ground) for eye, rotation in poses]


def _corrected(lens: Calibration, correction: Array) -> Calibration:
    """The same correction in OpenCV's terms, so that it can be saved as a calibration.

    The focal length and the first radial terms are fitted to it, over the whole picture.
    """
    if not correction.any():
        return lens
    columns, rows = np.meshgrid(np.linspace(0, lens.width - 1, 12), np.linspace(0, lens.height - 1, 12))
    pixels = np.column_stack([columns.ravel(), rows.ravel()])
    rays = lens.rays(pixels)
    pixels = lens.project(rays)  # other than those asked for, where the model folds
    rays[:, :2] *= bent(rays[:, :2], correction)[0][:, None]
    focal_px = lens.matrix.diagonal()[:2] * np.exp(correction[0])
    matrix = lens.matrix.copy()
    matrix[[0, 1], [0, 1]] = focal_px
    zoomed = replace(lens, matrix=matrix)

    radial = [0, 1, 2] if lens.fisheye else [0, 1, 4][: 2 + (len(lens.distortion) > 4)]
    radius = np.hypot(rays[:, :1], rays[:, 1:2])
    bend = np.arctan(radius) if lens.fisheye else radius
    outwards = rays[:, :2] / np.maximum(radius, 1e-9) * focal_px
    by_terms = np.stack([outwards * bend ** (2 * n + 3) for n in range(len(radial))], axis=-1)
    missed = pixels - zoomed.project(rays)
    known = np.isfinite(missed)
    distortion = lens.distortion.copy()
    distortion[radial] += np.linalg.lstsq(by_terms[known], missed[known])[0]
    return replace(zoomed, distortion=distortion)
