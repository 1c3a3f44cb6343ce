"""The survey map from a telemetry log and a video."""

import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drivers.cameras import VideoFile
from drivers.mavlink.telemetry import Telemetry
from drivers.mavlink.tlog import read_tlog
from estimation.geodesy import LocalFrame
from estimation.history import PoseHistory
from estimation.inputs import InputError
from estimation.state import Attitude, GlobalPosition, Home, Origin, Position, Stamped
from flightd._perception import calibration_for
from flightd._tables import VisionConfig
from flightd.missions.survey._album import Album
from flightd.missions.survey._desk import Meter, ahead, save_map, write_summary
from flightd.missions.survey._errors import of_recording
from flightd.missions.survey._finding import finder_for
from flightd.missions.survey._finished import results_of, sketch
from flightd.missions.survey._looking import Looker, thumbnail_period_s
from flightd.missions.survey._mapper import Mapper
from flightd.missions.survey._size import check_cell
from flightd.recorder._files import new_run_folder
from flightd.recorder._saver import write_files
from vision.camera import Calibration
from vision.motion import MotionMeter
from vision.synchronise import Match, MatchError, match_motion

_log = logging.getLogger(__name__)

_AIRBORNE_M = 0.3
_T = TypeVar("_T")
_M = TypeVar("_M", bound=Stamped)


@dataclass(frozen=True)
class _Flown:
    attitudes: list[Attitude]
    positions: list[Position]
    frame: LocalFrame | None
    home_down_m: float


def map_recording(
    tlog: Path, video_path: Path, video_start_unix_s: float | None, config: VisionConfig, out: Path | None
) -> tuple[Path, dict[str, Any]]:
    """Map a flight. Returns the folder written, and its summary. A start of None is searched for."""
    find, video = finder_for(config), VideoFile(video_path)
    lens, log = calibration_for(config.camera.lens, video.width, video.height), _read_log(tlog)
    if video_start_unix_s is None:
        try:
            found = _synchronise(log, video, lens, config, None)
        except MatchError as error:
            raise InputError(
                f"--video-start auto: {video_path} and {tlog}: {error} Give the time."
            ) from error
        video_start_unix_s = round(found.offset_s, 3)
        _log.info("The video starts at %.3f, give or take %.0f ms.", found.offset_s, 1000 * found.spread_s)
    flown = _flight(tlog, log, video_start_unix_s, video_start_unix_s + (video.duration_s or math.inf))
    ground_down_m = flown.home_down_m - config.map.ground_above_home_m
    heights = [ground_down_m - position.position_ned[2] for position in flown.positions]
    if max(heights) < _AIRBORNE_M:
        raise InputError(f"{tlog}: the aircraft is on the ground throughout the video. Check --video-start.")
    check_cell(config.map, height_m := _working_height(flown.positions, heights))
    album = None if config.map.mosaic is False else Album()
    mapper = Mapper(config, height_m, of_recording(height_m), album)
    speed_m_s = float(np.quantile([math.hypot(*place.velocity_ned[:2]) for place in flown.positions], 0.9))
    looker = Looker(thumbnail_period_s(lens, height_m, speed_m_s), album)
    folder = new_run_folder(out)

    # Ground stations ask for attitude at only 2 to 4 Hz. A rougher map is then better than none.
    attitude_period_s = float(np.median(np.diff([attitude.t for attitude in flown.attitudes])))
    if attitude_period_s > 0.15:
        _log.warning(
            "%s has attitude at only %.0f Hz, so turns will be mapped badly.", tlog, 1 / attitude_period_s
        )
    history = PoseHistory(math.inf, attitude_gap_s=min(max(0.35, 1.5 * attitude_period_s), 1.1))
    for samples in (flown.attitudes, flown.positions):
        for sample in samples:
            history.add(sample)

    meter, duration_s = Meter(), math.ceil(video.duration_s or 0.0)
    frames = (replace(frame, t=video_start_unix_s + frame.t) for frame in video)
    if config.map.detector == "objects":
        frames = looker.thinned(frames, config.map.min_views)
    try:
        for seen, thumbnail in _ahead(looker.look(frame, find) for frame in frames):
            mapper.add(seen, thumbnail, history, ground_down_m)
            meter("Seconds of video", math.ceil(seen.t - video_start_unix_s), duration_s)
    finally:  # a video that breaks off still gives its map
        write_files(
            folder, sketch(snapshot := mapper.snapshot(), flown.frame, None, mapper.track, config.map)
        )
    if (last := mapper.finish(meter)) is not None:
        save_map(folder, last, flown.frame, mapper.track, meter, mosaic=album is not None)
        snapshot = last.snapshot
    if unused := mapper.frames.total() - mapper.frames["mapped"]:
        _log.warning(
            "%d of %d frames could not be used; summary.json says why.", unused, mapper.frames.total()
        )
    results = {"video_start_unix_s": video_start_unix_s, **results_of(snapshot, mapper.frames, last)}
    if results["learnt"].pop("camera.latency_s", None) is not None and last is not None:
        results["learnt_video_start_unix_s"] = round(video_start_unix_s - last.delay_s, 3)
    return folder, write_summary(folder, last is not None, results)


def find_video_start(
    tlog: Path, video_path: Path, config: VisionConfig, between_unix_s: tuple[float, float] | None = None
) -> Match:
    """Its `offset_s` is when the first frame was exposed, on the log's clock. Raises `MatchError`."""
    video = VideoFile(video_path)
    lens = calibration_for(config.camera.lens, video.width, video.height)
    return _synchronise(_read_log(tlog), video, lens, config, between_unix_s)


def _synchronise(
    log: list[Stamped],
    video: VideoFile,
    lens: Calibration,
    config: VisionConfig,
    between_unix_s: tuple[float, float] | None,
) -> Match:
    meter = MotionMeter(lens)
    turns = [turn for frame in _ahead(iter(video)) if (turn := meter.add(frame))]
    attitudes = [found for found in log if isinstance(found, Attitude)]
    # Fixes rather than local positions: they carry their own height, however often home has moved.
    travel = [
        (fix.t, *fix.velocity_ned, fix.height_above_home_m - config.map.ground_above_home_m)
        for fix in log
        if isinstance(fix, GlobalPosition)
    ]
    return match_motion(turns, attitudes, config.camera.mount, between_unix_s, np.array(travel))


def _ahead(items: Iterator[_T]) -> Iterator[_T]:
    """Make the next on another core while this one is used."""
    for item in ahead(lambda _: next(items, None), itertools.count()):
        if item is None:
            return
        yield item


def _read_log(tlog: Path) -> list[Stamped]:
    telemetry = Telemetry()
    log = [found for t, packet in read_tlog(tlog) for found in telemetry.handle(packet, t)]
    if not any(isinstance(found, Attitude) for found in log):
        raise InputError(f"{tlog}: no autopilot reports ATTITUDE in this log. Record it at 10 Hz or more.")
    return log


def _flight(tlog: Path, log: list[Stamped], start: float, end: float) -> _Flown:
    """The part of the log between two Unix times."""
    during = [found for found in log if start - 2 <= found.t <= end + 2]
    attitudes = [found for found in during if isinstance(found, Attitude)]
    if len(attitudes) < 2:
        raise InputError(
            f"--video-start: {start:.3f} puts the video outside {tlog}, which runs from {_when(log[0].t)} to "
            f"{_when(log[-1].t)}. Give the Unix time of the first frame, in seconds."
        )

    local = [found for found in during if isinstance(found, Position)]
    fixes = [found for found in during if isinstance(found, GlobalPosition)]
    origin, home = _in_force(log, Origin, start, end), _in_force(log, Home, start, end)
    if local and home and (origin or not fixes) and len(local) >= len(fixes) / 2:
        frame = LocalFrame(origin.lat_deg, origin.lon_deg) if origin else None
        return _Flown(attitudes, local, frame, home.position_ned[2])
    if fixes:  # a log begun after arming has no origin or home, but its fixes carry both
        anchor = origin or fixes[0]
        frame = LocalFrame(anchor.lat_deg, anchor.lon_deg)
        positions = [
            Position(
                fix.t, (*frame.to_local(fix.lat_deg, fix.lon_deg), -fix.height_above_home_m), fix.velocity_ned
            )
            for fix in fixes
        ]
        return _Flown(attitudes, positions, frame, 0.0)
    if local:
        return _Flown(attitudes, local, None, 0.0)
    raise InputError(
        f"{tlog}: no position during the video. Record LOCAL_POSITION_NED or GLOBAL_POSITION_INT."
    )


def _in_force(log: list[Stamped], kind: type[_M], start: float, end: float) -> _M | None:
    """The last of its kind before the middle of the video: by then the aircraft has armed and moved home."""
    middle = (start + min(end, log[-1].t)) / 2
    found = [entry for entry in log if isinstance(entry, kind) and entry.t <= end]
    return max(found, key=lambda entry: (entry.t <= middle, -abs(entry.t - middle)), default=None)


def _working_height(positions: list[Position], heights: list[float]) -> float:
    """The height at which most ground was covered, so that a long hover or descent does not count."""
    airborne = [(h, p) for h, p in zip(heights, positions, strict=True) if h >= _AIRBORNE_M]
    speeds = [math.hypot(*position.velocity_ned[:2]) + 0.01 for _, position in airborne]
    return float(np.quantile([height for height, _ in airborne], 0.5, weights=speeds, method="inverted_cdf"))


def _when(unix_s: float) -> str:
    plausible = 0 <= unix_s < 1e10
    return f"{unix_s:.0f}" + (
        f" ({datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S} UTC)" if plausible else ""
    )
