"""From a picture to the objects in it."""

import difflib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.inputs import InputError
from vision._objects.model import load_model
from vision._objects.settings import DetectorSettings
from vision._objects.tiles import Boxes, Window, cut_sides, merged, windows

_MOST_CANDIDATES = 3000  # of one tile, before those of one object are merged


@dataclass(frozen=True, slots=True)
class Found:
    label: str
    score: float
    box: tuple[float, float, float, float]  # left, top, width and height, from the picture's corner


class ObjectFinder:
    """Making one loads the model and tries it, and raises `InputError` if it will not do.

    `find` lets other threads run while the model does, and those that call it take turns.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        if settings.model is None:
            raise InputError("detector.model: missing. Name a YOLOX or Ultralytics detector's ONNX file.")
        try:
            self._model = load_model(settings.model, settings.names)
        except InputError as error:
            raise InputError(f"detector.model: {error}") from error
        self._settings, names = settings, self._model.names
        for name in settings.classes:
            if name not in names:
                likely = difflib.get_close_matches(name.lower(), names, 1)
                hint = f"Did you mean {likely[0]!r}?" if likely else f"It has: {', '.join(names)}."
                raise InputError(f"detector.classes: {settings.model} has no class {name!r}. {hint}")
        self.labels = settings.classes or names  # those that `find` can give
        self._wanted = [index for index, name in enumerate(names) if name in self.labels]

    def __str__(self) -> str:
        model = self._model
        return "{}, {}x{} px, {} classes".format(model.layout.name, *model.size_px, len(model.names))

    def find(self, bgr: NDArray[np.uint8]) -> list[Found]:
        """The objects of the wanted classes in an 8-bit BGR picture, each once, the surest first."""
        if bgr.dtype != np.uint8 or bgr.ndim != 3 or bgr.shape[2] != 3:
            raise ValueError(f"expected an 8-bit BGR picture, not {bgr.dtype} of shape {bgr.shape}")
        tiles = windows(bgr.shape[1], bgr.shape[0], self._settings.tile_px, self._settings.tile_overlap)
        boxes = Boxes(*map(np.concatenate, zip(*(self._in(bgr, tile) for tile in tiles), strict=True)))
        found = []
        for index, corners in merged(boxes):
            left, top, right, bottom = corners.tolist()
            label, score = self._model.names[boxes.classes[index]], float(boxes.scores[index])
            found.append(Found(label, score, (left, top, right - left, bottom - top)))
        return sorted(found, key=lambda each: -each.score)

    def _in(self, bgr: NDArray[np.uint8], window: Window) -> tuple[NDArray[np.generic], ...]:
        """The fields of `Boxes`."""
        left, top, right, bottom = window
        corners, scores, classes = self._model.look(bgr[top:bottom, left:right], self._settings.threshold)
        kept = np.flatnonzero(np.isin(classes, self._wanted))
        kept = kept[np.argsort(-scores[kept], kind="stable")[:_MOST_CANDIDATES]]
        placed = corners[kept].astype(np.float64) + np.array([left, top, left, top])
        return placed, scores[kept], classes[kept], cut_sides(placed, window, bgr.shape[1], bgr.shape[0])
