"""One ONNX detector, checked as it is loaded and run by OpenCV."""

import threading
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.inputs import InputError, read_bytes
from vision._dnn import opencv_errors
from vision._objects.header import Header, read_header
from vision._objects.layouts import EXPECTED, Array, Candidates, Layout, recognise
from vision._objects.names import class_names, literal

_MOST_MB = 1024
_SIDES_PX = range(32, 4097)
_USUAL_SIDE_PX = 640  # for an export that leaves its size open, and does not say what it was
_PADDING = 114  # the grey that both families are trained with


def load_model(path: Path, names: tuple[str, ...]) -> "Model":
    """An unchanged file is loaded once, though the config's check and then each flight ask for it."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return Model(path, names)  # which says why
    return _loaded(path, names, status.st_ino, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=1)
def _loaded(path: Path, names: tuple[str, ...], *version: int) -> "Model":
    return Model(path, names)


class Model:
    """Raises `InputError`, with what was expected, for a file that is not a detector of a known layout."""

    def __init__(self, path: Path, names: tuple[str, ...] = ()) -> None:
        data, self._running = read_bytes(path, max_mb=_MOST_MB), threading.Lock()
        try:
            header = _header(data)
            self.size_px = _input_size(header)
            with opencv_errors():
                self._net = cv2.dnn.readNetFromONNX(np.frombuffer(data, np.uint8))
                self.layout = self._try_out()
            self.names = class_names(names, header.metadata, self.layout.class_count)
        except ValueError as error:
            raise InputError(f"{path}: {error}.") from error

    def look(self, bgr: NDArray[np.uint8], threshold: float) -> Candidates:
        """Every box that scores enough, in the picture's pixels and cut to it. Many show the same object."""
        (height, width), (across, down) = bgr.shape[:2], self.size_px
        scale = min(across / width, down / height)
        whole = round if self.layout.ultralytics else int
        size = max(whole(width * scale), 1), max(whole(height * scale), 1)
        left, top = ((across - size[0]) // 2, (down - size[1]) // 2) if self.layout.ultralytics else (0, 0)
        canvas = np.full((down, across, 3), _PADDING, np.uint8)
        canvas[top : top + size[1], left : left + size[0]] = cv2.resize(bgr, size)
        with np.errstate(all="ignore"):
            corners, scores, classes = self.layout.decode(self._run(canvas, self.layout.ultralytics)[0])
        kept = (scores >= threshold) & np.isfinite(corners).all(axis=1)
        corners = np.clip((corners[kept] - (left, top, left, top)) / scale, 0, (width, height, width, height))
        inside = (corners[:, 2:] - corners[:, :2] >= 1).all(axis=1)
        return corners[inside], scores[kept][inside], classes[kept][inside]

    def _run(self, canvas: NDArray[np.uint8], ultralytics: bool) -> Array:
        blob = cv2.dnn.blobFromImage(canvas, 1 / 255 if ultralytics else 1.0, swapRB=ultralytics)
        with self._running:
            self._net.setInput(blob)
            return np.array(self._net.forward(), np.float32)

    def _try_out(self) -> Layout:
        if (outputs := len(self._net.getUnconnectedOutLayersNames())) != 1:
            raise ValueError(f"it has {outputs} outputs. Expected one: {EXPECTED}")
        blank = np.full((*self.size_px[::-1], 3), _PADDING, np.uint8)
        output = self._run(blank, ultralytics=True)
        if not np.isfinite(output).all():
            raise ValueError(
                "it gives values that are not numbers, so its weights are damaged. Copy it again"
            )
        if (layout := recognise(output, self.size_px)) is None:
            raise ValueError(f"its output is {list(output.shape)}. Expected {EXPECTED}")
        with np.errstate(all="ignore"):
            scores = layout.decode(output[0])[1]
        if not ((scores > -0.001) & (scores < 1.001)).all():
            raise ValueError(
                f"its output has the {layout.name} shape, but scores run from {scores.min():.3g} to "
                f"{scores.max():.3g}. Expected 0 to 1"
            )
        return layout


def _header(data: bytes) -> Header:
    try:
        header = read_header(data)
    except ValueError as error:
        raise ValueError(
            "it is not an ONNX model, or it is damaged or cut short. Expected a YOLOX or Ultralytics "
            "detector, exported to ONNX"
        ) from error
    header.check_weights()
    if (task := header.metadata.get("task", "detect")) != "detect":
        raise ValueError(f"it was exported for the task {task!r}. Expected 'detect'")
    if "RTDETR" in header.metadata.get("head", "") + header.metadata.get("description", "").upper():
        raise ValueError("it is an RT-DETR model. Expected a YOLO one")  # shaped as end-to-end, but not alike
    return header


def _input_size(header: Header) -> tuple[int, int]:
    """Width and height."""
    match header.inputs, literal(header.metadata, "imgsz"):
        case [(1 | None, 3 | None, height, width)], [int(usual_height), int(usual_width)]:
            size = width or usual_width, height or usual_height
        case [(1 | None, 3 | None, height, width)], _:
            size = width or _USUAL_SIDE_PX, height or _USUAL_SIDE_PX
        case _:
            size = 0, 0
    if not all(side in _SIDES_PX for side in size):
        shapes = " and ".join(str(list(shape)).replace("None", "any") for shape in header.inputs)
        raise ValueError(
            f"it takes {shapes}. Expected one colour picture, [1, 3, height, width], with sides of "
            f"{_SIDES_PX[0]} to {_SIDES_PX[-1]} px"
        )
    return size
