"""Picks the views for a lens calibration from a live camera."""

import asyncio
import logging

from drivers.cameras import Camera
from drivers.tasks import beside, until
from drivers.vehicle import NoAnswerError
from estimation.state import Frame
from vision._view_picker import ViewPicker
from vision.chessboard import Board, BoardView

_log = logging.getLogger(__name__)

_SILENCE_S = 10.0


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
