"""Records every topic into MCAP, and reads recordings back. `docs/files.md` describes the format."""

import asyncio
import base64
import contextlib
import json
import logging
import os
import re
import shutil
import struct
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import CRCValidationError, StreamReader
from mcap.writer import Writer
from pydantic import Field, TypeAdapter
from zstandard import ZstdError

from estimation.inputs import InputError, NonNegative, Positive, Settings, unreadable
from estimation.state import Frame, Stamped
from flightd import __version__, _schemas, topics
from flightd._files import write_new
from flightd.bus import Bus, Topic
from flightd.topics import Image

__all__ = ["FORMAT_VERSION", "Recorder", "Recording", "RecordingSettings"]

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_METADATA = "flightd"
_FLUSH_S = 1.0  # at most this much is lost in a power cut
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


class RecordingSettings(Settings):
    frames: bool | None = Field(default=None, strict=True)  # by default, only the simulator's are kept
    budget_mb: Positive = 4000.0  # for one run
    min_free_mb: NonNegative = 200.0  # left on the disk


class Recorder:
    """Writes on a thread of its own. A full or failing disk ends the recording, never the flight.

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
        self._queued_bytes = self._dropped_frames = 0
        self._inbox = bus.subscribe(*topics.ALL, size=_QUEUE, keep=self._cut_down)
        self._thread = ThreadPoolExecutor(1, "recorder")
        self._path, self._file = path, path.open("xb")
        self._writer = Writer(self._file)
        self._unix_minus_t = time.time() - asyncio.get_running_loop().time()
        self._writer.start(library=f"flightd {__version__}")
        self._writer.add_metadata(
            _METADATA,
            {
                "format_version": str(FORMAT_VERSION),
                "flightd_version": __version__,
                "unix_minus_t_s": repr(self._unix_minus_t),
                "config": json.dumps(config),
            },
        )
        for key, file in (files or {}).items():
            with contextlib.suppress(OSError):  # one that the mission does not use need not exist
                self._writer.add_attachment(0, 0, f"{key}/{file.name}", _FILE, file.read_bytes())
        self._channels = {topic: self._register(topic) for topic in topics.ALL}

    @property
    def dropped(self) -> int:
        """Messages lost because the disk could not keep up."""
        return self._inbox.dropped + self._dropped_frames

    async def run(self) -> None:
        """Record until cancelled. Call `close` afterwards."""
        while True:
            await asyncio.sleep(_FLUSH_S)
            await asyncio.shield(self._submit(last=False))  # a cancelled job would lose its batch

    async def close(self) -> None:
        """Write what is left, and the index."""
        await self._submit(last=True)
        self._thread.shutdown()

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

    def _submit(self, last: bool) -> asyncio.Future[None]:
        self._queued_bytes = 0
        return asyncio.get_running_loop().run_in_executor(
            self._thread, self._write, self._inbox.drain(), last
        )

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

    def _write(self, batch: _Batch, last: bool) -> None:
        if self._stopped:
            return
        try:
            last |= not self._check_room()
            for topic, message in batch:
                if isinstance(message, Image) and (self._frames_stopped or not message.jpeg):
                    continue
                channel, encode = self._channels[topic]
                stamp = self._stamp(message.t)
                self._writer.add_message(channel, stamp, encode(message), stamp)
            if last:
                self._writer.finish()  # type: ignore[no-untyped-call]
            else:
                self._writer.flush()  # type: ignore[no-untyped-call]
            self._file.flush()
            os.fsync(self._file.fileno())
            if last:
                self._stopped = True
                self._file.close()
        except OSError as error:
            self._stopped = True
            self._complain(f"recording stopped: {error.strerror}")

    def _check_room(self) -> bool:
        """Whether the recording may go on. Frames stop first, so that the rest lasts to the landing."""
        settings = self._settings
        room_mb, limit = min(
            (settings.budget_mb - self._file.tell() / 1e6, "recording.budget_mb"),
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


class Recording:
    """A recording on disk, whether it was closed or cut off."""

    def __init__(self, path: Path) -> None:
        self.path = path
        found = (
            r.metadata for r in self._records() if isinstance(r, records.Metadata) and r.name == _METADATA
        )
        metadata = next(found, None)
        if metadata is None:
            raise InputError(f"{path}: not a flightd recording. Give a run's flight.mcap.")
        self.format_version = int(metadata["format_version"])
        if self.format_version > FORMAT_VERSION:
            raise InputError(
                f"{path}: made by flightd {metadata['flightd_version']}, a newer one. Upgrade flightd."
            )
        self.config: dict[str, Any] = json.loads(metadata["config"])
        self.unix_minus_t_s = float(metadata["unix_minus_t_s"])

    def messages(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """(topic, fields) in the order of publication, up to the end or the damage."""
        return ((topic, json.loads(data)) for topic, data in self.raw_messages())

    def raw_messages(self) -> Iterator[tuple[str, bytes]]:
        """As `messages`, with each left as JSON."""
        names = {}
        for record in self._records():
            if isinstance(record, records.Channel):
                names[record.id] = record.topic
            elif isinstance(record, records.Message):
                yield names[record.channel_id], record.data

    def unpack_files(self, folder: Path) -> dict[str, Path]:
        """Write out the files that the config named. Returns where each is, by its key."""
        files: dict[str, Path] = {}
        for record in self._records():
            if isinstance(record, records.Message):
                break
            if isinstance(record, records.Attachment):
                key, _, name = record.name.partition("/")
                files[key] = folder / f"{len(files) + 1}-{re.sub(r'[^A-Za-z0-9_.-]', '_', name)[-100:]}"
                folder.mkdir(exist_ok=True)
                write_new(files[key], record.data)
        return files

    def _records(self) -> Iterator[records.McapRecord]:
        try:
            file: BinaryIO = self.path.open("rb")
        except OSError as error:
            raise unreadable(self.path, error) from error
        with file:
            try:
                yield from StreamReader(file, validate_crcs=True).records
            except (McapError, CRCValidationError, ZstdError, struct.error, UnicodeDecodeError):
                return  # the tail that a power cut leaves
