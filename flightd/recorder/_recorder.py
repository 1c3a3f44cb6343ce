"""Records every topic into MCAP."""

import asyncio
import base64
import contextlib
import errno
import fcntl
import json
import logging
import os
import pickle
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from mcap.writer import Writer
from pydantic import Field, TypeAdapter

from estimation.inputs import InputError, NonNegative, Positive, Settings, read_bytes
from estimation.state import Frame, Stamped
from flightd import __version__, topics
from flightd.bus import Bus, Topic
from flightd.recorder import _schemas
from flightd.recorder._files import DiskThread, draft_of, put_in_place
from flightd.recorder._reading import FORMAT_VERSION, METADATA
from flightd.topics import Image

_log = logging.getLogger(__name__)

_FLUSH_S = 0.75  # with the time that writing takes, a power cut loses under a second
_STALL_S = 10.0
_MAX_FILE_MB = 16  # no reader takes a larger one
_QUEUE, _QUEUE_BYTES = 20_000, 40_000_000
_RESERVE_MB = 50.0  # about an hour without frames
_FILE = "application/octet-stream"

_Batch = list[tuple[Topic[Any], Stamped]]


@dataclass(frozen=True, slots=True)
class _FrameNote(Stamped):
    """What is kept of a frame."""

    sequence: int
    width: int
    height: int


def _encode_image(image: Image) -> bytes:
    sec, nsec = divmod(max(round(image.t * 1e9), 0), 10**9)
    fields = {"t": image.t, "sequence": image.sequence, "timestamp": {"sec": sec, "nsec": nsec}}
    head = json.dumps(fields | {"frame_id": "camera", "format": "jpeg"})[:-1].encode()
    return b'%s, "data": "%s"}' % (head, base64.b64encode(image.jpeg))


class _Spooled:
    """Stands in for the writer's list of chunks, which would take 7 MB of memory for each hour of flight."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._count = file, 0

    def append(self, entry: object) -> None:
        pickle.dump(entry, self._file)
        self._count += 1

    def __iter__(self) -> Iterator[object]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))


class RecordingSettings(Settings):
    frames: bool | None = Field(default=None, strict=True)  # by default, only the simulator's are kept
    budget_mb: Positive = 4000.0  # for one run
    min_free_mb: NonNegative = 200.0  # left on the disk
    runs_budget_mb: Positive | None = None  # for all past runs, whose frames are deleted to keep to it


class Recorder:
    """Writes on a thread of its own. A full, failing or stalled disk harms only the recording.

    `files` are kept in it too, by the config key that names each.
    """

    def __init__(
        self,
        bus: Bus,
        path: Path,
        config: dict[str, Any],
        settings: RecordingSettings | None = None,
        files: Mapping[str, Path] | None = None,
    ) -> None:
        self.problem: str | None = None
        self._settings = settings or RecordingSettings()
        self._stopped = self._frames_stopped = False
        self._queued_bytes = self._dropped_frames = self._unwritable = 0
        self._inbox = bus.subscribe(*topics.ALL, size=_QUEUE, keep=self._cut_down)
        self._loop, self._thread = asyncio.get_running_loop(), DiskThread("recorder")
        self._path, self._unix_minus_t = path, time.time() - self._loop.time()
        self._channels: dict[Topic[Any], tuple[int, Callable[[Any], bytes]]] = {}
        self._file: BinaryIO | None = None
        self._index: BinaryIO | None = None
        self._later_files: dict[str, Path] = {}
        about = {
            "format_version": str(FORMAT_VERSION),
            "flightd_version": __version__,
            "unix_minus_t_s": repr(self._unix_minus_t),
            "config": json.dumps(config),
        }
        self._job = self._submit(partial(self._open, about, dict(files or {})))

    @property
    def dropped(self) -> int:
        """Messages lost, because the disk could not keep up or they could not be written as JSON."""
        return self._inbox.dropped + self._dropped_frames + self._unwritable

    async def run(self) -> None:
        """Record until cancelled. Call `close` afterwards."""
        while True:
            await asyncio.sleep(_FLUSH_S)
            if not await self._job_ends():
                self._complain(f"the disk stalled for over {_STALL_S:g} s")
                await asyncio.shield(self._job)  # meanwhile the inbox drops what it cannot hold
            self._submit_batch(last=False)

    async def close(self) -> None:
        """Write what is left, and the index. A stalled disk is given up on."""
        self._submit_batch(last=True)
        self._thread.shutdown()
        if not await self._job_ends():
            self._complain("the disk stalled, so the end of the recording may be missing")

    def _attach(self, files: Mapping[str, Path]) -> None:
        """Each replaces any earlier file of its key."""
        self._later_files |= files

    async def _job_ends(self) -> bool:
        """Neither giving up nor being cancelled stops the job, which would lose its batch."""
        if not self._job.done():
            await asyncio.wait([self._job], timeout=_STALL_S)
        if self._job.done():
            self._job.result()
        return self._job.done()

    def _cut_down(self, message: Stamped) -> Stamped:
        """Behind a stalled disk, a queue of pictures would fill the memory."""
        if isinstance(message, Frame):
            return _FrameNote(message.t, message.sequence, message.bgr.shape[1], message.bgr.shape[0])
        if isinstance(message, Image):
            self._queued_bytes += len(message.jpeg)
            if self._queued_bytes > _QUEUE_BYTES:
                self._dropped_frames += 1
                return replace(message, jpeg=b"")
        return message

    def _submit_batch(self, last: bool) -> None:
        self._queued_bytes, files, self._later_files = 0, self._later_files, {}
        self._job = self._submit(partial(self._write, self._inbox.drain(), files, last))

    def _submit(self, job: Callable[[], None]) -> asyncio.Future[None]:
        return self._loop.run_in_executor(self._thread, self._unless_stopped, job)

    def _unless_stopped(self, job: Callable[[], None]) -> None:
        if self._stopped:
            return
        try:
            job()
        except OSError as error:
            self._stopped = True
            self._complain(f"recording stopped: {error.strerror}")
        for file in filter(None, (self._file, self._index)) if self._stopped else ():
            with contextlib.suppress(OSError):
                file.close()

    def _open(self, about: dict[str, str], files: Mapping[str, Path]) -> None:
        """The file gets its name only once it can be opened as a recording."""
        if os.path.lexists(self._path):
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST))
        self._file = draft_of(self._path).open("xb")
        with contextlib.suppress(OSError):  # not every file system has locks
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # so that no budget replaces it meanwhile
        self._writer, self._index = Writer(self._file), tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
        vars(self._writer)["_Writer__chunk_indices"] = _Spooled(self._index)
        self._writer.start(library=f"flightd {__version__}")
        self._writer.add_metadata(METADATA, about)
        self._write_files(files)
        self._channels = {topic: self._register(topic) for topic in topics.ALL}
        _sync(self._file)
        put_in_place(self._path)

    def _write_files(self, files: Mapping[str, Path]) -> None:
        for key, file in files.items():
            with contextlib.suppress(InputError):  # one that the mission does not use need not exist
                data, name = (
                    read_bytes(file, max_mb=_MAX_FILE_MB),
                    file.name.encode(errors="replace").decode(),
                )
                self._writer.add_attachment(0, 0, f"{key}/{name}", _FILE, data)

    def _register(self, topic: Topic[Any]) -> tuple[int, Callable[[Any], bytes]]:
        encode: Callable[[Any], bytes]
        if topic.type is Image:
            name, schema, encode = _schemas.IMAGE_NAME, _schemas.IMAGE, _encode_image
        else:
            adapter: TypeAdapter[Any] = TypeAdapter(_FrameNote if topic.type is Frame else topic.type)
            name, encode = f"flightd.{topic.type.__name__}", partial(adapter.dump_json, warnings=False)
            schema = _schemas.flattened(adapter.json_schema(mode="serialization"))
        schema_id = self._writer.register_schema(name, "jsonschema", json.dumps(schema).encode())
        return self._writer.register_channel(topic.name, "json", schema_id), encode

    def _write(self, batch: _Batch, files: Mapping[str, Path], last: bool) -> None:
        assert self._file is not None
        self._write_files(files)
        last |= not self._check_room(self._file.tell())
        for topic, message in batch:
            if isinstance(message, Image) and (self._frames_stopped or not message.jpeg):
                continue
            channel, encode = self._channels[topic]
            try:
                data = encode(message)
            except (ValueError, OverflowError):  # such as a script's text that is not Unicode
                self._unwritable += 1
                continue
            stamp = self._stamp(message.t)
            self._writer.add_message(channel, stamp, data, stamp)
        if last:
            self._writer.finish()  # type: ignore[no-untyped-call]
        else:
            self._writer.flush()  # type: ignore[no-untyped-call]
        _sync(self._file)
        self._stopped = last

    def _check_room(self, written: int) -> bool:
        """Whether the recording may go on. Frames stop first, so that the rest lasts to the landing."""
        settings = self._settings
        room_mb, limit = min(
            (settings.budget_mb - written / 1e6, "recording.budget_mb"),
            (shutil.disk_usage(self._path.parent).free / 1e6 - settings.min_free_mb, "recording.min_free_mb"),
        )
        if room_mb <= 0:
            self._frames_stopped = True
            self._complain(f"recording stopped at {limit}")
        elif (
            room_mb < min(0.2 * settings.budget_mb, _RESERVE_MB)
            and settings.frames
            and not self._frames_stopped
        ):
            self._frames_stopped = True
            self._complain(f"frames are no longer recorded, near {limit}")
        return room_mb > 0

    def _complain(self, problem: str) -> None:
        self.problem = problem
        _log.error("%s: %s. The flight goes on.", self._path, problem)

    def _stamp(self, t: float) -> int:
        unix_s = t + self._unix_minus_t
        return round(unix_s * 1e9) if 0 < unix_s < 1e10 else 0  # a faulty mission's t may be anything


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
