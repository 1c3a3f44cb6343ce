"""Places in a picture. The picture's corner is at (0, 0), so the first pixel's centre is at (0.5, 0.5)."""

import math
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array

Box = tuple[float, float, float, float]  # left, top, width and height, in pixels
Picture = NDArray[np.uint8]
Planes = NDArray[np.float32]


@dataclass(frozen=True, slots=True)
class Place:
    """A box by its centre and its size, each as x and y."""

    centre: Array
    size: Array

    @classmethod
    def of(cls, box: Box) -> Self:
        corner, size = np.array(box, float).reshape(2, 2)
        return cls(corner + size / 2, size)

    @property
    def box(self) -> Box:
        left, top = (self.centre - self.size / 2).tolist()
        return left, top, float(self.size[0]), float(self.size[1])

    @property
    def span(self) -> float:
        """The side of a square of the same area."""
        return math.sqrt(self.size[0] * self.size[1])


def extent(bgr: Picture) -> Array:
    """Width and height."""
    return np.array(bgr.shape[1::-1], float)


def cut(bgr: Picture, centre: Array, step: Array, width: int, height: int) -> Picture:
    """A patch about `centre`, each of whose pixels covers `step` of the picture's. Edges are carried on."""
    fine = 2 if step[0] * step[1] > 3 else 1  # against aliasing
    (step_x, step_y), (x, y) = (step / fine).tolist(), centre.tolist()
    left, top = x - 0.5 - step_x * (fine * width - 1) / 2, y - 0.5 - step_y * (fine * height - 1) / 2
    patch = cv2.warpAffine(
        bgr,
        np.array([[step_x, 0, left], [0, step_y, top]]),
        (fine * width, fine * height),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    if fine > 1:
        patch = cv2.resize(patch, (width, height), interpolation=cv2.INTER_AREA)
    return np.asarray(patch, np.uint8)
