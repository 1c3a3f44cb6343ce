"""Keeps past runs within `recording.runs_budget_mb`, by deleting their frames and nothing else."""

import logging
from collections.abc import Callable
from pathlib import Path

from estimation.inputs import InputError
from flightd._service.flights import RECORDING, Flights
from flightd.recorder._thinning import StoppedError, delete_frames

_log = logging.getLogger(__name__)

_KEY = "recording.runs_budget_mb"


def keep_budget(flights: Flights, budget_mb: float, must_stop: Callable[[], bool]) -> None:
    """Oldest first. It blocks, returns soon after `must_stop` turns true, and only logs a disk's failures."""
    try:
        used_mb, recordings = _measure(flights, must_stop)
        for recording in recordings:
            if used_mb <= budget_mb:
                break
            if must_stop():
                return
            used_mb -= _free(recording, must_stop)
    except StoppedError:
        return
    except OSError as error:
        _log.warning("%s cannot be kept: %s: %s", _KEY, error.filename, error.strerror)
        return
    if used_mb > budget_mb:
        _log.warning(
            "Past runs take %.1f MB, and %s is %g. No more frames can be deleted, and nothing else is.",
            *(used_mb, _KEY, budget_mb),
        )


def _measure(flights: Flights, must_stop: Callable[[], bool]) -> tuple[float, list[Path]]:
    """The megabytes in all, and the recordings from the oldest."""
    used_mb, recordings = 0.0, []
    for run in flights.runs():
        if must_stop():
            raise StoppedError
        files = run.files()
        used_mb += sum(files.values()) / 1e6
        recordings += [run.folder / name for name in files if Path(name).name == RECORDING]
    return used_mb, recordings


def _free(recording: Path, must_stop: Callable[[], bool]) -> float:
    """Returns the megabytes freed. One recording's trouble does not stand in the way of the next."""
    try:
        before = recording.stat().st_size
        frames = delete_frames(recording, must_stop)
        freed_mb = (before - recording.stat().st_size) / 1e6
    except InputError as error:
        _log.warning("%s Its frames are kept.", error)
        return 0.0
    except OSError as error:
        _log.warning("Cannot delete the frames of %s: %s", recording, error.strerror)
        return 0.0
    if frames:
        _log.info("Deleted the %d frames of %s, %.1f MB, to keep to %s", frames, recording, freed_mb, _KEY)
    return freed_mb
