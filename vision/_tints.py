"""Measures the exact tint of a subject's two main colours, which tells it from others dressed much alike.

A mean over the box would change with the pose and the ground. So each colour is measured only in the flat
middle of the patches that have it. A tint is the colour's hue and saturation at the brightness at which it
was first seen, in grey levels. Shade and exposure do not change it, unless they change the light's colour.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Place, Planes

Tint = tuple[
    float, float, float
]  # red less blue; green less both; and its variance, as a factor of 1 or more
Odds = Callable[[Picture], Planes]  # that each pixel is the subject's

_COLOURS, _STUDIED = 2, 4  # they are chosen from so many frames
_WINDOW, _LARGEST_PX = np.array([2.0, 1.6]), 28  # of the box's size; a subject of a greater span is shrunk
_BLUR_PX, _DARK, _CLIPPED = 0.6, 20.0, 250
_BRIGHTNESS = 0.28  # how much its logarithm counts, beside three times each channel's share
_FLAT = 0.08  # a change from one pixel to the next
_SAME, _ALIKE = 0.08, 0.2  # the spread of one colour; and of those that may be a look-alike's version of it
_FAINTEST, _CANDIDATES = 1e-3, 400
_FEWEST_PX, _FEW_PX = 0.8, 8.0  # flat ones of a colour: the least to measure; so few double the variance
_AXES = np.array([[-1, 0, 1] / np.sqrt(2), [-1, 2, -1] / np.sqrt(6)])


@dataclass(frozen=True, slots=True)
class _Pixels:
    """Those round one place that may be an object's."""

    bgr: Planes
    colours: Planes  # in a space where distance is unlikeness
    areas: Array  # how much each counts, up to 1
    flatness: Array

    @classmethod
    def at(cls, bgr: Picture, place: Place, odds: Odds) -> Self:
        half = place.size * _WINDOW / 2
        (left, top), (right, bottom) = np.maximum([place.centre - half, place.centre + half + 1], 0).astype(
            int
        )
        patch, shrink = bgr[top:bottom, left:right], min(_LARGEST_PX / place.span, 1.0)
        if min(patch.shape[:2]) * shrink < 1:
            return cls(np.zeros((0, 3), np.float32), np.zeros((0, 4), np.float32), np.zeros(0), np.zeros(0))
        patch = np.asarray(cv2.resize(patch, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA))
        x = (left + (np.arange(patch.shape[1]) + 0.5) / shrink - place.centre[0]) / half[0]
        y = (top + (np.arange(patch.shape[0]) + 0.5) / shrink - place.centre[1]) / half[1]
        bell = np.outer(np.exp(-2 * y**2), np.exp(-3 * x**2))
        areas = bell * cv2.GaussianBlur(odds(patch), (0, 0), _BLUR_PX) ** 2 * (patch.max(axis=2) <= _CLIPPED)
        smooth = cv2.GaussianBlur(patch.astype(np.float32), (0, 0), _BLUR_PX) + _DARK / 3
        total = smooth.sum(axis=2, keepdims=True)
        colours = np.dstack([_BRIGHTNESS * np.log(total), 3 * smooth / total])
        change = sum(cv2.Sobel(colours, -1, *order, scale=1 / 8) ** 2 for order in ((1, 0), (0, 1)))
        kept = areas > _FAINTEST
        flatness = (1 + np.asarray(change)[kept].sum(axis=1) / _FLAT**2) ** -2
        return cls(patch[kept].astype(np.float32), colours[kept], areas[kept], flatness)

    def parts(self, main: Array) -> list[tuple[Array, float]]:
        """For each of the `main` colours, the true colour that is nearest to it here, and its flat area."""
        apart, found = _squared(main, self.colours), []
        for own in apart:
            weights = areas = self.areas * (own == apart.min(axis=0)) * np.exp(-own / (2 * _ALIKE**2))
            for _ in range(2):
                middle = _mean(self.colours, weights * self.flatness)
                weights = areas * np.exp(-_squared(middle[None], self.colours)[0] / (2 * _SAME**2))
            found.append((_mean(self.bgr, weights * self.flatness), float(weights @ self.flatness)))
        return found


class Tints:
    def __init__(self) -> None:
        self._studied: list[_Pixels] = []
        self._main = np.zeros((0, 4))
        self._brightness = np.zeros(0)

    def study(self, bgr: Picture, place: Place, odds: Odds) -> None:
        """The subject is there, in full view. Only the first few frames count."""
        if len(self._studied) == _STUDIED or not len((pixels := _Pixels.at(bgr, place, odds)).areas):
            return
        self._studied.append(pixels)
        if len(self._studied) == _STUDIED:
            self._main = _main_colours(self._studied)
            found = [[colour.sum() for colour, _ in each.parts(self._main)] for each in self._studied]
            self._brightness = np.median(found, axis=0)

    def of(self, bgr: Picture, place: Place, odds: Odds) -> tuple[Tint | None, ...]:
        """For each main colour, None if too little of it shows there. Empty until the study is over."""
        tints: list[Tint | None] = []
        parts = _Pixels.at(bgr, place, odds).parts(self._main) if len(self._main) else ()
        for (colour, area_px), brightness in zip(parts, self._brightness, strict=True):
            red, green = (_AXES @ colour * brightness / max(colour.sum(), 1.0)).round(2).tolist()
            tints.append((red, green, round(1 + _FEW_PX / area_px, 2)) if area_px > _FEWEST_PX else None)
        return tuple(tints)


def _main_colours(frames: list[_Pixels]) -> Array:
    """The commonest, and then the commonest of those that are unlike it."""
    weights = np.concatenate([each.areas * np.sqrt(each.flatness) for each in frames])
    best = np.argsort(-weights)[:: math.ceil(len(weights) / (4 * _CANDIDATES))][:_CANDIDATES]
    colours, weights, main = np.concatenate([each.colours for each in frames])[best], weights[best], []
    near = np.exp(-_squared(colours, colours) / (2 * _SAME**2))
    for _ in range(_COLOURS):
        main.append(_mean(colours, near[(near @ weights).argmax()] * weights))
        weights = weights * -np.expm1(-((_squared(main[-1][None], colours)[0] / (2 * _ALIKE**2)) ** 2))
    return np.array(main)


def _squared(these: Array | Planes, those: Planes) -> Array:
    """The squared distance from each of these colours to each of those."""
    return np.asarray(((these[:, None] - those) ** 2).sum(axis=2))


def _mean(values: Planes, weights: Array) -> Array:
    return np.asarray(weights @ values / (weights.sum() + 1e-30))
