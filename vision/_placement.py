"""A picture whose place is known: from its pixels to the ground, and back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import Point, Polygon

from estimation._alignment.model import Plane
from estimation._tally import Box
from estimation.frames import Array, rotation_matrix, vec3
from estimation.object_map import GroundView
from estimation.shapes import polygons
from estimation.state import Pose
from vision.blobs import Blob
from vision.camera import Calibration, Mount

# Further from the vertical, ground does not count as seen: there one degree of attitude error moves a point
# by 7 % of the height, and a pixel covers eight times as much.
MAX_OFF_NADIR_DEG = 60
_REACH = math.tan(math.radians(MAX_OFF_NADIR_DEG))  # in heights
_HORIZON = 10.0  # rays that are flatter, or point up, are laid down at this many heights


@dataclass(frozen=True, slots=True, eq=False)
class Outlines:
    """A picture's blobs, packed small enough to keep a whole flight's."""

    points_px: NDArray[np.float32]
    rings: NDArray[
        np.int32
    ]  # for each: its blob, how many points it has, and whether the blob touches the edge
    named: tuple[tuple[str, float], ...] = ()  # each one's label and score, if they are a model's boxes

    @classmethod
    def of(cls, blobs: Sequence[Blob], scale: float = 1.0) -> Self:
        """For a picture `scale` times as large as the one that they were found in."""
        rings = [
            (n, len(ring), blob.touches_edge) for n, blob in enumerate(blobs) for ring in blob.outline_px
        ]
        points = [point for blob in blobs for ring in blob.outline_px for point in ring]
        pixels = (np.reshape(points, (-1, 2)) + 0.5) * scale - 0.5
        named = tuple((blob.label, blob.score) for blob in blobs if blob.label is not None)
        return cls(pixels.astype(np.float32), np.array(rings, np.int32).reshape(-1, 3), named)

    @property
    def for_alignment(self) -> "Outlines":
        """A model's boxes are too loose to tie pictures by, and what they hold may move."""
        return NO_OUTLINES if self.named else self


NO_OUTLINES = Outlines.of(())


@dataclass(frozen=True, eq=False)
class Placement:
    lens: Calibration
    eye_ned: Array
    ned_from_camera: Array
    ground: Plane

    @classmethod
    def by_pose(cls, lens: Calibration, mount: Mount, pose: Pose, ground_down_m: float) -> Self:
        """As the navigation and the settings have it."""
        ned_from_body = rotation_matrix(pose.ned_from_body)
        eye = pose.position_ned + ned_from_body @ mount.position_frd_m
        return cls(lens, eye, ned_from_body @ mount.body_from_camera, Plane(ground_down_m))

    @cached_property
    def height_m(self) -> float:
        return float(self.ground.height_of(self.eye_ned))

    @property
    def looks_down(self) -> bool:
        """Whether it is above the ground, and steep enough to map with."""
        return self.height_m > 0 and self.ned_from_camera[2, 2] >= math.cos(math.radians(MAX_OFF_NADIR_DEG))

    @cached_property
    def footprint(self) -> Polygon:
        """The ground that it shows. It must look down."""
        footprint = Polygon(border := self._laid(self.lens.border_rays))
        if self.reaches(border).all():
            return footprint
        pieces = polygons(footprint.buffer(0) & Point(self.eye_ned[:2]).buffer(_REACH * self.height_m))
        return max(pieces, key=lambda piece: piece.area, default=Polygon())

    def reaches(self, points_ne: Array) -> NDArray[np.bool_]:
        """Whether each is near enough to count as seen."""
        return np.asarray(np.hypot(*(points_ne - self.eye_ned[:2]).T) <= _REACH * self.height_m)

    def to_ground(self, pixels: Array) -> Array:
        """North and east of each (column, row)."""
        return self._laid(self.lens.rays(pixels)) if len(pixels) else np.zeros((0, 2))

    def to_pixels(self, points_ne: Array) -> Array:
        """NaN where the lens model does not reach."""
        points_ned = np.column_stack([points_ne, self.ground.down_at(points_ne)])
        seen = (points_ned - self.eye_ned) @ self.ned_from_camera
        return self.lens.project(seen) if len(seen) else np.zeros((0, 2))

    def view(self, outlines: Outlines, error_m: float = 0.0) -> GroundView:
        """It must look down."""
        eye = vec3(np.append(self.eye_ned[:2], self.height_m))
        if not outlines.named:
            return GroundView(eye, self.footprint, *self.lay(outlines), error_m)
        boxes = tuple(
            Box(shape, not cut, *name)
            for shape, cut, name in zip(*self._shapes(outlines), outlines.named, strict=True)
            if shape.is_valid and self.footprint.contains(shape.centroid)
        )
        return GroundView(eye, self.footprint, (), (), error_m, boxes)

    def lay(self, outlines: Outlines) -> tuple[tuple[Polygon, ...], tuple[Polygon, ...]]:
        """On the ground: those that are seen whole, and the others."""
        if not len(outlines.rings):
            return (), ()
        shapes, cut = self._shapes(outlines)
        return tuple(shapes[~cut]), tuple(shapes[cut])

    def _shapes(self, outlines: Outlines) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """Each on the ground, and whether it is seen only in part."""
        owners, sizes, at_edge = outlines.rings.T
        pixels = outlines.points_px.astype(np.float64)
        points = self.to_ground(pixels)
        rings = shapely.linearrings(points, indices=np.repeat(np.arange(len(sizes)), sizes))
        shapes = np.asarray(shapely.polygons(rings, indices=owners))
        doubtful = np.repeat(at_edge > 0, sizes) | ~self.reaches(points)
        if not self.lens.trusts(pixels):
            doubtful |= np.repeat(
                [not self.lens.trusts(r) for r in np.split(pixels, sizes.cumsum()[:-1])], sizes
            )
        return shapes, np.bincount(np.repeat(owners, sizes), doubtful) > 0

    def _laid(self, rays: Array) -> Array:
        rays_ned = rays @ self.ned_from_camera.T
        level = rays_ned[:, :2]
        sink = np.maximum(rays_ned @ self.ground.normal, np.hypot(*level.T) / _HORIZON)
        return np.asarray(self.eye_ned[:2] + self.height_m * level / sink[:, None])


@dataclass(frozen=True, slots=True, eq=False)
class PlacedPicture:
    placed: Placement
    read: Callable[[int], NDArray[np.uint8]]  # BGR, shrunk by that factor. Any thread may call it
