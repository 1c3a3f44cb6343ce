"""`calibrate camera` and `calibrate latency`."""

from __future__ import annotations

import json
import logging
import re
import sys
from collections.abc import Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from estimation.errors import InputError
from flightd.cli._options import ConfigArgument, ConfigOption, Overrides, calibrated_config, read_picture

if TYPE_CHECKING:
    from flightd.config import Config
    from vision.chessboard import Board, BoardView
    from vision.synchronise import Match

_log = logging.getLogger("flightd")

_T = TypeVar("_T")
_OFFSETS_S = (-2.0, 0.3)  # camera.latency_s goes up to 2 s. The wrong side is searched to show a wrong stamp

calibrate = typer.Typer(no_args_is_help=True, help="Measure a camera's lens or its delay.")


@calibrate.command("camera")
def calibrate_camera(
    board: Annotated[str, typer.Option(metavar="9x6", help="The inner corners, across and down.")],
    square: Annotated[float, typer.Option(metavar="M", help="A square's side.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The ROS camera_info YAML file to create.")],
    images: Annotated[list[Path] | None, typer.Argument(metavar="IMAGE...", show_default=False)] = None,
    source: Annotated[str | None, typer.Option(help="Work live from this camera, as camera.source.")] = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
    seconds: Annotated[float, typer.Option(min=1, help="Live, give up after this long.")] = 300,
) -> None:
    """Calibrate a lens from photographs of a chessboard, or live from --source or --config."""
    from flightd.recorder._files import check_new, write_new
    from vision._view_picker import POOR_COVERAGE
    from vision.calibration_file import calibration_text
    from vision.chessboard import fit_lens

    pattern = _board(board, square)
    if bool(images) == bool(source or config):
        raise InputError("calibrate camera: give either photographs, or a camera by --source or --config.")
    check_new(out)
    if not out.parent.is_dir():
        raise InputError(f"{out.parent}: no such folder. Use another --out.")
    if images:
        views, unusable = _photographed(images, pattern)
    else:
        chosen = [] if source is None else [f"camera.source={json.dumps(source, ensure_ascii=False)}"]
        views, unusable = _filmed(config, [*(overrides or ()), *chosen], pattern, seconds), {}
    if not views:
        raise InputError(
            f"{next((f'{name}: {why}. ' for name, why in unusable.items()), '')}No {board} board was found. "
            "--board counts the inner corners: 10 by 7 squares are 9x6."
        )
    for name, why in unusable.items():
        _log.warning("Dropped %s: %s.", name, why)
    fit = fit_lens(views, pattern)
    for name, why in fit.dropped.items():
        _log.warning("Dropped %s: %s.", name, why)
    if fit.coverage < POOR_COVERAGE:
        _log.warning(
            "The board covered only %.0f %% of the picture, so the edges are guessed.", 100 * fit.coverage
        )

    write_new(out, calibration_text(fit.lens, re.sub(r"\W", "_", out.stem, flags=re.ASCII)).encode())
    (fx, _, cx), (_, fy, cy), _ = fit.lens.matrix.round(2).tolist()
    result = {"focal_px": [fx, fy], "centre_px": [cx, cy], "reprojection_rms_px": round(fit.rms_px, 3)}
    print(json.dumps(result | {"used": list(fit.errors_px), "dropped": unusable | fit.dropped}))
    print(
        f"{out}: from {len(fit.errors_px)} views at {fit.lens.width}x{fit.lens.height}, the focal length is "
        f"{fx:.1f} px ± {100 * fit.focal_spread:.1f} %, and the reprojection error {fit.rms_px:.2f} px.",
        file=sys.stderr,
    )


@calibrate.command("latency")
def calibrate_latency(
    config: ConfigArgument = None,
    overrides: Overrides = None,
    seconds: Annotated[float, typer.Option(min=5, max=600, help="Live, how long to rock it.")] = 20,
    tlog: Annotated[Path | None, typer.Option(metavar="FILE", help="Work from this log, not live.")] = None,
    video: Annotated[Path | None, typer.Option(metavar="FILE", help="The video that goes with it.")] = None,
    video_start: Annotated[
        float | None, typer.Option(metavar="UNIX_S", help="The first frame's timestamp, on the log's clock.")
    ] = None,
    camera: Annotated[Path | None, typer.Option(metavar="FILE", help="The video's calibration.")] = None,
) -> None:
    """Find camera.latency_s, by matching the picture's motion to the attitude. It commands nothing."""
    from flightd.config import find_config, read_config
    from flightd.missions.survey.recorded import find_video_start
    from vision.synchronise import MatchError

    try:
        if tlog is not None and video is not None and video_start is not None:
            between = video_start + _OFFSETS_S[0], video_start + _OFFSETS_S[1]
            found = find_video_start(tlog, video, calibrated_config(config, overrides, camera), between)
            latency_s = video_start - found.offset_s
        elif (tlog, video, video_start, camera) == (None, None, None, None):
            found = _rocked(read_config(config or find_config(), overrides or ()), seconds)
            latency_s = -found.offset_s
        else:
            raise InputError("--tlog, --video and --video-start: a recording needs all three.")
    except MatchError as error:
        advice = (
            "Check --video-start." if video else "Try again with brisk, uneven moves, facing some detail."
        )
        raise InputError(f"{video or 'calibrate latency'}: {error} {advice}") from error

    figures = {"latency_s": latency_s, "spread_s": found.spread_s, "correlation": found.correlation}
    print(json.dumps({key: round(value, 3) for key, value in figures.items()}))
    if latency_s < -3 * found.spread_s:
        _log.warning("The pictures come before the attitude, so it is the aircraft's link that is late.")
    print(
        f"Set latency_s = {max(latency_s, 0.0):.3f} in [camera]. "
        f"It is good to about {1000 * found.spread_s:.0f} ms.",
        file=sys.stderr,
    )


def _board(corners: str, square_m: float) -> Board:
    from vision.chessboard import Board

    counts = re.fullmatch(r"\s*(\d{1,2})\s*[xX\u00d7]\s*(\d{1,2})\s*", corners)
    if counts is None or min(int(counts[1]), int(counts[2])) < 3:
        raise InputError("--board: count the inner corners across and down, as 9x6. Each must be 3 or more.")
    if not 0.001 <= square_m < 1:
        raise InputError("--square: give a square's side in metres, as 0.025.")
    return Board(int(counts[1]), int(counts[2]), square_m)


def _photographed(images: list[Path], board: Board) -> tuple[dict[str, BoardView], dict[str, str]]:
    """The views, and why each other file gave none."""
    from vision.chessboard import BoardView

    views, unusable = {}, {}
    for path in images:
        try:
            view = BoardView.find(read_picture(path), board)
        except InputError:
            if not path.is_file():
                raise
            unusable[str(path)] = "it cannot be read as a picture"
            continue
        if view is None:
            unusable[str(path)] = "the whole board is not in it"
        else:
            views[str(path)] = view
    return views, unusable


def _filmed(path: Path | None, overrides: list[str], board: Board, limit_s: float) -> dict[str, BoardView]:
    from drivers.cameras import make_camera
    from drivers.tasks import beside
    from flightd._devices import DRIVERS, make_config_camera
    from flightd._tools.calibrate.views import collect_views
    from flightd.config import load_vision_config, read_config

    settings = load_vision_config(path, overrides).camera
    _check_real("camera.source", settings.source)
    if settings.source != "vehicle":
        views = _live(collect_views(make_camera(settings), board, limit_s))
    elif path is None:
        raise InputError('--source: "vehicle" needs --config, which says where the aircraft is.')
    else:  # it is the driver that chooses between the aircraft's cameras
        config = read_config(path, overrides)
        _check_real("vehicle.url", config.vehicle.url)
        camera, aircraft = (
            make_config_camera(config),
            DRIVERS[config.vehicle.driver].make(config.vehicle, None),
        )
        views = _live(beside(collect_views(camera, board, limit_s), aircraft.run(lambda message: None)))
    return {f"view {number}": view for number, view in enumerate(views, start=1)}


def _rocked(config: Config, duration_s: float) -> Match:
    from flightd._devices import DRIVERS, make_config_camera
    from flightd._tools.calibrate.rocking import Rocking
    from vision.synchronise import match_motion

    _check_real("vehicle.url", config.vehicle.url)
    _check_real("camera.source", config.camera.source)
    if getattr(config.vehicle, "gimbal", None):
        raise InputError("vehicle.gimbal: it hides the rocking. Lock it, and describe it in [camera.mount].")
    bare = config.model_copy(update={"camera": config.camera.model_copy(update={"latency_s": 0.0})})
    aircraft = DRIVERS[config.vehicle.driver].make(config.vehicle, None)
    rocking = Rocking(aircraft, make_config_camera(bare), config.camera.lens)
    _live(rocking.watch(duration_s))
    return match_motion(rocking.turns, rocking.attitudes, config.camera.mount, _OFFSETS_S)


def _check_real(key: str, device: str) -> None:
    if device in ("sim", "none", "file"):
        raise InputError(f"{key}: name a real device to calibrate.")


def _live(work: Coroutine[Any, Any, _T]) -> _T:
    """A device that stays silent exits with 1."""
    import uvloop

    from drivers.vehicle import CommandError

    try:
        return uvloop.run(work)
    except CommandError as error:
        print(f"flightd: {error}.", file=sys.stderr)
        raise typer.Exit(1) from None
