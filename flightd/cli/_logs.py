"""Log lines, for a person at a terminal and in the run's folder."""

import asyncio
import contextlib
import logging
import logging.handlers
import queue
from collections.abc import Iterator
from pathlib import Path

_OURS = ("flightd", "drivers")


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # Text from the aircraft must not steer the terminal.
        text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in super().format(record))
        return f"{getattr(record, 'run_time', '')}{level}{text}"


def to_console(verbose: bool) -> None:
    console = logging.StreamHandler()
    console.setFormatter(_Lines())
    logging.basicConfig(handlers=[console], level=logging.WARNING, force=True)
    for name in _OURS:
        logging.getLogger(name).setLevel(logging.DEBUG if verbose else logging.INFO)


@contextlib.contextmanager
def during_run(folder: Path) -> Iterator[None]:
    """Stamp lines with the run's time, copy them to its folder, and keep the writing off the event loop."""
    loop, root = asyncio.get_running_loop(), logging.getLogger()
    began, consoles = loop.time(), root.handlers

    def stamp(record: logging.LogRecord) -> bool:
        record.run_time = f"{loop.time() - began:6.1f} s  "
        return True

    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    file = logging.FileHandler(folder / "flightd.log", encoding="utf-8")
    file.setFormatter(_Lines())
    writer = logging.handlers.QueueListener(lines, file, *consoles)
    root.handlers = [logging.handlers.QueueHandler(lines)]
    root.handlers[0].addFilter(stamp)
    writer.start()
    try:
        yield
    finally:
        root.handlers = consoles
        writer.stop()
        with contextlib.suppress(OSError):  # a full disk has been reported already
            file.close()
