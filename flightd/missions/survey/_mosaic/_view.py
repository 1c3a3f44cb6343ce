"""One picture, as it lies on the mosaic."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import cv2
import numpy as np
import shapely
from shapely import Polygon

from estimation.frames import Array, Vec2
from flightd.missions.survey._mosaic._grid import Grid
from flightd.missions.survey._mosaic._lattice import Field, Lattice, Pixels

_MAX_SHRINK = 8
# Stands for NaN. It is so far out that whatever is interpolated from it is outside the picture too.
_NOWHERE_PX = -1e8


class Picture(Protocol):
    """A picture whose place on the ground is known."""

    @property
    def size_px(self) -> tuple[int, int]:
        """Width and height."""

    @property
    def footprint(self) -> Polygon:
        """On the ground, in (north, east) metres."""

    @property
    def eye_ne(self) -> Vec2:
        """The point below the camera."""

    def to_pixels(self, points_ne: Array, /) -> Array:
        """The (column, row) of each point at full size, with pixel centres at whole numbers.

        It is smooth, may lie outside the picture, and is NaN where the lens model does not reach.
        """

    def read(self, shrink: int = 1, /) -> Pixels:
        """BGR, reduced 1, 2, 4 or 8 times, or an `InputError`."""


def resolution_m(picture: Picture) -> float | None:
    """The ground under one pixel in the middle of the footprint, or None if the picture shows no ground."""
    footprint = picture.footprint
    if not (0 < footprint.area < math.inf and np.isfinite(picture.eye_ne).all()):
        return None
    step_m = math.sqrt(footprint.area) / 100
    points = shapely.get_coordinates(footprint.centroid) + np.array([(0, 0), (step_m, 0), (0, step_m)])
    pixels = picture.to_pixels(points)
    (a, b), (c, d) = (pixels[1:] - pixels[0]).tolist()
    area_px = abs(a * d - b * c)
    return step_m / math.sqrt(area_px) if 0 < area_px < math.inf else None


@dataclass(frozen=True, eq=False)
class View:
    """Places are in the mosaic's pixels, and "sources" in the picture's own."""

    picture: Picture
    grid: Grid
    density: float
    """How many of the picture's pixels span one of the mosaic's."""
    outline: Array
    eye: Array
    lattice: Lattice
    """Coarse nodes over the outline. All views share the step, so their nodes coincide."""
    sources: Field
    """At each node of `lattice`."""

    @classmethod
    def of(cls, picture: Picture, grid: Grid, resolution_m: float, step: int) -> Self:
        places = grid.to_pixels(
            np.vstack([picture.eye_ne, shapely.get_coordinates(picture.footprint.exterior)])
        )
        eye, outline = places[0], places[1:]
        lattice = Lattice.around(outline, step)
        sources = find_sources(picture, grid, lattice)
        return cls(picture, grid, grid.pixel_m / resolution_m, outline, eye, lattice, sources)

    def shows(self, sources: Field) -> Pixels:
        """255 where the source is in the picture, and 0 elsewhere."""
        width, height = self.picture.size_px
        return np.asarray(cv2.inRange(sources, (-0.5, -0.5), (width - 0.5, height - 0.5)))

    def read(self, spacing_px: float) -> tuple[Pixels, int]:
        """The picture, reduced to suit samples this many mosaic pixels apart; and the factor."""
        factor = 1 << max(math.floor(math.log2(spacing_px * self.density) + 0.05), 0)
        reached = min(factor, _MAX_SHRINK)
        image = self.picture.read(reached)
        while reached < factor and min(image.shape[:2]) > 1:
            image = np.asarray(cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
            reached *= 2
        return image, reached


def find_sources(picture: Picture, grid: Grid, lattice: Lattice) -> Field:
    """The picture's (column, row) at each node."""
    sources = picture.to_pixels(grid.to_local(lattice.pixels())).reshape(*lattice.shape, 2)
    return np.where(np.abs(sources) < -_NOWHERE_PX, sources, _NOWHERE_PX).astype(np.float32)


def sample(image: Pixels, factor: int, sources: Field, interpolation: int) -> Pixels:
    """The colours at these full-size sources, from a picture reduced by `factor`."""
    places = sources if factor == 1 else (sources + 0.5) / factor - 0.5
    return np.asarray(cv2.remap(image, places, None, interpolation, borderMode=cv2.BORDER_REPLICATE))
