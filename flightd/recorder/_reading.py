"""Reads a recording as far as it is sound, and says so if that is not its end."""

import json
import logging
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

import zstandard
from mcap import records
from mcap.exceptions import EndOfFile, McapError
from mcap.stream_reader import StreamReader, breakup_chunk

from estimation.inputs import InputError, unreadable
from flightd.recorder._files import write_new

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
METADATA = "flightd"
_MAX_RECORD = 64 << 20  # the recorder closes a chunk at 1 MB
DAMAGE = McapError, zstandard.ZstdError, struct.error, ValueError, OverflowError, RuntimeError, OSError


class Recording:
    """A recording on disk, whether it was closed or cut off."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._whole = self._warned = False
        found = (
            r.metadata for r in self._records() if isinstance(r, records.Metadata) and r.name == METADATA
        )
        about = next(found, None)
        if about is None:
            raise InputError(
                f"{path}: not a flightd recording, or one cut short at its start. Give a run's flight.mcap."
            )
        try:
            self.format_version = int(about["format_version"])
            if self.format_version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: made by flightd {about['flightd_version']}, a newer one. Upgrade flightd."
                )
            self.config = _table(about["config"])
            self.unix_minus_t_s = float(about["unix_minus_t_s"])
            if not math.isfinite(self.unix_minus_t_s):
                raise ValueError(self.unix_minus_t_s)
        except (KeyError, ValueError) as error:
            raise InputError(f"{path}: its header, which holds the config, is damaged.") from error

    def messages(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """(topic, fields) in the order of publication, up to the end or the damage, which is warned of."""
        for count, (topic, data) in enumerate(self.raw_messages()):
            try:
                fields = _table(data)
            except ValueError:
                self._ended(count, whole=False)
                return
            yield topic, fields

    def raw_messages(self) -> Iterator[tuple[str, bytes]]:
        """As `messages`, with each left as JSON."""
        names: dict[int, str] = {}
        count, count_in_index, closed = 0, None, False
        for record in self._records():
            if isinstance(record, records.Message):
                if record.channel_id not in names:
                    break
                count += 1
                yield names[record.channel_id], record.data
            elif isinstance(record, records.Channel):
                names[record.id] = record.topic
            elif isinstance(record, records.Statistics):
                count_in_index = record.message_count
            closed = isinstance(record, records.Footer)
        self._ended(count, whole=closed and count == count_in_index)

    def unpack_files(self, folder: Path) -> dict[str, Path]:
        """Write out the files that the config named. Returns where each is, by its key.

        A key's last file counts, since the operator may have chosen another mission.
        """
        attached = (record for record in self._records() if isinstance(record, records.Attachment))
        files: dict[str, Path] = {}
        for key, record in {record.name.partition("/")[0]: record for record in attached}.items():
            name = re.sub(r"[^A-Za-z0-9_.-]", "_", record.name.partition("/")[2])[-100:]
            files[key] = folder / f"{len(files) + 1}-{name}"
            folder.mkdir(exist_ok=True)
            write_new(files[key], record.data)
        return files

    def _ended(self, count: int, whole: bool) -> None:
        self._whole = whole
        if not (whole or self._warned):
            self._warned = True
            _log.warning("%s was cut short or damaged. Its first %d messages are used.", self.path, count)

    def _records(self) -> Iterator[records.McapRecord]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise unreadable(self.path, error) from error
        with file:
            reader = StreamReader(cast(BinaryIO, WholeReads(file)), emit_chunks=True, validate_crcs=True)
            try:
                for record in reader.records:
                    if isinstance(record, records.Chunk):
                        yield from unpacked(record)
                    elif not isinstance(record, records.Footer):
                        yield record
                yield record  # the footer, now that the mark after it has been read too
            except DAMAGE:
                return  # such as the tail that a power cut leaves


class Reading:
    """A recording's (topic, fields), once through. Afterwards `whole` says whether any may be missing."""

    def __init__(self, path: Path) -> None:
        self.path, self.recording = path, Recording(path)

    def __iter__(self) -> Iterator[tuple[str, dict[str, Any]]]:
        return self.recording.messages()

    @property
    def whole(self) -> bool:
        return self.recording._whole


class WholeReads:
    """The library believes every length in a file, and takes a short read for a whole one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD or len(data := self._file.read(size)) < size:
            raise EndOfFile
        return data


def unpacked(chunk: records.Chunk) -> list[records.McapRecord]:
    in_frame = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
    if max(chunk.uncompressed_size, in_frame) > _MAX_RECORD:
        raise ValueError("the chunk is too large")
    return breakup_chunk(chunk, validate_crc=True)


def _table(text: str | bytes) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except RecursionError as error:
        raise ValueError("nested too deep") from error
    if not isinstance(value, dict):
        raise ValueError("not a JSON object")
    return value
