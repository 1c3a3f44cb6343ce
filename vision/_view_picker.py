"""Chooses which of a live camera's views of a chessboard are worth keeping."""

from collections.abc import Callable

import cv2
import numpy as np

from estimation.frames import Array
from vision.chessboard import BoardView

ENOUGH = 15
POOR_COVERAGE = 0.6  # of the picture; with less, the lens is guessed at the edges
NOT_NEW = "move the board to a new place"
_MAX_BLUR = 0.25  # of a square
_STEADY, _NEW = 0.01, 0.08  # of the diagonal. A rolling shutter shears a board that moves
_EDGE = 0.15  # of the picture
_FORESHORTENED = 0.12  # how much nearer one side of a tilted board is than the other


def _places(view: BoardView) -> Array:
    return view.outline_px / view.size_px


def _nearing(view: BoardView) -> Array:
    """How much the board's distance changes across it, along the picture's x and y. It needs no lens."""
    outline = view.outline_px - view.outline_px.mean(axis=0)
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
    board_from_picture = cv2.getPerspectiveTransform(outline.astype(np.float32), square)
    return np.asarray(np.abs(board_from_picture[2, :2]) * np.ptp(outline, axis=0))


WANTED: dict[str, Callable[[BoardView], bool]] = {
    "at the left edge": lambda view: _places(view)[:, 0].min() < _EDGE,
    "at the right edge": lambda view: _places(view)[:, 0].max() > 1 - _EDGE,
    "at the top": lambda view: _places(view)[:, 1].min() < _EDGE,
    "at the bottom": lambda view: _places(view)[:, 1].max() > 1 - _EDGE,
    "tilted sideways": lambda view: _nearing(view)[0] > _FORESHORTENED,
    "tilted up or down": lambda view: _nearing(view)[1] > _FORESHORTENED,
}


class ViewPicker:
    """Keeps a view that is sharp, steady, and unlike those it has."""

    def __init__(self) -> None:
        self.views: list[BoardView] = []
        self.missing = list(WANTED)  # what no view has shown yet
        self._last: BoardView | None = None

    @property
    def needs(self) -> str | None:
        """What to show it next, or None when it has enough."""
        if self.missing:
            return f"the board {', '.join(self.missing)}"
        return f"{ENOUGH - len(self.views)} more, from new places" if len(self.views) < ENOUGH else None

    @property
    def coverage(self) -> float:
        """The share of the picture within which the board has been."""
        places = [_places(view).astype(np.float32) for view in self.views]
        return cv2.contourArea(cv2.convexHull(np.concatenate(places))) if places else 0.0

    def offer(self, view: BoardView | None) -> str | None:
        """Give it each frame's view in turn. Returns why this one was not kept."""
        last, self._last = self._last, view
        if view is None:
            return "the whole board is not in view"
        if last is None or view.distance(last) > _STEADY:
            return "hold the board still"
        if view.blur > _MAX_BLUR:
            return "the board is blurred; check the focus and the light"
        missing = [name for name in self.missing if not WANTED[name](view)]
        if missing == self.missing and any(view.distance(kept) < _NEW for kept in self.views):
            return NOT_NEW
        self.views.append(view)
        self.missing = missing
        return None
