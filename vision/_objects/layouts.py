"""How each family of exports wants its picture and gives its boxes, and how they are told apart."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]
Candidates = tuple[Array, Array, NDArray[np.intp]]  # left, top, right and bottom; scores; classes

EXPECTED = (
    "[1, cells, 5 + classes] from YOLOX, [1, 3 x cells, 5 + classes] from YOLOv5, "
    "[1, 4 + classes, cells] from YOLOv8 and later, or [1, boxes, 6] from an end-to-end export"
)

_STRIDES = (4, 8, 16, 32, 64, 128)  # a model predicts on the grids of two or more in a row
_ANCHORS = 3  # YOLOv5's, in each cell
_USUAL_BOXES = 300  # of an end-to-end export; at some sizes it is a number of cells too
_MOST_OFFSET = 24  # cells. A centre beyond it is in pixels.


@dataclass(frozen=True, slots=True)
class Layout:
    name: str
    class_count: int | None  # an end-to-end export does not show it
    decode: Callable[[Array], Candidates]
    ultralytics: bool = True  # RGB from 0 to 1, amid its padding. YOLOX takes BGR to 255, in the corner.


def recognise(output: Array, size_px: tuple[int, int]) -> Layout | None:
    """The layout of what a model gives for a blank picture of this width and height."""
    if output.ndim != 3 or output.shape[0] != 1:
        return None
    _, rows, columns = output.shape
    grids = _grids(*size_px)
    numbered = columns == 6 and np.array_equal(output[0, :, 5], np.abs(output[0, :, 5]).round())
    if numbered and (rows == _USUAL_BOXES or not grids.keys() & {rows, rows / _ANCHORS}):
        return Layout("end-to-end", None, _end_to_end)
    if columns in grids and 4 < rows <= columns:
        return Layout("YOLOv8", rows - 4, _by_columns)
    if rows in grids and columns > 5:
        in_pixels = output[0, :, :2].max() > _MOST_OFFSET  # exported with decode_in_inference
        decode = _with_objectness if in_pixels else partial(_on_grid, _cells(*size_px, grids[rows]))
        return Layout("YOLOX", columns - 5, decode, ultralytics=False)
    if rows / _ANCHORS in grids and columns > 5:
        return Layout("YOLOv5", columns - 5, _with_objectness)
    return None


def _grids(width: int, height: int) -> dict[float, tuple[int, ...]]:
    """The strides that give each number of cells."""
    strides = tuple(stride for stride in _STRIDES if 2 * stride <= min(width, height))
    runs = (strides[first:end] for end in range(len(strides) + 1) for first in range(end - 1))
    return {sum((width // stride) * (height // stride) for stride in run): run for run in runs}


def _cells(width: int, height: int, strides: tuple[int, ...]) -> Array:
    """The column, row and stride of each, in the output's order."""
    cells = [(x, y, step) for step in strides for y in range(height // step) for x in range(width // step)]
    return np.array(cells, np.float32)


def _on_grid(cells: Array, output: Array) -> Candidates:
    """Centres are offsets from their cells, and sizes are logarithms, both in strides."""
    strides = cells[:, 2:]
    centres, sizes = (output[:, :2] + cells[:, :2]) * strides, np.exp(output[:, 2:4]) * strides
    return _best(centres, sizes, output[:, 5:], output[:, 4])


def _with_objectness(output: Array) -> Candidates:
    return _best(output[:, :2], output[:, 2:4], output[:, 5:], output[:, 4])


def _by_columns(output: Array) -> Candidates:
    return _best(output[:2].T, output[2:4].T, output[4:].T, 1.0)


def _end_to_end(output: Array) -> Candidates:
    return output[:, :4], output[:, 4], output[:, 5].astype(np.intp)


def _best(centres: Array, sizes: Array, by_class: Array, objectness: Array | float) -> Candidates:
    corners = np.hstack([centres - sizes / 2, centres + sizes / 2], dtype=np.float32)
    return corners, by_class.max(axis=1) * objectness, by_class.argmax(axis=1)
