"""NanoTrack, from the user's files. It says where the subject would be, and never whether it is there."""

import math
from pathlib import Path

import cv2
import numpy as np

from estimation.frames import Array
from estimation.inputs import InputError, read_bytes
from vision._dnn import opencv_errors
from vision._follow.boxes import Picture, Place
from vision._follow.features import cut
from vision._objects.header import read_header

_PARTS = "backbone", "head"
_LARGEST_MB = 64
_EXPECTED = "Give a folder with NanoTrack v2's nanotrack_backbone_sim.onnx and nanotrack_head_sim.onnx."

# OpenCV's tracker cannot be told where to look. So it is shown a stage, drawn from the picture such that
# the place to look at lies where the tracker last had its subject.
_STAGE = 448
_CONTEXT = 127  # the side of the subject with its surroundings, as the network takes it
_LEEWAY = 64


class Nano:
    def __init__(self, folder: Path, bgr: Picture, place: Place) -> None:
        """Raises an `InputError` unless the folder holds two networks that OpenCV's tracker can start."""
        step = _context(place.size) / _CONTEXT
        self._first = _stage(bgr, place.centre, step)
        size = np.maximum(2 * np.round(place.size / step / 2), 2)
        self._start = self._staged = Place(np.full(2, _STAGE / 2), size)
        backbone, head = (_network(folder, part) for part in _PARTS)
        try:
            with opencv_errors():
                self._tracker = cv2.TrackerNano.create(backbone, head)
                self._restart()
                self._tracker.update(self._first)  # only this runs the head
        except ValueError as error:
            raise InputError(f"{folder}: these are not NanoTrack's networks. {_EXPECTED}") from error
        self._restart()

    def find(self, bgr: Picture, about: Place) -> Place:
        strayed = np.abs(self._staged.centre - _STAGE / 2).max() > _LEEWAY
        if strayed or not 0.6 < _context(self._staged.size) / _CONTEXT < 1.4:
            self._restart()
        step = _context(about.size) / _context(self._staged.size)
        middle = about.centre + (_STAGE / 2 - self._staged.centre) * step
        left, top, width, height = self._tracker.update(_stage(bgr, middle, step))[1]
        # OpenCV rounds each down.
        self._staged = Place.of((left + 0.5, top + 0.5, width + 0.5, height + 0.5))
        return Place(middle + (self._staged.centre - _STAGE / 2) * step, self._staged.size * step)

    def _restart(self) -> None:
        self._tracker.init(self._first, [round(value) for value in self._start.box])
        self._staged = self._start


def check_model(folder: Path) -> None:
    """Raise an `InputError` unless the folder holds a NanoTrack that can follow a drawn pattern."""
    pattern = np.kron(np.random.default_rng(0).integers(0, 256, (5, 5, 3)), np.ones((8, 8, 1)))
    before, after = np.full((2, 200, 200, 3), 128, np.uint8)
    before[80:120, 80:120] = after[70:110, 95:135] = pattern
    place = Place.of((80, 80, 40, 40))
    found = Nano(folder, before, place).find(after, place)
    if not np.linalg.norm(found.centre - (115, 90)) < 8:
        raise InputError(f"{folder}: the model cannot follow a test pattern, so it is damaged. {_EXPECTED}")


def _network(folder: Path, part: str) -> cv2.dnn.Net:
    if not folder.is_dir():
        raise InputError(f"{folder}: {'not a' if folder.exists() else 'no such'} folder. {_EXPECTED}")
    paths = [path for path in folder.glob("[!.]*.onnx") if part in path.name.lower()]
    if len(paths) != 1:
        count = len(paths) or "no"
        raise InputError(f'{folder}: it holds {count} ONNX files with "{part}" in the name. {_EXPECTED}')
    data = read_bytes(paths[0], max_mb=_LARGEST_MB)
    try:
        read_header(data).check_weights()
        with opencv_errors():
            return cv2.dnn.readNetFromONNX(np.frombuffer(data, np.uint8))
    except ValueError as error:
        raise InputError(f"{paths[0]}: not an ONNX model, or a damaged one. Copy it again.") from error


def _context(size: Array) -> float:
    return math.sqrt((size + size.sum() / 2).prod())


def _stage(bgr: Picture, middle: Array, step: float) -> Picture:
    planes = cut(bgr, middle, np.full(2, step), _STAGE, _STAGE)
    return np.asarray(cv2.merge([cv2.convertScaleAbs(plane) for plane in planes]), np.uint8)
