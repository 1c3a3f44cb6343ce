"""The past flights under one root. A name from outside is only ever compared with those that are there."""

import contextlib
import json
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from estimation.inputs import InputError, read_bytes
from flightd.recorder._files import write_atomically
from flightd.recorder._thinning import Condition, condition_of

RECORDING = "flight.mcap"
_SUMMARY, _LOG = "summary.json", "flightd.log"
_ORDER = ".order"  # the time that a folder is sorted by, where the clock was behind when it was named
_OUTCOMES = ("completed", "aborted", "released")
_LARGEST_MB = 1  # of a summary; parsing holds the GIL
_DEEPEST = 2  # as in NAME/own/map.csv
_NAMED_FOR_TIME = re.compile(r"(\d{8}T\d{6}Z)(?:-\d+)?")


@dataclass(frozen=True)
class Run:
    """A folder that flightd wrote. What its summary does not tell is None."""

    folder: Path
    standby: bool  # it held no flight
    outcome: str | None
    mission: str | None
    duration_s: float | None
    summary: dict[str, Any] = field(default_factory=dict, compare=False)  # as it was read: trust no key

    @property
    def named_at(self) -> datetime | None:
        """By the clock of the day, which may have been wrong."""
        return _time_in(self.folder.name)

    def files(self) -> dict[str, int]:
        """Sizes in bytes, by the path within the folder. Links, drafts and devices are left out."""
        return dict(sorted(_files_in(self.folder, _DEEPEST)))

    def condition(self) -> Condition | None:
        """Of its recording, if it has one that can be read."""
        with contextlib.suppress(OSError):
            if _is_plain(self.folder / RECORDING):
                return condition_of(self.folder / RECORDING)
        return None


class Flights:
    """Every method may block, and raises `OSError` if `root` exists but cannot be read.

    `only` limits it to the folder of that name. `current` names the folder in use, which is not yet past.
    """

    def __init__(self, root: Path, only: str | None = None) -> None:
        self.current: str | None = None
        self._root, self._only = root, only

    def past(self) -> list[Run]:
        """Newest first."""
        return [run for run in reversed(self.runs()) if not run.standby]

    def find(self, name: str) -> Run | None:
        """The past flight of that name."""
        run = next((_read(folder) for folder in self._folders() if folder.name == name), None)
        return None if run is None or run.standby else run

    def runs(self) -> list[Run]:
        """Oldest first, with those that held no flight."""
        return list(filter(None, map(_read, sorted(self._folders(), key=_rank))))

    def put_last(self, folder: Path) -> None:
        """Have a new folder count as the newest, even if the clock has gone back."""
        others = [_rank(run.folder) for run in self.runs() if run.folder.name != folder.name]
        if others and max(others) > _rank(folder):
            write_atomically(folder / _ORDER, b"%d\n" % (max(others)[0] + 1))

    def _folders(self) -> list[Path]:
        try:
            entries = _entries(self._root)
        except FileNotFoundError:
            return []
        return [
            Path(entry.path)
            for entry in entries
            if entry.is_dir(follow_symlinks=False)
            and entry.name != self.current
            and self._only in (None, entry.name)
        ]


def _read(folder: Path) -> Run | None:
    """None for another program's folder."""
    summary = _json_in(folder / _SUMMARY)
    summary = summary if isinstance(summary, dict) else {}
    outcome, mission, duration_s = (summary.get(key) for key in ("outcome", "mission", "duration_s"))
    if not (outcome in _OUTCOMES or _is_plain(folder / RECORDING) or _is_plain(folder / _LOG)):
        return None
    return Run(
        folder,
        standby=summary.get("standby") is True,
        outcome=outcome if outcome in _OUTCOMES else None,
        mission=mission if isinstance(mission, str) else None,
        duration_s=duration_s if isinstance(duration_s, int | float) and 0 <= duration_s < math.inf else None,
        summary=summary,
    )


def _rank(folder: Path) -> tuple[int, int, str]:
    """Within one second, NAME-10 comes after NAME-9."""
    return _sorting_time_s(folder), len(folder.name), folder.name


def _sorting_time_s(folder: Path) -> int:
    if isinstance(order := _json_in(folder / _ORDER), int):
        return order
    if named_at := _time_in(folder.name):
        return int(named_at.timestamp())
    for name in (_SUMMARY, _LOG):  # the user named it; its own time and its recording's change later
        with contextlib.suppress(OSError):
            return int((folder / name).lstat().st_mtime)
    return 0


def _time_in(name: str) -> datetime | None:
    match = _NAMED_FOR_TIME.fullmatch(name)
    try:
        return datetime.fromisoformat(match[1]) if match else None
    except ValueError:
        return None


def _json_in(path: Path) -> Any:
    """None if it is missing or damaged."""
    try:
        return json.loads(read_bytes(path, max_mb=_LARGEST_MB)) if _is_plain(path) else None
    except (InputError, ValueError, RecursionError):
        return None


def _is_plain(path: Path) -> bool:
    """A link may lead anywhere, and a pipe would never end."""
    try:
        return path.is_file() and not path.is_symlink()
    except OSError:
        return False


def _files_in(folder: Path, depth: int) -> Iterator[tuple[str, int]]:
    try:
        entries = _entries(folder)
    except OSError:
        return
    for entry in entries:
        with contextlib.suppress(OSError):  # it has just been removed
            if entry.is_file(follow_symlinks=False):
                yield entry.name, entry.stat(follow_symlinks=False).st_size
            elif depth and entry.is_dir(follow_symlinks=False):
                for name, size in _files_in(Path(entry.path), depth - 1):
                    yield f"{entry.name}/{name}", size


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    """Less hidden names, and those that are not UTF-8, which no address could spell."""
    with os.scandir(folder) as entries:
        return [e for e in entries if e.name[0] != "." and e.name.encode(errors="replace").decode() == e.name]
