"""Reads a recording to its end, and says so if that is not where it should be."""

import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcap.exceptions import McapError
from mcap.reader import SeekingReader

from flightd.recorder import Recording

_log = logging.getLogger(__name__)


class Reading:
    """A recording's (topic, fields), once through. Afterwards `whole` says whether any may be missing."""

    def __init__(self, path: Path) -> None:
        self.path, self.recording, self.whole = path, Recording(path), False

    def __iter__(self) -> Iterator[tuple[str, dict[str, Any]]]:
        count = 0
        for message in self.recording.messages():
            count += 1
            yield message
        self.whole = count == self._count_in_index()
        if not self.whole:
            _log.warning("%s was cut short or damaged. Its first %d messages are used.", self.path, count)

    def _count_in_index(self) -> int | None:
        try:
            with self.path.open("rb") as file:
                summary = SeekingReader(file).get_summary()
        except (McapError, OSError, ValueError, OverflowError, struct.error):
            return None
        return summary.statistics.message_count if summary and summary.statistics else None
