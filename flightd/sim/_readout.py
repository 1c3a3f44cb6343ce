"""A rolling shutter. It reads the top row first, and the middle one at the frame's time."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from flightd.sim._world import Array


@dataclass(frozen=True, slots=True)
class Readout:
    """Vectors are in the camera's frame at the frame's time. Motion is steady over so short a while."""

    duration_s: float
    rows: int
    turning: Array  # rad/s

    def delays_s(self, rows: Array) -> Array:
        """From the frame's time until these rows are read."""
        return self.duration_s * (np.clip(rows / (self.rows - 1), 0, 1) - 0.5)

    def points(self, points: Array, rows: Array, velocity: Array) -> Array:
        """Where points are when their rows are read. `velocity` is the camera's, relative to them."""
        return np.asarray(points - self.delays_s(rows)[:, None] * (np.cross(self.turning, points) + velocity))

    def rays(
        self, ideal: NDArray[np.float32], rows: slice, velocity: Array, plane: Array
    ) -> NDArray[np.float32]:
        """The directions, at the frame's time, of the points of a plane that these rows of pixels see.

        `plane` is its normal, over its distance. `velocity` is the camera's, relative to it.
        """
        flow = np.cross(self.turning, np.eye(3)).T + np.outer(velocity, plane)
        half_s = self.duration_s / 2
        rays = np.asarray(cv2.perspectiveTransform(ideal, np.eye(3) + half_s * flow), np.float32)
        shares = self.delays_s(np.arange(self.rows, dtype=np.float64)[rows]) / half_s
        rays -= ideal
        rays *= shares.astype(np.float32)[:, None, None]
        rays += ideal
        return rays
