"""Writing results so that none is lost or overwritten."""

import itertools
import json
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from estimation.inputs import InputError

SUMMARY_FORMAT_VERSION = 1
RUNS = Path("runs")

_RESULTS = (
    "flight.mcap",
    "flightd.log",
    "summary.json",
    "score.json",
    "truth.csv",
    "map.*",
    "coverage.geojson",
    "mosaic.tif",
    "pictures.json",
    "survey.json",
    "learnt-camera.yaml",
)

_P = ParamSpec("_P")
_T = TypeVar("_T")


class DiskThread(Executor):
    """Runs jobs in order. Unlike a pool's thread, it cannot keep the program from ending if a disk stalls."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        future: Future[_T] = Future()
        self._jobs.put((future, lambda: fn(*args, **kwargs)))
        if self._thread.ident is None:
            self._thread.start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The thread ends after the jobs that it has. This never waits for them."""
        self._jobs.put(None)

    def _work(self) -> None:
        for future, job in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except BaseException as error:
                    future.set_exception(error)


def new_run_folder(out: Path | None) -> Path:
    """Create `out`, or a folder under `runs/` named for the time. One that holds results is refused."""
    if out is None:
        return new_dated_folder(RUNS)
    try:
        if taken := [path.name for pattern in _RESULTS for path in out.glob(pattern)]:
            raise InputError(
                f"{out} already holds {taken[0]}, and results are never overwritten. Use another --out."
            )
        out.mkdir(parents=True, exist_ok=True)
        if not os.access(out, os.W_OK):
            raise InputError(f"{out}: cannot write to this folder. Use another --out.")
    except OSError as error:
        raise _unmade(error) from error
    return out


def new_dated_folder(root: Path) -> Path:
    try:
        return _first_free(root / datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ"))
    except OSError as error:
        raise _unmade(error) from error


def state_folder() -> Path:
    """For what must outlast the process: systemd's, or else the user's. It may not exist yet."""
    user = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    return Path(os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or user / "flightd")


def _unmade(error: OSError) -> InputError:
    return InputError(f"{error.filename}: cannot make the folder ({error.strerror}). Use another --out.")


def _first_free(stem: Path) -> Path:
    stem.parent.mkdir(parents=True, exist_ok=True)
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
    with draft_of(path).open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    put_in_place(path)


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def put_in_place(path: Path) -> None:
    """Give the draft its name, in a way that outlasts a power cut."""
    draft_of(path).replace(path)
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


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, json_bytes(content))


def json_bytes(content: Any, indent: int | None = 2) -> bytes:
    return json.dumps(content, indent=indent, allow_nan=False, ensure_ascii=False).encode() + b"\n"
