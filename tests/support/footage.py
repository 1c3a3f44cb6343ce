"""Made-up footage: people in striped shirts walk over mottled ground, behind trees, under a moving camera."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

RED, ORANGE, BLUE, NAVY, KHAKI = (50, 50, 180), (50, 110, 190), (170, 100, 50), (70, 45, 35), (110, 150, 165)


@dataclass(frozen=True)
class Walker:
    """`at` and `height` take the frame's number. Where `at` gives None, the walker is not there."""

    at: Callable
    height: Callable = lambda n: 48
    shirt: tuple = RED
    trousers: tuple = NAVY
    girth: Callable = lambda n: 0.4

    def box(self, n):
        size = self.height(n) * np.array([self.girth(n), 1])
        return np.r_[self.at(n) - size / 2, size]


@dataclass(frozen=True)
class Footage:
    """The first walker is the subject, and later ones pass in front. Trees are x, y and radius."""

    walkers: tuple
    trees: tuple = ()
    pan: Callable = lambda n: (0, 0)
    light: Callable = lambda n: 1.0
    size: tuple = (480, 270)
    seed: int = 0

    def box(self, n, walker=0):
        return tuple(self.walkers[walker].box(n) - np.r_[self.pan(n), 0, 0])

    def frame(self, n):
        pan = np.array(self.pan(n), float)
        move = np.c_[np.eye(2), -pan]
        picture = cv2.warpAffine(
            _mottled(self.seed, (95, 125, 115), 7), move, self.size, borderMode=cv2.BORDER_WRAP
        )
        for index, walker in enumerate(self.walkers):
            if walker.at(n) is not None:
                _paste(picture, _person(walker, n + 3 * index), self.box(n, index))
        for x, y, radius in self.trees:
            _paste(picture, _tree(self.seed), (*((x, y) - pan - radius), 2 * radius, 2 * radius))
        noise = np.random.default_rng([self.seed, n]).integers(0, 7, picture.shape, np.uint8)
        return cv2.addWeighted(picture, self.light(n), noise, 1, -3)


def walk(start, step):
    return lambda n: np.add(start, np.multiply(step, n))


def is_on(box, truth):
    """Whether a box's centre is within the true box."""
    centre = np.add(box[:2], np.divide(box[2:], 2)) if box else np.full(2, np.nan)
    return bool(((centre >= truth[:2]) & (centre <= np.add(truth[:2], truth[2:]))).all())


@cache
def _mottled(seed, colour, contrast, side=1024):
    rng, picture = np.random.default_rng(seed), np.full((side, side, 3), colour, np.float32)
    for grain in (4, 8, 16, 64):
        spots = rng.normal(0, contrast, (side // grain, side // grain, 1))
        spots = spots + rng.normal(0, contrast / 4, (*spots.shape[:2], 3))
        picture += cv2.resize(spots.astype(np.float32), (side, side), interpolation=cv2.INTER_CUBIC)
    return picture.clip(0, 255).astype(np.uint8)


@cache
def _tree(seed):
    crown = cv2.circle(np.zeros((128, 128), np.uint8), (64, 64), 63, 255, -1)
    return np.dstack([_mottled(seed + 1, (40, 85, 45), 10, 128), crown]) * (crown[..., None] > 0)


def _person(walker, n):
    """With its opacity as a fourth plane."""
    sprite, swing = np.zeros((160, 64, 4), np.uint8), round(13 * np.sin(0.7 * n))
    for side in (-1, 1):
        cv2.line(sprite, (32 + 8 * side, 90), (32 + side * (9 + swing), 152), (*walker.trousers, 255), 15)
        cv2.line(sprite, (32 + 22 * side, 38), (32 + 26 * side, 82 + side * swing), (110, 140, 190, 255), 9)
    cv2.rectangle(sprite, (12, 30), (52, 90), (*walker.shirt, 255), -1)
    for y in (46, 68):
        cv2.rectangle(sprite, (12, y), (52, y + 7), (215, 215, 215, 255), -1)
    cv2.circle(sprite, (32, 15), 14, (40, 45, 60, 255), -1)
    return sprite


def _paste(picture, sprite, box):
    left, top = max(int(box[0]) - 1, 0), max(int(box[1]) - 1, 0)
    under = picture[top : max(int(box[1] + box[3]) + 2, 0), left : max(int(box[0] + box[2]) + 2, 0)]
    if under.size:
        small = cv2.resize(sprite, (round(box[2]), round(box[3])), interpolation=cv2.INTER_AREA)
        layer = cv2.warpAffine(small, np.c_[np.eye(2), (box[0] - left, box[1] - top)], under.shape[1::-1])
        under[:] = (under * (1 - layer[..., 3:] / 255) + layer[..., :3]).clip(0, 255)
