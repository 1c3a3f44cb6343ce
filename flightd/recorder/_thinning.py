"""Takes the frames out of a recording. A copy replaces it at one stroke, so a power cut loses nothing."""

import errno
import fcntl
import io
import os
import shutil
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC, Writer

from estimation.inputs import InputError
from flightd import topics
from flightd.recorder._files import draft_of, put_in_place
from flightd.recorder._reading import DAMAGE, Recording, WholeReads, unpacked

_MARK = "flightd/frames_deleted"  # a metadata record, straight after the header
_LEAST_FREE_BYTES = 5_000_000  # the copy leaves the daemon room for its summary and its record of a launch
_BLOCK_BYTES = 1 << 20
_PREFIX = struct.Struct("<BQ")  # of every record: its opcode and its length
_FOOTER = struct.Struct("<BQQQI8s")  # the prefix, where the index and its offsets start, a CRC, the magic
_PARSERS: dict[int, Callable[[ReadDataStream], records.McapRecord]] = {
    Opcode.HEADER: records.Header.read,
    Opcode.METADATA: records.Metadata.read,
    Opcode.ATTACHMENT: records.Attachment.read,
    Opcode.CHUNK: records.Chunk.read,
    Opcode.DATA_END: records.DataEnd.read,
    Opcode.SCHEMA: records.Schema.read,
    Opcode.CHANNEL: records.Channel.read,
    Opcode.STATISTICS: records.Statistics.read,
}


class StoppedError(Exception):
    """The work was called off, and the recording is as it was."""


@dataclass(frozen=True)
class Condition:
    cut_short: bool
    frames_deleted: bool


def condition_of(path: Path) -> Condition:
    """From the file's two ends alone. Raises `OSError`."""
    with path.open("rb") as file:
        return Condition(_index_start(file) is None, _is_marked(file))


def delete_frames(path: Path, must_stop: Callable[[], bool]) -> int:
    """Returns how many there were. Whatever it raises, all else is still in the recording.

    Raises `StoppedError`, `OSError`, or `InputError` for a file that it cannot copy faithfully.
    """

    def check() -> None:
        if must_stop():
            raise StoppedError

    with path.open("rb") as source:
        try:
            fcntl.flock(source, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"{path}: it is still being written.") from error
        counts = _counts_in_index(source)
        if _is_marked(source) or not _holds_frames(source, counts, check):
            return 0
        Recording(path)  # refuses another program's file, and a later format
        draft = draft_of(path)
        draft.unlink(missing_ok=True)  # a power cut may have left one
        try:
            with draft.open("xb") as target:
                copy = _Copy(source, target, check)
                if not copy.make(counts):
                    raise InputError(f"{path}: it is damaged, and a copy might lose more than its frames.")
                shutil.copymode(path, draft)
                os.fsync(target.fileno())
            put_in_place(path)
        finally:
            draft.unlink(missing_ok=True)
    return copy.counts[topics.IMAGE.name]


class _Copy:
    """`counts` is of the messages that it has met, by topic."""

    def __init__(self, source: BinaryIO, target: BinaryIO, check: Callable[[], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._source, self._target, self._check = source, target, check
        self._writer = Writer(target)
        self._schemas = {0: 0}  # the copy's ids by the source's; 0 stands for no schema
        self._channels: dict[int, tuple[str, int]] = {}

    def make(self, counts_in_index: Counter[str] | None) -> bool:
        """Returns whether it is faithful. A recording that was cut short stays so, for readers to warn of."""
        record = None
        try:
            for record in _walk(self._source, len(MCAP0_MAGIC), self._check_room):
                self._add(record)
        except KeyError:  # a channel or a schema that was never declared
            return False
        ended = isinstance(record, records.DataEnd)
        if counts_in_index is not None:
            self._writer.finish()  # type: ignore[no-untyped-call]
        else:
            self._writer.flush()  # type: ignore[no-untyped-call]
            while not ended and (unread := self._source.read(_BLOCK_BYTES)):  # another tool may make it out
                self._check_room()
                self._target.write(unread)
        self._target.flush()
        return counts_in_index is None or (ended and self.counts == counts_in_index)

    def _add(self, record: records.McapRecord) -> None:
        writer = self._writer
        match record:
            case records.Message(data=data):
                topic, channel = self._channels[record.channel_id]
                self.counts[topic] += 1
                if topic != topics.IMAGE.name:
                    writer.add_message(channel, record.log_time, data, record.publish_time, record.sequence)
            case records.Header():
                writer.start(record.profile, record.library)
                writer.add_metadata(_MARK, {"topic": topics.IMAGE.name})
            case records.Metadata():
                writer.add_metadata(record.name, record.metadata)
            case records.Attachment(name=name, data=data):
                writer.add_attachment(record.create_time, record.log_time, name, record.media_type, data)
            case records.Schema() if record.id not in self._schemas:
                self._schemas[record.id] = writer.register_schema(record.name, record.encoding, record.data)
            case records.Channel(topic=topic) if record.id not in self._channels:
                schema = self._schemas[record.schema_id]
                channel = writer.register_channel(topic, record.message_encoding, schema, record.metadata)
                self._channels[record.id] = topic, channel

    def _check_room(self) -> None:
        self._check()
        if shutil.disk_usage(self._target.name).free < _LEAST_FREE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _walk(
    file: BinaryIO, start: int, check: Callable[[], None] = lambda: None
) -> Iterator[records.McapRecord]:
    """Records up to the end of the data, with chunks opened. At damage, `file` is left just before it.

    The library's reader would pass over what it does not know, and a copy would then lack that.
    """
    file.seek(start)
    reads = WholeReads(file)
    opcode = None
    while opcode != Opcode.DATA_END:
        check()
        start = file.tell()
        try:
            opcode, length = _PREFIX.unpack(reads.read(_PREFIX.size))
            body = cast(BinaryIO, WholeReads(io.BytesIO(reads.read(length))))
            if opcode == Opcode.MESSAGE_INDEX:
                continue
            record = _PARSERS[opcode](ReadDataStream(body))
            found = unpacked(record) if isinstance(record, records.Chunk) else [record]
        except (*DAMAGE, KeyError):
            file.seek(start)
            return
        yield from found


def _is_marked(file: BinaryIO) -> bool:
    head = _walk(file, len(MCAP0_MAGIC))
    _, second = next(head, None), next(head, None)
    return isinstance(second, records.Metadata) and second.name == _MARK


def _index_start(file: BinaryIO) -> int | None:
    """None if the recording was never closed."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - _FOOTER.size, 0))
    if len(end := file.read(_FOOTER.size)) < _FOOTER.size:
        return None
    _, _, start, _, _, magic = _FOOTER.unpack(end)
    return min(int(start), size) if magic == MCAP0_MAGIC else None


def _counts_in_index(file: BinaryIO) -> Counter[str] | None:
    """Messages by topic. None if the recording was never closed, and empty if its index is damaged."""
    if (start := _index_start(file)) is None:
        return None
    names: dict[int, str] = {}
    for record in _walk(file, start):
        if isinstance(record, records.Channel):
            names[record.id] = record.topic
        elif isinstance(record, records.Statistics):
            return Counter({names.get(key, ""): n for key, n in record.channel_message_counts.items()})
    return Counter()


def _holds_frames(file: BinaryIO, counts_in_index: Counter[str] | None, check: Callable[[], None]) -> bool:
    if counts_in_index:
        return counts_in_index[topics.IMAGE.name] > 0
    channel = None
    for record in _walk(file, len(MCAP0_MAGIC), check):
        if isinstance(record, records.Channel) and record.topic == topics.IMAGE.name:
            channel = record.id
        elif isinstance(record, records.Message) and record.channel_id == channel:
            return True
    return False
