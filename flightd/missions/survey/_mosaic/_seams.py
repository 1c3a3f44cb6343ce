"""Chooses each place's picture: the one taken from most nearly overhead."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from flightd.missions.survey._mosaic._grid import Grid
from flightd.missions.survey._mosaic._lattice import Field, Lattice
from flightd.missions.survey._mosaic._view import View

TILE_PX = 256

Tile = tuple[int, int]  # row, column

_LEAST_STEP_PX = 4
_MAX_NODES = 8e6
_NODES_A_PICTURE = 200_000
_RIM_NODES = 2
_RIM = np.ones((2 * _RIM_NODES + 1,) * 2, np.uint8)
_SHIFT = 4  # bits of sub-pixel precision
_NOBODY = -1


@dataclass(frozen=True, eq=False)
class Seams:
    """The chosen picture at each node. From one node to the next a picture fades into its neighbour."""

    grid: Grid
    lattice: Lattice
    owners: NDArray[np.int32]
    reaches: list[Lattice]
    """For each picture, a rectangle that holds all its nodes."""

    def patches(self, owner: int) -> Iterator[tuple[Tile, Lattice]]:
        """Each tile in which this picture has a share, and the pixels there that hold the share."""
        if (whole := self._touched(owner, self.reaches[owner])) is None:
            return
        for tile, pixels in _tiles(whole.meet(self.grid.pixels)):
            if (part := self._touched(owner, pixels.surrounding(self.lattice.step))) is not None:
                yield tile, part.meet(pixels)

    def share(self, owner: int, patch: Lattice) -> Field:
        """The picture's weight at each pixel. All pictures' weights add up to one."""
        near = patch.surrounding(self.lattice.step)
        return near.enlarge(self._owned(owner, near).astype(np.float32), patch)

    def _owned(self, owner: int, nodes: Lattice) -> NDArray[np.bool_]:
        return np.equal(self.owners[nodes.within(self.lattice)], owner)

    def _touched(self, owner: int, nodes: Lattice) -> Lattice | None:
        """The pixels that the picture's nodes among these reach, if it has any."""
        x, y, width, height = cv2.boundingRect(self._owned(owner, nodes).view(np.uint8))
        left, top = nodes.left + x, nodes.top + y
        owned = Lattice(nodes.step, left, top, left + width, top + height)
        return owned.squares(margin_px=nodes.step // 2) if width else None


def cut_seams(grid: Grid, views: Sequence[View]) -> Seams:
    step = _step_px(grid, views)
    lattice = grid.pixels.surrounding(step)
    owners = np.full(lattice.shape, _NOBODY, np.int32)
    lowest = np.full(lattice.shape, np.inf, np.float32)
    reaches = [Lattice.around(view.outline, step, _RIM_NODES).meet(lattice) for view in views]
    for owner, (view, reach) in enumerate(zip(views, reaches, strict=True)):
        cost, here = _cost(view, reach), reach.within(lattice)
        better = cost < lowest[here]
        np.copyto(lowest[here], cost, where=better)
        np.copyto(owners[here], owner, where=better)
    return Seams(grid, lattice, owners, reaches)


def _step_px(grid: Grid, views: Sequence[View]) -> int:
    """Even, and as small as bounded memory and a bounded time for each picture allow."""
    typical_px = np.mean([np.ptp(view.outline, axis=0).prod() for view in views])
    area_px = max(grid.width * grid.height / _MAX_NODES, typical_px / _NODES_A_PICTURE)
    return max(2 * math.ceil(math.sqrt(area_px) / 2), _LEAST_STEP_PX)


def _cost(view: View, reach: Lattice) -> Field:
    """The distance from the point below the camera, in three ranks.

    A picture's rim is used only where no other has an inside, so that there is room to fade. Nodes just
    beyond it come last: they carry the picture out to its very edge where the mosaic ends.
    """
    footprint = np.zeros(reach.shape, np.uint8)
    outline = np.rint(reach.nodes_at(view.outline) * (1 << _SHIFT)).astype(np.int32)
    cv2.fillPoly(footprint, [outline], 255, cv2.LINE_8, _SHIFT)
    shown = footprint & view.shows(view.lattice.resample(view.sources, reach))

    columns, rows = reach.axes()
    across, down = (columns - view.eye[0]).astype(np.float32), (rows - view.eye[1]).astype(np.float32)
    cost: Field = np.sqrt(across**2 + down[:, None] ** 2)
    rank = 2.0 * (view.grid.width + view.grid.height)
    np.add(cost, rank, out=cost, where=cv2.erode(shown, _RIM) == 0)
    np.add(cost, rank, out=cost, where=shown == 0)
    cost[cv2.dilate(footprint, _RIM) == 0] = np.inf
    return cost


def _tiles(pixels: Lattice) -> Iterator[tuple[Tile, Lattice]]:
    """Each tile that these pixels touch, with those of them that are in it."""
    for row in range(pixels.top // TILE_PX, (pixels.bottom - 1) // TILE_PX + 1):
        for column in range(pixels.left // TILE_PX, (pixels.right - 1) // TILE_PX + 1):
            yield (row, column), square_of((row, column)).meet(pixels)


def square_of(tile: Tile) -> Lattice:
    top, left = tile[0] * TILE_PX, tile[1] * TILE_PX
    return Lattice(1, left, top, left + TILE_PX, top + TILE_PX)
