"""What a report takes from a run's folder. Any topic or field may be absent."""

import csv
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
    )
}
_TRUTH_COLUMNS = ("t_s", "north_m", "east_m", "down_m")
_TRUTH_ROW_S = 0.1


class RecordedFlight:
    """Times count from the first message."""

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

    def setting(self, table: str, key: str) -> Any:
        return (self.config.get(table) or {}).get(key)

    def messages(self, topic: Topic[Any]) -> list[dict[str, Any]]:
        return sorted(self._messages[topic.name], key=lambda fields: fields["t"])

    def series(self, topic: Topic[Any], field: str, width: int = 1) -> Array:
        """Rows of the time and the field's `width` numbers, which are NaN where they are not known."""
        rows = [[fields["t"], *numbers(fields.get(field), width)] for fields in self.messages(topic)]
        return np.array(rows, np.float64).reshape(-1, 1 + width)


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
