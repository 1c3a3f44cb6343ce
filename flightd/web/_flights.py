"""The routes that list past flights, and serve their files and reports."""

import contextlib
import json
import math
import os
import tempfile
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

from aiohttp import web

from estimation.inputs import InputError
from flightd._service.flights import RECORDING, Flights, Run
from flightd.recorder._files import DiskThread
from flightd.web._answers import on_thread
from flightd.web._guard import refusal

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_REPORT = "report.html"
_REPORTS_KEPT = 4
_BLOCK_BYTES = 256 << 10
# Whatever a folder holds, it runs no script, fetches nothing, and is a stranger to the page and its token.
_POLICY = {
    "Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'none'"
}
_SHOWN = {  # any other file is saved
    ".html": "text/html; charset=utf-8",
    ".log": "text/plain; charset=utf-8",
    ".json": "application/json",
    ".png": "image/png",
}
_SAVED = {".csv": "text/csv; charset=utf-8", ".geojson": "application/geo+json", ".tif": "image/tiff"}

_disk, _reporter = DiskThread("flights"), DiskThread("reports")


def flight_routes(flights: Flights, make_report: Callable[[Path, Path], None] | None) -> list[web.RouteDef]:
    """`make_report(recording, html_file)` blocks, and raises `InputError` or `OSError`."""
    archive = _Archive(flights, make_report)
    return [
        web.get("/api/flights", _refusing(archive.listing)),
        web.get("/api/flights/{name:[^/]+}/{file:(?s:.+)}", _refusing(archive.file)),
    ]


class _Archive:
    def __init__(self, flights: Flights, make_report: Callable[[Path, Path], None] | None) -> None:
        self._flights, self._make_report = flights, make_report
        self._reports: dict[Path, bytes] = {}  # only the reporter's thread touches it

    async def listing(self, request: web.Request) -> web.StreamResponse:
        return web.json_response(text=await on_thread(_disk, self._list))

    async def file(self, request: web.Request) -> web.StreamResponse:
        name, file = request.match_info["name"], request.match_info["file"]
        if (run := await on_thread(_disk, self._flights.find, name)) is None:
            return refusal(404, "no past flight has that name")
        files = await on_thread(_disk, run.files)
        if file in files:
            return await _send(request, run.folder / file)
        if file == _REPORT and self._can_report(files):
            report = await on_thread(_reporter, self._report, run.folder / RECORDING)
            return web.Response(body=report, headers=_headers(Path(_REPORT)))
        return refusal(404, "the flight has no such file")

    def _list(self) -> str:
        """One entry at a time, since the encoder holds the GIL."""
        runs = self._flights.past()
        return f"[{', '.join(json.dumps(self._entry(run) | _result(run, runs)) for run in runs)}]"

    def _entry(self, run: Run) -> dict[str, Any]:
        files, condition, named_at = run.files(), run.condition(), run.named_at
        url = f"/api/flights/{quote(run.folder.name)}"
        return {
            "name": run.folder.name,
            "outcome": run.outcome or "unknown",
            "mission": run.mission,
            "time": named_at and named_at.isoformat(),
            "duration_s": run.duration_s,
            "cut_short": condition is not None and condition.cut_short,
            "frames_deleted": condition is not None and condition.frames_deleted,
            "bytes": sum(files.values()),
            "report": f"{url}/{_REPORT}" if _REPORT in files or self._can_report(files) else None,
            "files": [{"name": name, "bytes": n, "url": f"{url}/{quote(name)}"} for name, n in files.items()],
        }

    def _can_report(self, files: dict[str, int]) -> bool:
        return self._make_report is not None and RECORDING in files

    def _report(self, recording: Path) -> bytes:
        """It is made elsewhere, so that looking at a flight never changes its folder."""
        assert self._make_report is not None
        if recording not in self._reports:
            with tempfile.TemporaryDirectory(prefix="flightd-") as folder:
                self._make_report(recording, Path(folder, _REPORT))
                self._reports[recording] = Path(folder, _REPORT).read_bytes()
            if len(self._reports) > _REPORTS_KEPT:
                del self._reports[next(iter(self._reports))]
        return self._reports[recording]


def _result(run: Run, runs: list[Run]) -> dict[str, Any]:
    """The summary's plain figures, why the flight ended early, and whether it is the one to continue."""
    events = run.summary.get("events")
    ending = [
        event.get("detail")
        for event in (events if isinstance(events, list) and run.outcome != "completed" else ())
        if isinstance(event, dict) and event.get("action") in ("return", "land", "release")
    ]
    later = (other for other in runs if other.summary.get("continues") == run.folder.name)
    overtaken = (other.outcome == "completed" or other.summary.get("unfinished") for other in later)
    return {
        "results": {
            key: value
            for key, value in run.summary.items()
            if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
        },
        "cause": next((detail for detail in ending if isinstance(detail, str)), None),
        "can_continue": run.summary.get("unfinished") is True and not any(overtaken),
    }


def _refusing(handler: _Handler) -> _Handler:
    async def answer(request: web.Request) -> web.StreamResponse:
        try:
            return await handler(request)
        except InputError as error:
            return refusal(422, f"no report can be made: {error}")
        except OSError as error:
            return refusal(500, f"the disk failed: {error.strerror}")

    return answer


async def _send(request: web.Request, path: Path) -> web.StreamResponse:
    """A block at a time. aiohttp's own would follow links, and take the loop's threads."""
    file, left = await on_thread(_disk, _open, path)
    response = web.StreamResponse(headers=_headers(path))
    response.content_length = left
    try:
        with contextlib.suppress(OSError):  # the client has gone, or it is too late to tell it
            await response.prepare(request)
            while request.method != "HEAD" and (
                block := await on_thread(_disk, file.read, min(left, _BLOCK_BYTES))
            ):
                await response.write(block)
                left -= len(block)
    finally:
        _disk.submit(file.close)
    if left:
        response.force_close()  # or the client would wait for the rest
    return response


def _open(path: Path) -> tuple[BinaryIO, int]:
    file = os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb")
    return file, os.fstat(file.fileno()).st_size


def _headers(path: Path) -> dict[str, str]:
    kind = (_SHOWN | _SAVED).get(path.suffix, "application/octet-stream")
    manner = "inline" if path.suffix in _SHOWN else "attachment"
    disposition = f"{manner}; filename*=UTF-8''{quote(path.name)}"
    return _POLICY | {"Content-Type": kind, "Content-Disposition": disposition}
