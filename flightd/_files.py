"""Writing results so that none is lost or overwritten."""

import itertools
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from estimation.inputs import InputError

SUMMARY_FORMAT_VERSION = 1

_RESULTS = (
    "flight.mcap",
    "flightd.log",
    "summary.json",
    "score.json",
    "truth.csv",
    "map.*",
    "coverage.geojson",
)


def new_run_folder(out: Path | None) -> Path:
    """Create `out`, or a folder under `runs/` named for the time. One that holds results is refused."""
    try:
        if out is None:
            return _first_free(Path("runs") / datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ"))
        if taken := [path.name for pattern in _RESULTS for path in out.glob(pattern)]:
            raise InputError(
                f"{out} already holds {taken[0]}, and results are never overwritten. Use another --out."
            )
        out.mkdir(parents=True, exist_ok=True)
        if not os.access(out, os.W_OK):
            raise InputError(f"{out}: cannot write to this folder. Use another --out.")
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot make the folder ({error.strerror}). Use another --out."
        ) from error
    return out


def _first_free(stem: Path) -> Path:
    stem.parent.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        folder = stem if attempt == 1 else stem.with_name(f"{stem.name}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def write_atomically(path: Path, data: bytes) -> None:
    """After a power cut the file holds the old content or the new, never a part."""
    draft = path.with_name(f".{path.name}.part")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def check_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and files are never overwritten. Use another name.")


def write_new(path: Path, data: bytes) -> None:
    """Create a file that the user named."""
    check_new(path)
    try:
        with path.open("xb") as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Use another name.") from error


def write_json(path: Path, content: Any, indent: int | None = 2) -> None:
    write_atomically(
        path, json.dumps(content, indent=indent, allow_nan=False, ensure_ascii=False).encode() + b"\n"
    )
