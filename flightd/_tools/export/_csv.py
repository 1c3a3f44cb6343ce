"""A recording as one CSV file for each topic."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flightd.recorder._cells import cell
from flightd.recorder._reading import Reading

_LEFT_OUT = {"camera/image": "data", "vision/thumbnail": "jpeg"}
_MAX_SPREAD = 36  # a 6 by 6 covariance
# Where a cell begins, or would for a spreadsheet that splits at semicolons or tabs.


_Shape = tuple[int, ...]


class _Columns:
    """Learns a topic's columns. A vector or matrix gets one for each number, any other list one of JSON."""

    def __init__(self) -> None:
        self.rows = 0
        self._shapes: dict[str, set[_Shape | None]] = {"t": set(), "unix_s": set()}

    def learn(self, row: dict[str, Any]) -> None:
        self.rows += 1
        for name, value in row.items():
            shapes = self._shapes.setdefault(name, set())
            if value is not None:
                shapes.add(_shape(value))

    def layout(self) -> list[tuple[str, _Shape]]:
        """Each column's field, and its index within that."""
        columns: list[tuple[str, _Shape]] = []
        for name, shapes in self._shapes.items():
            if not shapes and any(other.startswith(f"{name}.") for other in self._shapes):
                continue  # a table that was sometimes null
            shape = next(iter(shapes)) if len(shapes) == 1 else None
            indices = list(itertools.product(*map(range, shape or ())))
            columns += [(name, index) for index in (indices if len(indices) <= _MAX_SPREAD else [()])]
        return columns


def write_csv(reading: Reading, folder: Path) -> dict[Path, int]:
    """Returns the rows in each file. The recording is read twice, so that it need not fit in memory."""
    topics: dict[str, _Columns] = {}
    for topic, fields in reading:
        topics.setdefault(topic, _Columns()).learn(_row(topic, fields))
    paths = dict(zip(topics, _file_names(list(topics), folder), strict=True))
    layouts = {topic: columns.layout() for topic, columns in topics.items()}

    with contextlib.ExitStack() as files:
        writers = {}
        for topic, path in paths.items():
            file = files.enter_context(path.open("x", encoding="utf-8", errors="replace", newline=""))
            writers[topic] = csv.writer(file)
            writers[topic].writerow(cell(".".join([name, *map(str, at)])) for name, at in layouts[topic])
        learnt = sum(
            columns.rows for columns in topics.values()
        )  # one that is being recorded has grown since
        for topic, fields in itertools.islice(reading.recording.messages(), learnt):
            row = _row(topic, fields)
            if isinstance(t := row.get("t"), float | int):
                row.setdefault("unix_s", round(t + reading.recording.unix_minus_t_s, 6))
            writers[topic].writerow(cell(_element(row.get(name), at)) for name, at in layouts[topic])
    return {paths[topic]: columns.rows for topic, columns in topics.items()}


def _row(topic: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in _flattened(fields) if name != _LEFT_OUT.get(topic)}


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _shape(value: Any) -> _Shape | None:
    """As NumPy's. None for a list that is empty, ragged or holds tables."""
    if not isinstance(value, list):
        return None if isinstance(value, dict) else ()
    inner = set(map(_shape, value))
    shape = inner.pop() if len(inner) == 1 else None
    return None if shape is None else (len(value), *shape)


def _element(value: Any, index: _Shape) -> Any:
    for position in index if value is not None else ():
        value = value[position]
    return value


def _file_names(topics: list[str], folder: Path) -> Iterator[Path]:
    """A topic's name comes from the file, so it must not choose the folder."""
    uses: Counter[str] = Counter()
    for topic in topics:
        stem = re.sub(r"[^a-z0-9]+", "_", topic.lower()).strip("_")[:100] or "topic"
        uses[stem] += 1
        yield folder / (f"{stem}.csv" if uses[stem] == 1 else f"{stem}-{uses[stem]}.csv")
