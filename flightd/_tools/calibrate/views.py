"""Picks the views for a lens calibration from a live camera."""

import asyncio
import logging
from collections.abc import Callable

import cv2
import numpy as np

from drivers.cameras import Camera
from drivers.tasks import beside, until
from drivers.vehicle import NoAnswerError
from estimation.frames import Array
from estimation.state import Frame
from vision.chessboard import Board, BoardView

_log = logging.getLogger(__name__)

_ENOUGH = 15
_MAX_BLUR = 0.25  # of a square
_STEADY, _NEW = 0.01, 0.08  # of the diagonal. A rolling shutter shears a board that moves
_EDGE = 0.15  # of the picture
_FORESHORTENED = 0.12  # how much nearer one side of a tilted board is than the other
_SILENCE_S = 10.0


def _places(view: BoardView) -> Array:
    return view.outline_px / view.size_px


def _nearing(view: BoardView) -> Array:
    """How much the board's distance changes across it, along the picture's x and y. It needs no lens."""
    outline = view.outline_px - view.outline_px.mean(axis=0)
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
    board_from_picture = cv2.getPerspectiveTransform(outline.astype(np.float32), square)
    return np.asarray(np.abs(board_from_picture[2, :2]) * np.ptp(outline, axis=0))


_WANTED: dict[str, Callable[[BoardView], bool]] = {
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
        self._missing = list(_WANTED)
        self._last: BoardView | None = None

    @property
    def needs(self) -> str | None:
        """What to show it next, or None when it has enough."""
        if self._missing:
            return f"the board {', '.join(self._missing)}"
        return f"{_ENOUGH - len(self.views)} more, from new places" if len(self.views) < _ENOUGH else None

    def offer(self, view: BoardView | None) -> str | None:
        """Give it each frame's view in turn. Returns why this one was not kept."""
        last, self._last = self._last, view
        if view is None:
            return "the whole board is not in view"
        if last is None or view.distance(last) > _STEADY:
            return "hold the board still"
        if view.blur > _MAX_BLUR:
            return "the board is blurred; check the focus and the light"
        missing = [name for name in self._missing if not _WANTED[name](view)]
        if missing == self._missing and any(view.distance(kept) < _NEW for kept in self.views):
            return "move the board to a new place"
        self.views.append(view)
        self._missing = missing
        return None


async def collect_views(camera: Camera, board: Board, limit_s: float) -> list[BoardView]:
    """Until there are enough, the time is up or the frames stop. Raises `NoAnswerError` if none comes."""
    loop, picker = asyncio.get_running_loop(), ViewPicker()
    newest: list[Frame] = []

    def keep(frame: Frame) -> None:
        newest[:] = [frame]

    async def pick() -> None:
        if not await until(lambda: bool(newest), min(_SILENCE_S, limit_s), 0.02):
            raise NoAnswerError(camera.problem or "the camera gives no frames")
        _log.info("Show the board, and hold it still in each place. Needed: %s.", picker.needs)
        told_at = loop.time()
        ends_at = told_at + limit_s
        while picker.needs and loop.time() < ends_at and await until(lambda: bool(newest), _SILENCE_S, 0.01):
            objection = picker.offer(await asyncio.to_thread(BoardView.find, newest.pop().bgr, board))
            if objection is None:
                _log.info("Kept view %d. Still needed: %s.", len(picker.views), picker.needs or "nothing")
                told_at = loop.time()
            elif loop.time() - told_at > 4.0:
                _log.info("Waiting: %s.", objection)
                told_at = loop.time()

    await beside(pick(), camera.run(keep))
    if picker.needs:
        _log.warning("Stopped while still needing %s.", picker.needs)
    return picker.views
