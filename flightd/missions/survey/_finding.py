"""The detectors that a survey can map with, as `map.detector` chooses."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from flightd._tables import VisionConfig
from vision._objects import Found, ObjectFinder
from vision.blobs import Blob, find_blobs
from vision.floes import find_floes

Find = Callable[[NDArray[np.uint8]], list[Blob]]

_AT_EDGE = 0.005  # of the picture's longer side; a model's box seldom reaches the very edge


def finder_for(config: VisionConfig) -> Find:
    """Raises `InputError` if it is a model that will not do."""
    match config.map.detector:
        case "objects":
            return partial(_boxes, ObjectFinder(config.detector))
        case "floes":
            return partial(find_floes, settings=config.floes)
        case "blobs":
            return partial(find_blobs, settings=config.blobs)


def _boxes(finder: ObjectFinder, bgr: NDArray[np.uint8]) -> list[Blob]:
    return [_as_blob(found, bgr.shape[1], bgr.shape[0]) for found in finder.find(bgr)]


def _as_blob(found: Found, width: int, height: int) -> Blob:
    x, y, across, down = found.box
    at_edge = min(x, y, width - x - across, height - y - down) < _AT_EDGE * max(width, height)
    left, top, right, bottom = (round(edge - 0.5, 2) for edge in (x, y, x + across, y + down))
    ring = (left, top), (right, top), (right, bottom), (left, bottom)
    centre = (left + right) / 2, (top + bottom) / 2
    return Blob(centre, max(round(across * down), 1), (ring,), at_edge, found.label, round(found.score, 3))
