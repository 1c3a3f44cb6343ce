"""The stand-in autopilot's side of the mission protocol. It stores lists, and does not fly them."""

import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

_MISSION, _FENCE, _RALLY = (
    mav.MAV_MISSION_TYPE_MISSION,
    mav.MAV_MISSION_TYPE_FENCE,
    mav.MAV_MISSION_TYPE_RALLY,
)
_CAPACITY = {_MISSION: 650, _FENCE: 84, _RALLY: 10}
_COMMANDS = {
    _MISSION: {
        *range(16, 23),
        31,
        82,
        93,
        94,
        112,
        114,
        115,
        177,
        178,
        179,
        181,
        183,
        189,
        195,
        201,
        203,
        205,
        206,
    },
    _FENCE: set(range(5000, 5005)),
    _RALLY: {5100},
}
_STORED_FRAME = {0: 0, 2: 0, 3: 3, 5: 0, 6: 3, 10: 10, 11: 10}
_VERTICES = mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION
_ASK_AGAIN_S, _GIVE_UP_S = 1.0, 8.0


@dataclass
class _Upload:
    sender: tuple[int, int]
    count: int
    heard_at: float
    asked_at: float = 0.0
    items: list[Any] = field(default_factory=list)


class Missions:
    """`home` gives the HOME_POSITION message, or None while there is no home."""

    _home_row = True
    _in_place = True  # a mission is overwritten as its items arrive; other lists change only once complete

    def __init__(self, send: Callable[[Any], None], home: Callable[[], Any]) -> None:
        self.stored: dict[int, list[Any]] = {kind: [] for kind in _CAPACITY}
        self._send, self._home = send, home
        self._uploads: dict[int, _Upload] = {}

    def step(self, now: float) -> None:
        for kind, upload in list(self._uploads.items()):
            if now - upload.heard_at > _GIVE_UP_S:
                self._finish(kind, mav.MAV_MISSION_OPERATION_CANCELLED)
            elif now - upload.asked_at > _ASK_AGAIN_S:
                self._ask(kind, now)

    @property
    def rally_points(self) -> list[Any]:
        return self.stored[_RALLY]

    def receive(self, message: Any, now: float) -> None:
        kind, sender = (
            getattr(message, "mission_type", None),
            (message.get_srcSystem(), message.get_srcComponent()),
        )
        if kind not in self.stored:
            return
        upload, refusal = self._uploads.get(kind), None
        match message.get_type():
            case "MISSION_COUNT" | "MISSION_ITEM_INT" if upload and upload.sender != sender:
                refusal = mav.MAV_MISSION_DENIED
            case "MISSION_REQUEST_LIST" | "MISSION_REQUEST_INT" if upload:
                refusal = mav.MAV_MISSION_DENIED
            case "MISSION_COUNT" if message.count > _CAPACITY[kind]:
                self._uploads.pop(kind, None)
                refusal = mav.MAV_MISSION_NO_SPACE
            case "MISSION_COUNT":
                if kind == _MISSION and self._in_place:
                    del self.stored[kind][message.count :]
                self._uploads[kind] = _Upload(sender, message.count, now)
                self._ask(kind, now)
            case "MISSION_ITEM_INT" if upload is None:
                refusal = mav.MAV_MISSION_ERROR
            case "MISSION_ITEM_INT" if upload and message.seq != len(upload.items):
                refusal = mav.MAV_MISSION_INVALID_SEQUENCE
            case "MISSION_ITEM_INT":
                self._take(kind, message, now)
            case "MISSION_REQUEST_LIST":
                self._send(mav.MAVLink_mission_count_message(*sender, len(self.stored[kind]), kind))
            case "MISSION_REQUEST_INT" if message.seq >= len(self.stored[kind]):
                refusal = mav.MAV_MISSION_INVALID_SEQUENCE
            case "MISSION_REQUEST_INT":
                self._send(self._read_back(kind, message.seq, sender))
        if refusal is not None:
            self._send(mav.MAVLink_mission_ack_message(*sender, refusal, kind))

    def _take(self, kind: int, item: Any, now: float) -> None:
        if (refusal := self._refusal(kind, item)) is not None:
            self._finish(kind, refusal)
        else:
            item = self._as_stored(item)
            self._uploads[kind].items.append(item)
            self._uploads[kind].heard_at = now
            if kind == _MISSION and self._in_place:
                self.stored[kind][item.seq : item.seq + 1] = [item]
            self._ask(kind, now)

    def _refusal(self, kind: int, item: Any) -> int | None:
        if item.command not in _COMMANDS[kind]:
            return int(mav.MAV_MISSION_UNSUPPORTED)
        return None if item.frame in _STORED_FRAME else int(mav.MAV_MISSION_UNSUPPORTED_FRAME)

    def _as_stored(self, item: Any) -> Any:
        """The firmware keeps only the fields that it uses, and a hold in whole seconds."""
        item = copy.copy(item)
        item.frame = _STORED_FRAME[item.frame]
        if item.command == mav.MAV_CMD_NAV_WAYPOINT:
            item.param1 = math.trunc(item.param1) if math.isfinite(item.param1) else 0
            item.param2 = item.param3 = item.param4 = 0
        return item

    def _ask(self, kind: int, now: float) -> None:
        upload = self._uploads[kind]
        if len(upload.items) < upload.count:
            upload.asked_at = now
            self._send(mav.MAVLink_mission_request_message(*upload.sender, len(upload.items), kind))
        elif kind == _FENCE and not _polygons_complete(upload.items):
            self._finish(kind, mav.MAV_MISSION_ERROR)
        else:
            self.stored[kind] = upload.items
            self._finish(kind, mav.MAV_MISSION_ACCEPTED)

    def _finish(self, kind: int, result: int) -> None:
        self._send(mav.MAVLink_mission_ack_message(*self._uploads.pop(kind).sender, result, kind))

    def _read_back(self, kind: int, seq: int, asker: tuple[int, int]) -> Any:
        item = copy.copy(self.stored[kind][seq])
        item.target_system, item.target_component = asker
        if (kind, seq) == (_MISSION, 0) and self._home_row:
            home = self._home()
            item.command, item.frame = mav.MAV_CMD_NAV_WAYPOINT, mav.MAV_FRAME_GLOBAL
            item.x, item.y, item.z = (
                (home.latitude, home.longitude, home.altitude / 1000) if home else (0, 0, 0)
            )
        return item


def _polygons_complete(items: list[Any]) -> bool:
    runs = itertools.groupby(items, key=lambda item: (item.command, item.param1))
    return all(
        size >= 3 and len(list(run)) % size == 0 for (command, size), run in runs if command in _VERTICES
    )
