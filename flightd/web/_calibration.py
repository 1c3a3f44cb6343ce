"""The routes that calibrate the camera, and choose which calibration the flights get."""

import asyncio
import base64
from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

from aiohttp import web
from pydantic import Field

from drivers.vehicle import CommandError
from estimation.inputs import Count, Settings
from flightd._service.calibrator import Attempt, Calibrator, Stage
from flightd._service.lenses import Lenses
from flightd._tables.vision import CameraConfig
from flightd.daemon import Daemon
from flightd.recorder._files import DiskThread
from flightd.web._answers import Json, answering, body_of, on_thread, parsed
from flightd.web._guard import refusal
from vision._view_picker import ENOUGH, NOT_NEW, POOR_COVERAGE, WANTED
from vision.calibration_file import calibration_text
from vision.chessboard import Board, LensFit

_Corners = Annotated[Count, Field(ge=3, le=20)]
_ANY_SQUARE_M = 0.025  # it scales the board's distance, and leaves the lens as it is
_DOWNLOAD = {"Content-Disposition": 'attachment; filename="camera.yaml"'}


class _Action(Settings):
    action: Literal["start", "solve", "stop", "keep", "revert"]
    columns: _Corners = 9
    rows: _Corners = 6


def calibration_routes(daemon: Callable[[], Daemon], lenses: Lenses | None) -> list[web.RouteDef]:
    """With no `lenses` there is no later flight, so a result can only be downloaded."""
    desk = _Desk(daemon, lenses)
    return [
        web.get("/api/calibration", answering(desk.state)),
        web.post("/api/calibration", answering(desk.act)),
        web.get("/api/calibration/camera.yaml", desk.download),
    ]


class _Desk:
    def __init__(self, daemon: Callable[[], Daemon], lenses: Lenses | None) -> None:
        self._daemon, self._lenses, self._calibrator = daemon, lenses, Calibrator(daemon)
        self._disk, self._changing = DiskThread("lenses"), asyncio.Lock()
        self._kept: LensFit | None = None

    async def state(self, request: web.Request) -> Json:
        daemon, lenses, attempt = self._daemon(), self._lenses, self._calibrator.attempt
        camera = daemon.config.camera
        return {
            "obstacle": self._calibrator.obstacle,
            "in_use": self._origin(camera),
            "next": self._origin(lenses.camera) if lenses and lenses.camera is not camera else None,
            "own": self._origin(lenses.own if lenses else camera),
            "problem": lenses and lenses.problem,
            "can_keep": lenses is not None,
            "attempt": attempt
            and _progress(attempt, daemon.camera_problem)
            | {"result": attempt.fit and _result(attempt, attempt.fit) | {"kept": attempt.fit is self._kept}},
        }

    async def act(self, request: web.Request) -> Json:
        asked = parsed(_Action, await body_of(request))
        match asked.action:
            case "start":
                self._calibrator.begin(Board(asked.columns, asked.rows, _ANY_SQUARE_M))
            case "solve":
                self._calibrator.solve()
            case "stop":
                self._calibrator.stop()
            case "keep" if self._fit is None:
                raise CommandError("there is no result to keep")
            case "keep" | "revert":  # once the disk is asked, it must go through even if the client has gone
                await asyncio.shield(self._change(self._fit if asked.action == "keep" else None))
        return await self.state(request)

    async def download(self, request: web.Request) -> web.Response:
        """The newest result, or else what was kept."""
        lenses = self._lenses
        kept = lenses.camera.lens if lenses and lenses.camera is not lenses.own else None
        if (lens := self._fit.lens if self._fit else kept) is None:
            return refusal(404, "no calibration has been made on the page")
        return web.Response(text=calibration_text(lens), content_type="application/yaml", headers=_DOWNLOAD)

    @property
    def _fit(self) -> LensFit | None:
        attempt = self._calibrator.attempt
        return attempt.fit if attempt else None

    async def _change(self, fit: LensFit | None) -> None:
        """To this fit, or else to the config's own. A flight keeps its lens, so the standby begins again."""
        if (lenses := self._lenses) is None:
            raise CommandError(
                "only flightd serve keeps a calibration; download it, and name it in the config"
            )
        if obstacle := self._calibrator.obstacle:
            raise CommandError(obstacle)
        if self._changing.locked():
            raise CommandError("the last change is still being saved")
        async with self._changing:
            config = self._daemon().config
            job = partial(lenses.keep, fit.lens) if fit else lenses.give_up
            lenses.use(await on_thread(self._disk, job, config))
            self._kept, daemon = fit, self._daemon()
            if daemon.config.camera is not lenses.camera:
                daemon.supervisor.leave_start_to_operator("the calibration has changed")
                daemon.supervisor.stand_down()

    def _origin(self, camera: CameraConfig) -> Json:
        if camera.calibration is None:
            return {"from": "simulator" if camera.source == "sim" else "nowhere", "file": None}
        kept = self._lenses is not None and camera.calibration == self._lenses.file
        return {"from": "page" if kept else "config", "file": camera.calibration.name}


def _progress(attempt: Attempt, camera_problem: str | None) -> Json:
    """Places are shares of the picture's width and height."""
    look, picker = attempt.look, attempt.picker
    return {
        "stage": attempt.stage,
        "columns": attempt.board.columns,
        "rows": attempt.board.rows,
        "advice": _advice(attempt, camera_problem),
        "problem": attempt.problem,
        "solvable": attempt.solvable,
        "views": [(view.outline_px / view.size_px).round(2).tolist() for view in picker.views],
        "enough": ENOUGH,
        "coverage": round(picker.coverage, 3),
        "covered": {wanted: wanted not in picker.missing for wanted in WANTED},
        "picture": look
        and {
            "size_px": look.size_px,
            "jpeg": base64.b64encode(look.jpeg).decode(),
            "corners": look.view and (look.view.corners_px / look.size_px).round(3).tolist(),
        },
    }


def _advice(attempt: Attempt, camera_problem: str | None) -> str | None:
    """What to do next, one thing at a time."""
    if attempt.stage is not Stage.COLLECTING:
        return None
    if attempt.look is None:
        return f"Waiting for a picture{f': {camera_problem}' if camera_problem else ''}."
    if attempt.look.view is None:
        return "Show the whole board. If it is in view, check the count of its inner corners."
    if attempt.objection and attempt.objection != NOT_NEW:
        return f"{attempt.objection.capitalize()}."
    if missing := attempt.picker.missing:
        return f"Now hold the board {missing[0]}{', by about 30°' * missing[0].startswith('tilted')}."
    if attempt.picker.coverage < POOR_COVERAGE:
        return "Now hold the board in each corner of the picture, as far out as it is seen whole."
    return "Now hold the board in a new place, at another tilt."


def _result(attempt: Attempt, fit: LensFit) -> Json:
    (fx, _, cx), (_, fy, cy), _ = fit.lens.matrix.round(2).tolist()
    return {
        "size_px": [fit.lens.width, fit.lens.height],
        "focal_px": [fx, fy],
        "centre_px": [cx, cy],
        "focal_spread": fit.focal_spread,
        "reprojection_rms_px": round(fit.rms_px, 3),
        "coverage": round(fit.coverage, 3),
        "used": len(fit.errors_px),
        "dropped": fit.dropped,
        "doubts": attempt.doubts(),
    }
