"""Records every topic into MCAP, and reads recordings back. `docs/files.md` describes the format."""

import asyncio
import json
import logging
import os
import struct
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import CRCValidationError, StreamReader
from mcap.writer import Writer
from pydantic import TypeAdapter
from zstandard import ZstdError

from estimation.inputs import InputError, unreadable
from estimation.state import Frame, Stamped
from flightd import __version__, topics
from flightd.bus import Bus, Topic

__all__ = ["FORMAT_VERSION", "Recorder", "Recording"]

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_METADATA = "flightd"
_FLUSH_S = 1.0  # at most this much is lost in a power cut
_QUEUE = 20_000

_Batch = list[tuple[Topic[Any], Stamped]]


@dataclass(frozen=True, slots=True)
class _FrameNote(Stamped):
    """What is kept of a frame."""

    sequence: int
    width: int
    height: int


def _without_pixels(message: Stamped) -> Stamped:
    """Behind a stalled disk, a queue of pictures would fill the memory."""
    if isinstance(message, Frame):
        return _FrameNote(message.t, message.sequence, message.bgr.shape[1], message.bgr.shape[0])
    return message


class Recorder:
    """Writes on a thread of its own. A full or failing disk ends the recording, never the flight."""

    def __init__(self, bus: Bus, path: Path, config: dict[str, Any]) -> None:
        self.problem: str | None = None
        self._inbox = bus.subscribe(*topics.ALL, size=_QUEUE, keep=_without_pixels)
        self._thread = ThreadPoolExecutor(1, "recorder")
        self._file = path.open("xb")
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
        self._channels = {topic: self._register(topic) for topic in topics.ALL}

    @property
    def dropped(self) -> int:
        """Messages lost because the disk could not keep up."""
        return self._inbox.dropped

    async def run(self) -> None:
        """Record until cancelled. Call `close` afterwards."""
        while True:
            await asyncio.sleep(_FLUSH_S)
            await asyncio.shield(self._submit(last=False))  # a cancelled job would lose its batch

    async def close(self) -> None:
        """Write what is left, and the index."""
        await self._submit(last=True)
        self._thread.shutdown()

    def _submit(self, last: bool) -> asyncio.Future[None]:
        return asyncio.get_running_loop().run_in_executor(
            self._thread, self._write, self._inbox.drain(), last
        )

    def _register(self, topic: Topic[Any]) -> tuple[int, TypeAdapter[Any]]:
        kind = _FrameNote if topic.type is Frame else topic.type
        adapter: TypeAdapter[Any] = TypeAdapter(kind)
        schema = json.dumps(adapter.json_schema(mode="serialization")).encode()
        schema_id = self._writer.register_schema(f"flightd.{topic.type.__name__}", "jsonschema", schema)
        return self._writer.register_channel(topic.name, "json", schema_id), adapter

    def _write(self, batch: _Batch, last: bool) -> None:
        if self.problem is not None:
            return
        try:
            for topic, message in batch:
                channel, adapter = self._channels[topic]
                stamp = self._stamp(message.t)
                self._writer.add_message(channel, stamp, adapter.dump_json(message, warnings=False), stamp)
            if last:
                self._writer.finish()  # type: ignore[no-untyped-call]
            else:
                self._writer.flush()  # type: ignore[no-untyped-call]
            self._file.flush()
            os.fsync(self._file.fileno())
            if last:
                self._file.close()
        except OSError as error:
            self.problem = f"recording stopped: {error.strerror}"
            _log.error("%s: %s. The flight goes on.", self._file.name, self.problem)

    def _stamp(self, t: float) -> int:
        unix_s = t + self._unix_minus_t
        return round(unix_s * 1e9) if 0 < unix_s < 1e10 else 0  # a faulty mission's t may be anything


class Recording:
    """A recording on disk, whether it was closed or cut off."""

    def __init__(self, path: Path) -> None:
        self._path = path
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

    def messages(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """(topic, fields) in the order of publication, up to the end or the damage."""
        names = {}
        for record in self._records():
            if isinstance(record, records.Channel):
                names[record.id] = record.topic
            elif isinstance(record, records.Message):
                yield names[record.channel_id], json.loads(record.data)

    def _records(self) -> Iterator[records.McapRecord]:
        try:
            file: BinaryIO = self._path.open("rb")
        except OSError as error:
            raise unreadable(self._path, error) from error
        with file:
            try:
                yield from StreamReader(file, validate_crcs=True).records
            except (McapError, CRCValidationError, ZstdError, struct.error, UnicodeDecodeError):
                return  # the tail that a power cut leaves
