"""Calibrates the lens from the live camera, while the aircraft stands by."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TypeVar

import cv2

from drivers.vehicle import CommandError
from estimation.inputs import InputError
from estimation.state import Frame
from flightd import topics
from flightd.daemon import Daemon
from flightd.recorder._files import DiskThread
from vision._view_picker import ENOUGH, POOR_COVERAGE, ViewPicker
from vision.chessboard import _MAX_ERROR, _MIN_VIEWS, Board, BoardView, LensFit, fit_lens

_log = logging.getLogger(__name__)

_T = TypeVar("_T")

_MOST_VIEWS = 30  # which bounds the time that solving takes
_REST_S = 0.2  # between two looks, at least
_STALE_S, _PATIENCE_S = 2.0, 600.0
_SHOWN_PX, _SHOWN_QUALITY = 320, 45  # a few kilobytes, for a slow link


class Stage(StrEnum):
    COLLECTING = "collecting"
    SOLVING = "solving"
    SOLVED = "solved"
    STOPPED = "stopped"


@dataclass(frozen=True)
class Look:
    """A frame, and the board in that same frame."""

    size_px: tuple[int, int]
    jpeg: bytes
    view: BoardView | None


@dataclass
class Attempt:
    board: Board
    progress_at: float  # when it began, or last took a view
    stage: Stage = Stage.COLLECTING
    picker: ViewPicker = field(default_factory=ViewPicker)
    look: Look | None = None  # None while no frames come
    objection: str | None = None  # why the last frame was not taken
    problem: str | None = None  # why it stopped, or why the views so far give no lens
    fit: LensFit | None = None

    @property
    def under_way(self) -> bool:
        return self.stage in (Stage.COLLECTING, Stage.SOLVING)

    @property
    def solvable(self) -> bool:
        return self.stage is Stage.COLLECTING and len(self.picker.views) >= _MIN_VIEWS

    def stop(self, why: str | None) -> None:
        self.stage, self.problem, self.look = Stage.STOPPED, why, None

    def doubts(self) -> list[str]:
        """About a fit that was accepted."""
        if (fit := self.fit) is None:
            return []
        doubts = []
        if fit.coverage < POOR_COVERAGE:
            doubts.append(
                f"The board covered only {fit.coverage:.0%} of the picture, so the edges are guessed."
            )
        if self.picker.missing:
            doubts.append(f"The board was never seen {', '.join(self.picker.missing)}.")
        if len(fit.errors_px) < 2 * ENOUGH / 3:
            doubts.append(f"It rests on only {len(fit.errors_px)} views. About {ENOUGH} are better.")
        if fit.rms_px > _MAX_ERROR / 2 * math.hypot(fit.lens.width, fit.lens.height):
            doubts.append("The error is large. Check that the board is flat, and the focus fixed.")
        return doubts


class Calibrator:
    """It follows `daemon()` from one standby to the next. Its one thread never has more than one job."""

    def __init__(self, daemon: Callable[[], Daemon]) -> None:
        self.attempt: Attempt | None = None
        self._daemon, self._thread = daemon, DiskThread("calibration")
        self._task: asyncio.Task[None] | None = None

    @property
    def obstacle(self) -> str | None:
        """Why nothing may be done to the calibration now."""
        daemon = self._daemon()
        status = daemon.bus.latest(topics.STATUS)
        if status is not None and status.armed:
            return "the aircraft is armed"
        if not daemon.supervisor.idle:
            return "a flight has begun"
        return "the config has no camera" if daemon.config.camera.source == "none" else None

    def begin(self, board: Board) -> None:
        """Afresh. Whoever holds the board is near the propellers, so no flight starts by itself."""
        if obstacle := self.obstacle:
            raise CommandError(obstacle)
        self._daemon().supervisor.leave_start_to_operator("the camera has been worked on")
        self.attempt = Attempt(board, asyncio.get_running_loop().time())
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._work(), name="calibration")

    def solve(self) -> None:
        """Without waiting for all the views that are wanted."""
        if self.attempt is None or not self.attempt.solvable:
            raise CommandError(
                f"it can be solved only while views are being taken, and from {_MIN_VIEWS} or more"
            )
        self.attempt.stage = Stage.SOLVING

    def stop(self) -> None:
        if self.attempt is not None and self.attempt.under_way:
            self.attempt.stop(None)

    async def _work(self) -> None:
        """It rests for as long as it works, so it takes half a core at most."""
        loop, last = asyncio.get_running_loop(), None
        while (attempt := self.attempt) is not None and self._goes_on(attempt):
            began, frame = loop.time(), self._daemon().bus.latest(topics.FRAME)
            try:
                if attempt.stage is Stage.SOLVING:
                    await self._solve(attempt)
                elif began - attempt.progress_at > _PATIENCE_S:
                    attempt.stop(f"No view was taken for {_PATIENCE_S / 60:g} minutes.")
                elif frame is None or began - frame.t > _STALE_S + self._daemon().config.camera.latency_s:
                    attempt.look = None
                elif frame is not last:
                    await self._offer(attempt, last := frame)
            except Exception as error:
                _log.exception("The calibration failed")
                attempt.stop(f"It failed: {error!r}")
            await asyncio.sleep(max(loop.time() - began, _REST_S))

    def _goes_on(self, attempt: Attempt) -> bool:
        if attempt.under_way and (obstacle := self.obstacle):
            attempt.stop(f"It was stopped, because {obstacle}.")
        return attempt.under_way

    async def _offer(self, attempt: Attempt, frame: Frame) -> None:
        look, picker = await self._aside(_look, frame, attempt.board), attempt.picker
        if not self._goes_on(attempt):
            return
        attempt.look, attempt.objection = look, picker.offer(look.view)
        if attempt.objection is None:
            attempt.progress_at = asyncio.get_running_loop().time()
            enough = picker.needs is None and picker.coverage >= POOR_COVERAGE
            if enough or len(picker.views) >= _MOST_VIEWS:
                attempt.stage = Stage.SOLVING

    async def _solve(self, attempt: Attempt) -> None:
        """If the views give no lens, more are taken."""
        views = {f"view {number}": view for number, view in enumerate(attempt.picker.views, start=1)}

        def must_stop() -> bool:
            return attempt is not self.attempt or not attempt.under_way or not self._daemon().supervisor.idle

        try:
            fit, problem = await self._aside(fit_lens, views, attempt.board, must_stop), None
        except InputError as error:
            fit, problem = None, f"No result from {len(views)} views: {error}"
        if not self._goes_on(attempt):
            return
        if fit is not None:
            attempt.stage, attempt.fit, attempt.problem, attempt.look = Stage.SOLVED, fit, None, None
        elif len(views) < _MOST_VIEWS:
            attempt.stage, attempt.problem = Stage.COLLECTING, problem
        else:
            attempt.stop(problem)

    async def _aside(self, job: Callable[..., _T], *arguments: object) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, job, *arguments)


def _look(frame: Frame, board: Board) -> Look:
    height, width = frame.bgr.shape[:2]
    scale = min(_SHOWN_PX / max(width, height), 1.0)
    grey = cv2.cvtColor(frame.bgr, cv2.COLOR_BGR2GRAY)
    small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    jpeg = cv2.imencode(".jpg", small, (cv2.IMWRITE_JPEG_QUALITY, _SHOWN_QUALITY))[1].tobytes()
    return Look((width, height), jpeg, BoardView.find(frame.bgr, board))
