"""What varies smoothly over the mosaic is worked out at spaced nodes, and interpolated between them."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array

Field = NDArray[np.float32]
Pixels = NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class Lattice:
    """A rectangle of nodes, counted from the mosaic's corner. `right` and `bottom` are just beyond it.

    Each node is the centre of a square of `step` pixels, so with a step of one the nodes are the pixels.
    """

    step: int
    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, pixels: Array, step: int, margin: int = 0) -> Self:
        """Enough nodes to interpolate at these (column, row), and `margin` more on each side."""
        nodes = (pixels + 0.5) / step - 0.5
        left, top = np.floor(nodes.min(axis=0)).astype(int).tolist()
        right, bottom = np.floor(nodes.max(axis=0)).astype(int).tolist()
        return cls(step, left - margin, top - margin, right + 2 + margin, bottom + 2 + margin)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def axes(self) -> tuple[Array, Array]:
        """The mosaic's column at each column of nodes, and its row at each row."""
        columns, rows = np.arange(self.left, self.right), np.arange(self.top, self.bottom)
        return (columns + 0.5) * self.step - 0.5, (rows + 0.5) * self.step - 0.5

    def pixels(self) -> Array:
        """The (column, row) of each node, row by row."""
        columns, rows = self.axes()
        pixels = np.empty((*self.shape, 2))
        pixels[..., 0], pixels[..., 1] = columns, rows[:, None]
        return pixels.reshape(-1, 2)

    def nodes_at(self, pixels: Array) -> Array:
        """The (column, row) in an array of this lattice's values."""
        return (pixels + 0.5) / self.step - 0.5 - (self.left, self.top)

    def within(self, outer: "Lattice") -> tuple[slice, slice]:
        """Where these nodes are in an array over `outer`, which has the same step and holds them all."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)

    def meet(self, other: "Lattice") -> "Lattice":
        """The nodes in both, which have the same step and overlap."""
        left, top = max(self.left, other.left), max(self.top, other.top)
        return Lattice(self.step, left, top, min(self.right, other.right), min(self.bottom, other.bottom))

    def resample(self, values: Field, other: "Lattice") -> Field:
        """Values at these nodes, interpolated at another lattice's. Beyond the edge, the last value holds."""
        scale = other.step / self.step
        x, y = (other.left + 0.5) * scale - 0.5 - self.left, (other.top + 0.5) * scale - 0.5 - self.top
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        matrix = np.array([[scale, 0, x], [0, scale, y]])
        size = other.shape[::-1]
        return np.asarray(cv2.warpAffine(values, matrix, size, flags=flags, borderMode=cv2.BORDER_REPLICATE))

    def enlarge(self, values: Field, patch: "Lattice") -> Field:
        """As `resample` but faster, for a patch of pixels that these nodes surround."""
        near = patch.surrounding(self.step)
        large = cv2.resize(values[near.within(self)], None, fx=self.step, fy=self.step)
        return np.asarray(large[patch.within(near.squares())])

    def surrounding(self, step: int) -> "Lattice":
        """The nodes, an even `step` apart, from which these pixels are interpolated."""
        half = step // 2
        right, bottom = (self.right - 1 - half) // step + 2, (self.bottom - 1 - half) // step + 2
        return Lattice(step, (self.left - half) // step, (self.top - half) // step, right, bottom)

    def squares(self, margin_px: int = 0) -> "Lattice":
        """The pixels of these nodes' squares."""
        left, top = self.left * self.step - margin_px, self.top * self.step - margin_px
        return Lattice(1, left, top, self.right * self.step + margin_px, self.bottom * self.step + margin_px)
