"""Knows objects again from one picture to another, by their shape and roughly by their place."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
import shapely

from estimation._alignment.model import Indices
from estimation.frames import Array
from vision._placement import Outlines, Placement

_MOST = 40  # the largest of a picture
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_UNLIKE = 0.12  # of an object's radius
_BLUR_PX = 0.7  # the error of an outline
_CROWD, _FEWEST_IN_A_CROWD = 15, 4
_AGREEING = 0.02  # in heights
_RIVAL = 1.8  # another candidate must be this many times less alike


@dataclass(frozen=True, eq=False)
class Objects:
    """Those that one picture shows whole, on the ground."""

    centres_ne: Array
    centres_px: Array  # of those places, since perspective moves the centre of an outline
    extents_m: Array  # how far each reaches from its centre, in sixteen directions
    height_m: float
    pixel_m: float

    @classmethod
    def of(cls, outlines: Outlines, placed: Placement) -> Self:
        whole = placed.lay(outlines)[0] if placed.looks_down else ()
        shapes = np.array(sorted(whole, key=lambda shape: -shape.area)[:_MOST], dtype=object)
        centres = shapely.get_coordinates(shapely.centroid(shapes))
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        extents = np.zeros((len(shapes), len(_ANGLES)))
        if len(shapes):
            starts = np.searchsorted(owners, np.arange(len(shapes)))
            extents = np.maximum.reduceat((points - centres[owners]) @ _DIRECTIONS, starts)
        pixels = placed.to_pixels(centres)
        known = np.isfinite(pixels).all(axis=1)
        return cls(
            centres[known],
            pixels[known],
            extents[known],
            placed.height_m,
            placed.height_m / placed.lens.matrix[0, 0],
        )

    def match(self, other: Self, within_m: float) -> tuple[Indices, Indices]:
        """Ours and theirs. An object with a look-alike within reach is left out: it could be either."""
        if not len(self.centres_ne) or not len(other.centres_ne):
            return np.zeros(0, np.intp), np.zeros(0, np.intp)
        apart_m = np.linalg.norm(self.centres_ne[:, None] - other.centres_ne, axis=2)
        differ_m = np.sqrt(((self.extents_m[:, None] - other.extents_m) ** 2).mean(axis=2))
        radius_m = (self.extents_m.mean(axis=1)[:, None] + other.extents_m.mean(axis=1)) / 2
        blur_m = _BLUR_PX * max(self.pixel_m, other.pixel_m)
        unlike = np.where(
            apart_m <= within_m, np.hypot(differ_m, blur_m) / (_UNLIKE * radius_m + 2 * blur_m), np.inf
        )
        ours, theirs = np.nonzero(unlike < 1)
        limit = _RIVAL * unlike[ours, theirs][:, None]
        alone = ((unlike[ours] < limit).sum(axis=1) == 1) & ((unlike.T[theirs] < limit).sum(axis=1) == 1)
        ours, theirs = ours[alone], theirs[alone]
        if max(len(self.centres_ne), len(other.centres_ne)) < _CROWD:
            return ours, theirs
        agreeing = _agreeing(self.centres_ne[ours], other.centres_ne[theirs], _AGREEING * self.height_m)
        return ours[agreeing], theirs[agreeing]


def _agreeing(here: Array, there: Array, tolerance_m: float) -> Indices:
    """In a crowd some look alike by chance, so several must have kept their places among each other."""
    if len(here) < _FEWEST_IN_A_CROWD:
        return np.zeros(0, np.intp)
    _, fitting = cv2.estimateAffinePartial2D(
        here - here[0], there - here[0], ransacReprojThreshold=tolerance_m
    )
    return (
        np.flatnonzero(fitting)
        if fitting is not None and fitting.sum() >= _FEWEST_IN_A_CROWD
        else np.zeros(0, np.intp)
    )
