"""Web Mercator tiles, wherever they are kept."""

import functools
import html
import io
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image

from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd.web._ground._square import Pixels, Square, resample

MOST_TILE_BYTES = 4 << 20
ZOOMS = range(25)
VECTOR = "it holds vector tiles. Expected pictures: PNG, JPEG, WebP or AVIF"

_EQUATOR_M = 40_075_016.686
_LAST_LATITUDE = 85.0511
_FORMATS = "PNG", "JPEG", "WEBP", "AVIF"
_LARGEST_PX = 1024
_MOST_PIECES = 81  # for one of our tiles, where a file lacks the coarser zooms
_MOST_ANCESTORS = 6  # that are tried in place of a missing tile


@dataclass(frozen=True, eq=False)
class Pyramid:
    fetch: Callable[[int, int, int], bytes | None]  # by zoom, column, and row from the north
    zooms: range
    tile_px: int = 256
    attribution: str = ""

    def draw(self, square: Square, frame: LocalFrame | None) -> Pixels | None:
        if frame is None:
            raise InputError("it needs to know where on Earth the aircraft is")
        lats, lons = square.knots_on_earth(frame).T
        if abs(lats).max() > _LAST_LATITUDE:
            return None
        world_px = _EQUATOR_M * math.cos(math.radians(lats.mean())) / square.pixel_m
        zoom = min(max(round(math.log2(world_px / self.tile_px)), self.zooms[0]), self.zooms[-1])
        side_px = min(self.tile_px, math.ceil(world_px / 2**zoom))
        souths = 0.5 - np.arcsinh(np.tan(np.radians(lats))) / math.tau
        knots = np.column_stack([lons / 360 + 0.5, souths]) * 2**zoom  # in tiles
        left, top = np.floor(knots.min(axis=0) - 1 / side_px).astype(int).tolist()
        columns, rows = np.ceil(knots.max(axis=0) + 1 / side_px - (left, top)).astype(int).tolist()
        if columns * rows > _MOST_PIECES:
            raise InputError("it has no tiles as coarse as this view. Zoom in")
        picture = functools.lru_cache(_MOST_ANCESTORS + 2)(self._picture)
        sheet = np.zeros((rows, side_px, columns, side_px, 4), np.uint8)
        for row, column in itertools.product(range(rows), range(columns)):
            if (piece := self._piece(picture, zoom, (left + column) % 2**zoom, top + row)) is not None:
                filtering = cv2.INTER_AREA if len(piece) > side_px else cv2.INTER_LINEAR
                sheet[row, :, column] = cv2.resize(piece, (side_px, side_px), interpolation=filtering)
        return resample(sheet.reshape(rows * side_px, -1, 4), (knots - (left, top)) * side_px - 0.5)

    def _piece(self, picture: Callable[..., Pixels | None], zoom: int, x: int, y: int) -> Pixels | None:
        """That tile, or its part of a coarser one."""
        for up in range(min(zoom - self.zooms[0], _MOST_ANCESTORS) + 1):
            if (whole := picture(zoom - up, x >> up, y >> up)) is not None:
                side, parts = len(whole) >> up, 1 << up
                top, left = (len(whole) * (index % parts) // parts for index in (y, x))
                return whole[top : top + side, left : left + side]
        return None

    def _picture(self, zoom: int, x: int, y: int) -> Pixels | None:
        data = self.fetch(zoom, x, y) if 0 <= y < 2**zoom else None
        return decode(data) if data else None


def decode(data: bytes) -> Pixels:
    """BGRA. Its size is checked before it is unpacked."""
    try:
        with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
            width, height = image.size
            fits = width == height and 2**_MOST_ANCESTORS <= width <= _LARGEST_PX
            rgba = np.asarray(image.convert("RGBA")) if fits else None
    except (OSError, ValueError, SyntaxError, RuntimeError, Image.DecompressionBombError) as error:
        packed_or_protobuf = data.startswith((b"\x1f\x8b", b"\x1a"))
        problem = VECTOR if packed_or_protobuf else "a tile is damaged. Expected PNG, JPEG, WebP or AVIF"
        raise InputError(problem) from error
    if rgba is None:
        raise InputError(f"a tile has {width} x {height} pixels. Expected a square of 64 to {_LARGEST_PX}")
    return np.asarray(cv2.cvtColor(rgba, cv2.COLOR_RGBA2BGRA), np.uint8)


def credit(attribution: object) -> str:
    """An archive's own is often a link, of which the words are kept."""
    if not isinstance(attribution, str):
        return ""
    return html.unescape(re.sub(r"</?a\b[^>]*>", "", attribution[:2000]))[:300]
