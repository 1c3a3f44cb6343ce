"""The pad as the light falls on it. It is drawn from the config's numbers and OpenCV's code books alone."""

import math
from typing import cast

import cv2
import numpy as np

from flightd.config import Config
from flightd.sim._lens import Image
from flightd.sim._world import Array

DECK_GREY = 96
_BLACK, _WHITE, _COVER = 28, 225, 120
_MARGIN = 1.1  # the picture is this much wider than the pad
_GLARE_WIDTH = 0.12  # of the pad's side
_MOST_TEXELS = 2048


class PadPicture:
    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        self._pad, self._light = config.pad, config.sim.pad
        self.side_m = _MARGIN * self._pad.size_m
        self._shadow = _line(rng, rng.uniform(0.3, 0.7), self._pad.size_m)
        self._cover = _line(rng, self._light.covered, self._pad.size_m)
        self._glare_at = rng.uniform(-0.35, 0.35, 2) * self._pad.size_m
        self._drawn: dict[int, Image] = {}

    def at(self, pixel_m: float) -> Image:
        """As sharp as a pixel of this size can show it. The top row is the pad's top."""
        texels = min(round(2 ** (math.ceil(2 * math.log2(1.5 * self.side_m / pixel_m)) / 2)), _MOST_TEXELS)
        texels = max(texels, 8)
        if texels not in self._drawn:
            self._drawn[texels] = self._draw(texels)
        return self._drawn[texels]

    def _draw(self, texels: int) -> Image:
        places = (((np.arange(texels) + 0.5) / texels - 0.5) * self.side_m).astype(np.float32)
        width_m, size_m = 1.5 * self.side_m / texels, self._pad.size_m

        def cover(first: float, side: float, cells: int) -> Array:
            """The share of each texel that lies in each cell."""
            edges = first + side * np.arange(cells + 1) / cells
            return np.diff(np.clip((edges[:, None] - places) / width_m + 0.5, 0, 1), axis=0).astype(
                np.float32
            )

        paper = cover(-size_m / 2, size_m, 1)
        grey = DECK_GREY + (_WHITE - DECK_GREY) * paper.T @ paper
        for tag in self._pad.layout:
            black = black_cells(self._pad.family, tag.id)
            rows = cover(-tag.centre_m[0] - tag.size_m / 2, tag.size_m, len(black))
            columns = cover(tag.centre_m[1] - tag.size_m / 2, tag.size_m, len(black))
            touched = rows.any(axis=0)
            grey[touched] -= (_WHITE - _BLACK) * rows.T[touched] @ black @ columns

        def beyond(line: tuple[float, float, float]) -> Array:
            return np.asarray(
                np.clip((line[0] * places[:, None] + line[1] * places - line[2]) / width_m, 0, 1)
            )

        if self._light.covered:
            grey += (_COVER - grey) * beyond(self._cover)
        grey *= 1 - self._light.shadow * beyond(self._shadow)
        down, across = (
            np.exp(-0.5 * ((places - at) / (_GLARE_WIDTH * size_m)) ** 2) for at in self._glare_at
        )
        grey += 255 * self._light.glare * np.outer(down, across)
        return cast(Image, cv2.merge([np.rint(np.clip(grey, 0, 255)).astype(np.uint8)] * 3))


def black_cells(family: str, tag_id: int) -> Array:
    """One where the upright tag is black. OpenCV keeps AprilTags upside down."""
    april = "h" in family
    book = cv2.aruco.getPredefinedDictionary(
        getattr(cv2.aruco, f"DICT_APRILTAG_{family}" if april else f"DICT_{family.upper()}")
    )
    black = (cv2.aruco.generateImageMarker(book, tag_id, book.markerSize + 2) == 0).astype(np.float32)
    return np.asarray(black[::-1, ::-1] if april else black)


def _line(rng: np.random.Generator, share: float, size_m: float) -> tuple[float, float, float]:
    """A line in any direction with this share of the pad beyond it: its normal, and its distance."""
    angle, grid = rng.uniform(0, math.tau), np.linspace(-size_m / 2, size_m / 2, 101)
    cos, sin = math.cos(angle), math.sin(angle)
    return cos, sin, float(np.quantile(cos * grid[:, None] + sin * grid, 1 - share))
