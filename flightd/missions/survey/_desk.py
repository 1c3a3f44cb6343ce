"""What mapping a recording and mapping photographs share: a second core, progress, and saving."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from estimation.frames import Vec2
from estimation.geodesy import LocalFrame
from flightd.missions.survey._finished import Finished
from flightd.recorder._files import SUMMARY_FORMAT_VERSION, write_json
from flightd.recorder._saver import write_files

_log = logging.getLogger(__name__)

_PROGRESS_S = 2.0

_In = TypeVar("_In")
_Out = TypeVar("_Out")


class Meter:
    """Logs how far the work has come: when a stage ends, and every few seconds."""

    def __init__(self) -> None:
        self._logged_s, self._logged = time.monotonic(), ("", 0)

    def __call__(self, what: str, done: int, total: int) -> None:
        due = done == total or time.monotonic() - self._logged_s > _PROGRESS_S
        if due and (what, done) != self._logged:
            self._logged_s, self._logged = time.monotonic(), (what, done)
            _log.info("%s: %d of %d", what, done, total)


def ahead(work: Callable[[_In], _Out], inputs: Iterable[_In], threads: int = 1) -> Iterator[_Out]:
    """As `map`, with the next few being worked on while one is used."""
    with ThreadPoolExecutor(threads, "ahead") as workers:
        coming = deque[Future[_Out]]()
        for each in inputs:
            coming.append(workers.submit(work, each))
            if len(coming) > 8:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()


def save_map(
    folder: Path,
    last: Finished,
    frame: LocalFrame | None,
    track: Sequence[Vec2],
    meter: Meter,
    *,
    mosaic: bool,
) -> None:
    """The tables are on the disk before the mosaic, which takes longest, is begun."""
    write_files(folder, last.files(frame, None, None))
    if mosaic:
        last.make_mosaic(folder, frame, meter)
    write_files(folder, last.files(frame, None, track))


def write_summary(folder: Path, mapped: bool, results: dict[str, Any]) -> dict[str, Any]:
    outcome = "completed" if mapped else "aborted"
    summary = {"format_version": SUMMARY_FORMAT_VERSION, "outcome": outcome, "mission": "survey", **results}
    write_json(folder / "summary.json", summary := summary | {"events": []})
    return summary
