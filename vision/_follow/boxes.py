"""Places in a picture. The picture's corner is at (0, 0), so the first pixel's centre is at (0.5, 0.5)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array

Box = tuple[float, float, float, float]  # left, top, width and height, in pixels
Picture = NDArray[np.uint8]
Planes = NDArray[np.float32]

_BLUR_PX = 9.0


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

    @property
    def unit(self) -> float:
        """What nearness is measured in: the span, but no less than blur and shake leave in doubt."""
        return math.hypot(self.span, _BLUR_PX)

    def distance(self, point: Array) -> float:
        """From the centre."""
        return math.hypot(self.centre[0] - point[0], self.centre[1] - point[1])


def extent(bgr: Picture) -> Array:
    """Width and height."""
    return np.array(bgr.shape[1::-1], float)


def visible(bgr: Picture, box: Box) -> Place:
    """The part of the box that is in the picture. If there is none, a side is not positive."""
    corner, size = np.array(box, float).reshape(2, 2)
    low, high = np.maximum(corner, 0), np.minimum(corner + size, extent(bgr))
    return Place((low + high) / 2, high - low)
