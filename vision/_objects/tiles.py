"""Cuts a picture into tiles, and makes one box of all those that show the same object."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Window = tuple[int, int, int, int]  # left, top, right and bottom

_SAME, _SAME_OTHER_CLASS = (
    0.45,
    0.7,
)  # of the union; a rider and a bicycle overlap, a "car" and a "truck" more
_PART = 0.6  # of a cut box, that lies in the box of which it is a part
_IN_LINE = 0.6  # of their extent along a seam, that two pieces of one object share
_AT_SEAM = 0.01  # of a tile's side


@dataclass(frozen=True, slots=True)
class Boxes:
    corners: NDArray[np.float64]  # left, top, right and bottom
    scores: NDArray[np.float32]
    classes: NDArray[np.intp]
    cut: NDArray[
        np.bool_
    ]  # for each of the four sides: whether the tile ended there, and the picture did not


def windows(width: int, height: int, tile_px: int | None, overlap: float) -> list[Window]:
    """The whole picture, for large objects, and then tiles that overlap by at least so much."""
    whole = (0, 0, width, height)
    if tile_px is None or tile_px >= max(width, height):
        return [whole]
    columns, rows = (_spans(length, tile_px, overlap) for length in (width, height))
    return [whole, *((left, top, right, bottom) for top, bottom in rows for left, right in columns)]


def cut_sides(corners: NDArray[np.float64], window: Window, width: int, height: int) -> NDArray[np.bool_]:
    seams = np.not_equal(window, (0, 0, width, height))
    near_px = max(2.0, _AT_SEAM * max(window[2] - window[0], window[3] - window[1]))
    return np.asarray(seams & (np.abs(corners - window) <= near_px))


def merged(boxes: Boxes) -> list[tuple[int, NDArray[np.float64]]]:
    """For each object, the index of its best box, and its corners.

    A whole box outranks any that a seam has cut. An object that no tile held whole is joined from its pieces.
    """
    is_cut = np.asarray(boxes.cut.any(axis=1))
    left, objects = np.lexsort((-boxes.scores, is_cut)), []
    while len(left):
        best, left = left[0], left[1:]
        corners, cut = boxes.corners[best], boxes.cut[best]
        while len(pieces := left[_continues(corners, cut, boxes, left, boxes.classes[best])]):
            piece, left = pieces[0], left[left != pieces[0]]
            further = (boxes.corners[piece] - corners) * (-1, -1, 1, 1) > 0
            corners = np.where(further, boxes.corners[piece], corners)
            cut = np.where(further, boxes.cut[piece], cut)
        others, alike = boxes.corners[left], boxes.classes[left] == boxes.classes[best]
        shared = _shared(corners, others).prod(axis=1)
        of_union = shared / (_area(corners) + _area(others) - shared)
        repeats = of_union > np.where(alike, _SAME, _SAME_OTHER_CLASS)
        parts = is_cut[left] & alike & (shared > _PART * _area(others))
        left = left[~(repeats | parts)]
        objects.append((int(best), corners))
    return objects


def _spans(length: int, tile_px: int, overlap: float) -> list[tuple[int, int]]:
    spare = max(length - tile_px, 0)
    starts = np.linspace(0, spare, 1 + math.ceil(spare / (tile_px * (1 - overlap))))
    return [(round(start), min(round(start) + tile_px, length)) for start in starts]


def _continues(
    corners: NDArray[np.float64], cut: NDArray[np.bool_], boxes: Boxes, among: NDArray[np.intp], kind: int
) -> NDArray[np.bool_]:
    """Which boxes meet this one at a cut side, are cut where they face it, and lie in line with it."""
    if not cut.any():
        return np.zeros(len(among), np.bool_)
    others = boxes.corners[among]
    shared = _shared(corners, others)
    extent = np.maximum(corners[2:], others[:, 2:]) - np.minimum(corners[:2], others[:, :2])
    facing = cut & np.roll(boxes.cut[among], 2, axis=1)
    along_seam = (shared / extent)[:, [1, 0, 1, 0]]
    joins = (facing & (along_seam > _IN_LINE)).any(axis=1) & (shared > 0).all(axis=1)
    return np.asarray(joins & (boxes.classes[among] == kind))


def _shared(corners: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.float64]:
    """The width and height of each overlap."""
    sides = np.minimum(corners[2:], others[:, 2:]) - np.maximum(corners[:2], others[:, :2])
    return np.asarray(np.maximum(sides, 0))


def _area(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray((corners[..., 2:] - corners[..., :2]).prod(axis=-1))
