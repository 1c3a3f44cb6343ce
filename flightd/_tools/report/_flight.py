"""What a report takes from a run's folder. Any topic or field may be absent."""

import contextlib
import csv
import itertools
import json
import logging
import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from estimation.frames import Array
from estimation.inputs import InputError, read_text
from flightd import topics
from flightd.bus import Topic
from flightd.recorder._reading import Reading

_log = logging.getLogger(__name__)

_KEPT = {
    topic.name
    for topic in (
        *(topics.POSITION, topics.ESTIMATE, topics.ROUTE, topics.PAD_STATE, topics.SUBJECT),
        *(topics.LINK, topics.BATTERY, topics.EVENT, topics.SUPERVISOR, topics.PHASE, topics.TEXT),
        *(topics.STATUS, topics.LAUNCH, topics.ORIGIN, topics.MISSION_CHOICE, topics.WING_ESTIMATE),
    )
}
_TRUTH_COLUMNS = ("t_s", "north_m", "east_m", "down_m")
_TRUTH_ROW_S = 0.1
_LEAD_S = 2.0


class RecordedFlight:
    """Times count from the first message. The flight may start long after it, at `start_s`."""

    def __init__(self, path: Path) -> None:
        reading = Reading(path)
        self.counts: Counter[str] = Counter()
        self.duration_s = 0.0
        self._messages: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        began = None
        for topic, fields in reading:
            self.counts[topic] += 1
            if topic in _KEPT and isinstance(t := fields.get("t"), float | int) and math.isfinite(t):
                began = t if began is None else began
                self._messages[topic].append(fields | {"t": t - began})
                self.duration_s = max(self.duration_s, t - began)
        self.whole, self.config = reading.whole, reading.recording.config
        self.began_unix_s = None if began is None else began + reading.recording.unix_minus_t_s
        self.truth = _truth(path.with_name("truth.csv"))
        starts = [launch["t"] for launch in self.messages(topics.LAUNCH)]
        starts += [start for start, _ in self.spells(topics.STATUS, "armed", True)]
        self.start_s = max(min(starts, default=0.0) - _LEAD_S, 0.0)
        self.mission = self._mission()
        self.kind = str(self.mission.get("kind", "flight"))

    def setting(self, table: str, key: str) -> Any:
        return _at(self.config, f"{table}.{key}")

    def messages(self, topic: Topic[Any]) -> list[dict[str, Any]]:
        return sorted(self._messages[topic.name], key=lambda fields: fields["t"])

    def series(self, topic: Topic[Any], field: str, width: int = 1) -> Array:
        """Rows of the time and the field's `width` numbers, which are NaN where they are not known."""
        rows = [[fields["t"], *numbers(_at(fields, field), width)] for fields in self.messages(topic)]
        return np.array(rows, np.float64).reshape(-1, 1 + width)

    def spells(self, topic: Topic[Any], field: str, value: object) -> list[tuple[float, float]]:
        """From when to when the field had that value."""
        runs = itertools.groupby(self.messages(topic), lambda fields: fields.get(field) == value)
        changes = [*((next(run)["t"], has) for has, run in runs), (self.duration_s, False)]
        return [(start, end) for (start, has), (end, _) in itertools.pairwise(changes) if has]

    def _mission(self) -> dict[str, Any]:
        """The one that was flown, which the operator may have chosen in place of the config's."""
        table = self.config.get("mission")
        for choice in self.messages(topics.MISSION_CHOICE):
            with contextlib.suppress(ValueError, RecursionError):
                table = json.loads(str(choice.get("table")))
        return table if isinstance(table, dict) else {}


def _at(fields: Any, dotted: str) -> Any:
    for key in dotted.split("."):
        fields = fields.get(key) if isinstance(fields, dict) else None
    return fields


def number(value: Any) -> float | None:
    return None if isinstance(value, bool | list) or math.isnan(numbers(value, 1)[0]) else float(value)


def texts(value: Any) -> list[str]:
    return [str(each) for each in value] if isinstance(value, list) else []


def numbers(value: Any, width: int) -> list[float]:
    values = value if isinstance(value, list) else [value]
    if len(values) != width:
        return [math.nan] * width
    return [v if isinstance(v, float | int) and abs(v) < 1e12 else math.nan for v in values]


def _truth(path: Path) -> Array:
    """Rows of time and position. There are none without a simulator, or if the file is not as it left it."""
    nothing = np.empty((0, 4))
    if not path.exists():
        return nothing
    try:
        table = csv.DictReader(read_text(path).splitlines(), restval="", restkey="surplus")
        rows = np.array([[float(row[name]) for name in _TRUTH_COLUMNS] for row in table]).reshape(-1, 4)
        if not (len(rows) and (np.abs(rows) < 1e12).all() and (np.diff(rows[:, 0]) > 0).all()):
            raise ValueError("it needs finite rows in order of time")
    except (InputError, KeyError, ValueError, csv.Error) as error:
        _log.warning("%s is not as the simulator wrote it (%r), so true errors are left out.", path, error)
        return nothing
    # In real time, the simulator's clock has run while the daemon loaded. Its first row marks their start.
    if rows[0, 0] > _TRUTH_ROW_S:
        rows[:, 0] -= rows[0, 0]
    return rows
