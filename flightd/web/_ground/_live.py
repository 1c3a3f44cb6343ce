"""The mosaic of the survey under way, from the pictures that it keeps anyway. They are laid on request."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.typing import NDArray

from flightd.web._ground._square import SIDE_PX, Pixels, Square, encode, spread
from vision._placement import PlacedPicture

_SHEETS_KEPT, _PICTURES_KEPT = 48, 6
_PICTURES_A_TURN = 16
_WIDEST_PX = 1280


@dataclass(eq=False)
class _Sheet:
    """A tile so far. Each pixel is from the picture that was taken most nearly above it."""

    bgra: Pixels = field(default_factory=lambda: np.zeros((SIDE_PX, SIDE_PX, 4), np.uint8))
    off_m: NDArray[np.float32] = field(default_factory=lambda: np.full((SIDE_PX,) * 2, np.inf, np.float32))
    pictures: int = 0  # that have been considered
    webp: bytes | None = None


class LiveMosaic:
    """Use it from one thread. Another may append to `pictures`."""

    def __init__(self, pictures: Sequence[PlacedPicture]) -> None:
        self.pictures = pictures
        self._boxes = np.zeros((0, 4))  # south, west, north and east of each
        self._sheet = functools.lru_cache(_SHEETS_KEPT)(lambda square: _Sheet())
        self._read = functools.lru_cache(_PICTURES_KEPT)(lambda number, shrink: pictures[number].read(shrink))

    def growth(self, since: int) -> dict[str, object]:
        """How many pictures there are, and the corners of those after the first `since`."""
        new = self._catch_up()[since:]
        corners = [new[:, :2].min(axis=0).tolist(), new[:, 2:].max(axis=0).tolist()] if len(new) else None
        return {"pictures": len(self._boxes), "bounds": corners}

    def tile(self, square: Square) -> bytes | None:
        """None if there is more to lay than one turn allows. Call it again then."""
        sheet, boxes = self._sheet(square), self._catch_up()
        (left, bottom), (right, top) = square.to_pixels(boxes[:, :2]).T, square.to_pixels(boxes[:, 2:]).T
        spans = np.column_stack([left, right + 1, top, bottom + 1]).round().clip(0, SIDE_PX).astype(int)
        touching = np.flatnonzero((spans[:, 0] < spans[:, 1]) & (spans[:, 2] < spans[:, 3]))
        due = touching[touching >= sheet.pictures].tolist()
        for number in due[:_PICTURES_A_TURN]:
            self._lay(number, square, sheet, range(*spans[number, :2]), range(*spans[number, 2:]))
            sheet.pictures = number + 1
        if len(due) > _PICTURES_A_TURN:
            return None
        if sheet.webp is None:
            sheet.webp = encode(sheet.bgra)
        return sheet.webp

    def _catch_up(self) -> NDArray[np.float64]:
        if new := self.pictures[len(self._boxes) :]:
            self._boxes = np.vstack([self._boxes, [picture.placed.footprint.bounds for picture in new]])
        return self._boxes

    def _lay(self, number: int, square: Square, sheet: _Sheet, columns: range, rows: range) -> None:
        placed, knots = self.pictures[number].placed, square.knots(columns, rows)
        lens, pixels = placed.lens, placed.to_pixels(knots)
        unseen = np.isnan(pixels[:, 0]) | ~placed.reaches(knots)
        at_knots = np.column_stack([np.nan_to_num(pixels) + 0.5, knots - placed.eye_ned[:2], unseen])
        x, y, north, east, blind = np.moveaxis(spread(at_knots, len(columns), len(rows)), -1, 0)
        part, off_m = np.s_[rows.start : rows.stop, columns.start : columns.stop], np.hypot(north, east)
        inside = (blind == 0) & (x >= 0) & (x <= lens.width) & (y >= 0) & (y <= lens.height)
        if not (better := inside & (off_m < sheet.off_m[part])).any():
            return
        finer = max(square.pixel_m * lens.matrix[0, 0] / placed.height_m, lens.width / _WIDEST_PX, 1)
        bgr = self._read(number, 2 ** round(math.log2(finer)))
        x, y = x * (bgr.shape[1] / lens.width) - 0.5, y * (bgr.shape[0] / lens.height) - 0.5
        laid = cv2.remap(bgr, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        np.copyto(sheet.bgra[part], cv2.cvtColor(laid, cv2.COLOR_BGR2BGRA), where=better[..., None])
        np.copyto(sheet.off_m[part], off_m, where=better)
        sheet.webp = None
