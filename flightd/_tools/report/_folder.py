"""The results that lie beside a recording. Any may be absent or damaged, and a link is never followed."""

import base64
import csv
import io
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from estimation.inputs import InputError, read_bytes, read_text
from flightd._service.flights import RECORDING, _is_plain, _json_in

_LARGEST_MB = 32
_SIDE_PX, _PICTURE_BYTES = 1200, 90_000  # which take under five seconds at 200 kbit/s


class Results:
    """A recording that has been renamed may lie beside another flight's, so it gets none."""

    def __init__(self, recording: Path) -> None:
        self._folder = recording.parent if recording.name == RECORDING else None
        self.unreadable: list[str] = []
        self.summary, self.score = self._table("summary.json"), self._table("score.json")
        self.objects, self.picture = self._rows("map.csv"), self._picture("map.png")

    def _path(self, name: str) -> Path | None:
        return self._folder / name if self._folder and _is_plain(self._folder / name) else None

    def _table(self, name: str) -> dict[str, Any]:
        if not isinstance(table := _json_in(path) if (path := self._path(name)) else {}, dict):
            self.unreadable.append(name)
            return {}
        return table

    def _rows(self, name: str) -> list[dict[str, str]]:
        if (path := self._path(name)) is None:
            return []
        try:
            rows = list(csv.DictReader(io.StringIO(read_text(path, max_mb=_LARGEST_MB)), restval=""))
            if not rows or {"id", "class", "area_m2"} <= rows[0].keys():
                return [row for row in rows if row["id"].strip().isdigit()]  # a spreadsheet adds others
        except (InputError, csv.Error):
            pass
        self.unreadable.append(name)
        return []

    def _picture(self, name: str) -> str | None:
        """As a data URL, made smaller until it suits a slow link."""
        if (path := self._path(name)) is None:
            return None
        try:
            bgr = cv2.imdecode(
                np.frombuffer(read_bytes(path, max_mb=_LARGEST_MB), np.uint8), cv2.IMREAD_COLOR
            )
        except (InputError, cv2.error):
            bgr = None
        if bgr is None:
            self.unreadable.append(name)
            return None
        longest, quality = min(max(bgr.shape), _SIDE_PX), 80
        while True:
            size = [max(side * longest // max(bgr.shape), 1) for side in bgr.shape[1::-1]]
            small = cv2.resize(bgr, size, interpolation=cv2.INTER_AREA)
            webp = cv2.imencode(".webp", small, (cv2.IMWRITE_WEBP_QUALITY, quality))[1].tobytes()
            if len(webp) <= _PICTURE_BYTES:
                return f"data:image/webp;base64,{base64.b64encode(webp).decode()}"
            longest, quality = longest * 9 // 10, max(quality - 15, 40)
