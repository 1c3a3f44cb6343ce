"""Paints the pictures into tiles, one picture at a time, so that each is decoded once."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import IO

import cv2
import numpy as np

from flightd.missions.survey._mosaic._lattice import Field, Lattice, Pixels
from flightd.missions.survey._mosaic._seams import TILE_PX, Seams, Tile, square_of
from flightd.missions.survey._mosaic._view import View, find_sources, sample

_MESH_STEP_PX = 16
_TILES_IN_MEMORY = 192
_TILE_SHAPE = (TILE_PX, TILE_PX, 4)
_TILE_BYTES = TILE_PX * TILE_PX * 4


class Canvas:
    """Hands each tile to `finish`, as BGRA, once its last picture is painted.

    Until then a tile's fourth channel holds the weight painted so far.
    """

    def __init__(self, seams: Seams, scratch: IO[bytes], finish: Callable[[Lattice, Pixels], None]) -> None:
        self._seams, self._shelf, self._finish = seams, _Shelf(scratch), finish
        self._patches = [list(seams.patches(owner)) for owner in range(len(seams.reaches))]
        self._awaited = Counter(tile for patches in self._patches for tile, _ in patches)

    def paint(self, owner: int, view: View, gains: Field) -> None:
        """`gains` are at the nodes of the view's lattice. A picture with no share is not read."""
        if not (patches := self._patches[owner]):
            return
        image, factor = view.read(1.0)
        mesh = _mesh_around([patch for _, patch in patches])
        mesh_sources, mesh_gains = (
            find_sources(view.picture, view.grid, mesh),
            view.lattice.resample(gains, mesh),
        )
        for tile, patch in patches:
            sources = mesh.enlarge(mesh_sources, patch)
            colours = sample(image, factor, sources, cv2.INTER_CUBIC)
            evened = cv2.multiply(colours, mesh.enlarge(mesh_gains, patch), dtype=cv2.CV_8U)
            weights = self._seams.share(owner, patch) * view.shows(sources)
            self._add(tile, patch, np.asarray(evened), weights)

    def _add(self, tile: Tile, patch: Lattice, colours: Pixels, weights: Field) -> None:
        pixels, square = self._shelf.take(tile), square_of(tile)
        here = pixels[patch.within(square)]
        earlier = here[..., 3].astype(np.float32)
        here[:] = cv2.blendLinear(here, cv2.cvtColor(colours, cv2.COLOR_BGR2BGRA), earlier, weights)
        here[..., 3] = np.minimum(np.ceil(earlier + weights), 255)
        self._awaited[tile] -= 1
        if self._awaited[tile]:
            self._shelf.put(tile, pixels)
        else:
            pixels[..., 3] = (pixels[..., 3] > 0) * np.uint8(255)
            self._finish(square, pixels)


class _Shelf:
    """Keeps unfinished tiles. Those that have waited longest go to a scratch file, to bound memory."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._held: dict[Tile, Pixels] = {}
        self._slots: dict[Tile, int] = {}
        self._free_slots: list[int] = []

    def take(self, tile: Tile) -> Pixels:
        """The tile as it was put, or a blank one."""
        if tile in self._held:
            return self._held.pop(tile)
        if tile not in self._slots:
            return np.zeros(_TILE_SHAPE, np.uint8)
        slot = self._slots.pop(tile)
        self._free_slots.append(slot)
        self._scratch.seek(slot * _TILE_BYTES)
        return np.frombuffer(self._scratch.read(_TILE_BYTES), np.uint8).reshape(_TILE_SHAPE).copy()

    def put(self, tile: Tile, pixels: Pixels) -> None:
        self._held[tile] = pixels
        if len(self._held) > _TILES_IN_MEMORY:
            oldest = next(iter(self._held))
            self._slots[oldest] = slot = self._free_slots.pop() if self._free_slots else len(self._slots)
            self._scratch.seek(slot * _TILE_BYTES)
            self._scratch.write(self._held.pop(oldest).data)


def _mesh_around(patches: Sequence[Lattice]) -> Lattice:
    corners = [
        corner for patch in patches for corner in ((patch.left, patch.top), (patch.right, patch.bottom))
    ]
    return Lattice.around(np.array(corners, float), _MESH_STEP_PX)
