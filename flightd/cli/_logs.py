"""Log lines, for a person at a terminal, for systemd's journal, and in the run's folder."""

import asyncio
import contextlib
import logging
import logging.handlers
import os
import queue
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

_STALLED_S = 10.0
_OURS = ("flightd", "drivers")
_PRIORITIES = ((logging.CRITICAL, 2), (logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6))  # syslog's


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return f"{getattr(record, 'run_time', '')}{level}{printable(super().format(record))}"


class _JournalLines(logging.Formatter):
    """The journal keeps the time itself, and reads a priority at the start of each line."""

    def format(self, record: logging.LogRecord) -> str:
        return _prioritised(super().format(record), record.levelno)


class _LogFile(logging.Handler):
    """Python closes a `FileHandler` at exit, and a stalled disk would hold that up for ever."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_CLOEXEC, 0o666)

    def handle(self, record: logging.LogRecord) -> bool:
        with contextlib.suppress(OSError):  # the recorder reports a full disk
            os.write(self.descriptor, f"{self.format(record)}\n".encode(errors="replace"))
        return True


def printable(text: str) -> str:
    """Text from the aircraft must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def last_words(text: str) -> None:
    """Say why the program ends."""
    print(_prioritised(text, logging.ERROR) if _to_journal() else text, file=sys.stderr)


def to_console(verbose: bool) -> None:
    console = logging.StreamHandler()
    console.setFormatter(_JournalLines() if _to_journal() else _Lines())
    logging.basicConfig(handlers=[console], level=logging.WARNING, force=True)
    for name in _OURS:
        logging.getLogger(name).setLevel(logging.DEBUG if verbose else logging.INFO)


@contextlib.contextmanager
def during_run(folder: Path) -> Iterator[None]:
    """Stamp lines with the run's time, copy them to its folder, and keep the writing off the event loop."""
    from flightd.recorder._journal import SPEAKER, UNHEARD

    loop, root = asyncio.get_running_loop(), logging.getLogger()
    began, consoles = loop.time(), root.handlers

    def stamp(record: logging.LogRecord) -> bool:
        speaker = SPEAKER.get()
        record.run_time = f"{loop.time() - began:6.1f} s  {speaker}{': ' * bool(speaker)}"
        return not speaker or (speaker != UNHEARD and record.levelno >= logging.WARNING)

    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    file = _LogFile(folder / "flightd.log")
    file.setFormatter(_Lines())
    writer = logging.handlers.QueueListener(lines, file, *consoles)
    root.handlers = [logging.handlers.QueueHandler(lines)]
    root.handlers[0].addFilter(stamp)

    def close() -> None:
        writer.stop()
        os.close(file.descriptor)

    writer.start()
    try:
        yield
    finally:
        root.handlers = consoles
        closing = threading.Thread(target=close, daemon=True)
        closing.start()
        closing.join(_STALLED_S)


def _to_journal() -> bool:
    """The variable is inherited by programs whose output goes elsewhere, so it names its stream."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (AttributeError, OSError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _prioritised(text: str, level: int) -> str:
    priority = next((priority for least, priority in _PRIORITIES if level >= least), 7)
    return "\n".join(f"<{priority}>{line}" for line in printable(text).split("\n"))
