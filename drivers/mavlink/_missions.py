"""The mission protocol, which also carries the fence and the rally points."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from drivers.mavlink._session import Session
from drivers.mavlink.codec import Message, dialect
from drivers.plans import AltFrame, Item, Kind, Point
from drivers.vehicle import CommandError, NoAnswerError, RefusedError

_log = logging.getLogger(__name__)

_TYPES: dict[Kind, int] = {
    "mission": dialect.MAV_MISSION_TYPE_MISSION,
    "fence": dialect.MAV_MISSION_TYPE_FENCE,
    "rally": dialect.MAV_MISSION_TYPE_RALLY,
}
_ANSWERS = "MISSION_COUNT", "MISSION_ITEM_INT", "MISSION_REQUEST", "MISSION_REQUEST_INT", "MISSION_ACK"
_ANSWER_S = 0.5
_PATIENCE_S = 10.0  # ArduPilot abandons an upload after 8 s, and until then refuses to be read
_ATTEMPTS = 4
# Once an upload has ended, a repeated item gets ERROR. That is all we hear if the real verdict was lost.
_INCONCLUSIVE = dialect.MAV_MISSION_ERROR, dialect.MAV_MISSION_OPERATION_CANCELLED
_HOME = Item("home", dialect.MAV_CMD_NAV_WAYPOINT, dialect.MAV_FRAME_GLOBAL)  # the autopilot fills it in


async def download(session: Session, kind: Kind) -> tuple[Point | None, tuple[Item, ...]]:
    """Home, which only some firmware's mission has, and the stored items."""
    items = [session.firmware.from_stored(_item(row)) for row in await _Transfer(session, kind).read()]
    if not (items and _has_home_row(session, kind)):
        return None, tuple(items)
    first = items[0]
    home = Point("home", *first.position_deg, first.alt_m, AltFrame.AMSL) if first.position_deg else None
    return home, tuple(items[1:])


async def upload(session: Session, items: Sequence[Item], kind: Kind) -> None:
    """Replace the stored list. `items` leave out home.

    ArduPilot overwrites a mission as the items arrive, so a failure leaves a mixture of two. The old list is
    therefore read first and put back, and the error says whether that worked.
    """
    transfer = _Transfer(session, kind)
    new = [*[_HOME] * _has_home_row(session, kind), *map(session.firmware.to_stored, items)]
    rows = [_row(session, kind, seq, item) for seq, item in enumerate(new)]
    _check_disarmed(session, kind)
    old = [_row(session, kind, row.seq, _item(row)) for row in await transfer.read()]
    _check_disarmed(session, kind)
    try:
        await transfer.write(rows, [item.place for item in new])
    except CommandError as failure:
        raise type(failure)(f"{failure}. {await _restore(transfer, old, kind)}") from None
    except asyncio.CancelledError:
        _log.warning("The upload was interrupted. %s", await _restore(transfer, old, kind))
        raise


def _has_home_row(session: Session, kind: Kind) -> bool:
    return kind == "mission" and session.firmware.has_home_row


def _check_disarmed(session: Session, kind: Kind) -> None:
    status = session.telemetry.status  # one lost heartbeat too many should not end a transfer
    if status is None:
        raise NoAnswerError("no autopilot has been heard")
    if status.armed:
        raise RefusedError(f"the aircraft is armed. Disarm it before changing its {kind}")


async def _restore(transfer: "_Transfer", old: Sequence[Message], kind: Kind) -> str:
    try:
        await transfer.write(old, [f"item {row.seq}" for row in old])
    except CommandError:
        return f"The old {kind} could not be put back, and may be damaged: upload again before flying"
    return f"The old {kind} was put back"


class _Transfer:
    def __init__(self, session: Session, kind: Kind) -> None:
        self._session, self._kind, self._type = session, kind, _TYPES[kind]

    async def read(self) -> list[Message]:
        target = self._session.target
        with self._session.inbox.listening(*_ANSWERS) as inbox:
            request = dialect.MAVLink_mission_request_list_message(*target, self._type)
            rows: list[Message] = []
            count = (await self._fetch(inbox, request, lambda m: m.get_type() == "MISSION_COUNT")).count
            for seq in range(count):
                request = dialect.MAVLink_mission_request_int_message(*target, seq, self._type)
                rows.append(
                    await self._fetch(
                        inbox, request, lambda m: m.get_type() == "MISSION_ITEM_INT" and m.seq == len(rows)
                    )
                )
        self._session.send(
            dialect.MAVLink_mission_ack_message(*target, dialect.MAV_MISSION_ACCEPTED, self._type)
        )
        return rows

    async def write(self, rows: Sequence[Message], places: Sequence[str]) -> None:
        for _ in range(_ATTEMPTS):
            result, seq = await self._offer(rows)
            if result == dialect.MAV_MISSION_ACCEPTED:
                return
            if result not in _INCONCLUSIVE:
                break
        where = f"{len(rows)} items" if seq is None else places[seq]
        raise RefusedError(f"the autopilot refused the {self._kind} at {where}: {_result_name(result)}")

    async def _fetch(
        self, inbox: asyncio.Queue[Message], request: Message, wanted: Callable[[Message], bool]
    ) -> Message:
        def is_answer(message: Message) -> bool:
            if message.get_type() == "MISSION_ACK":
                refusals.append(message.type)
            return wanted(message)

        refusals: list[int] = []
        if answer := await self._exchange(inbox, request, is_answer):
            return answer
        if refusals:
            raise RefusedError(
                f"the autopilot refused to send its {self._kind}: {_result_name(refusals[-1])}"
            )
        advice = "" if self._kind == "mission" else "; this needs MAVLink 2, so check SERIALn_PROTOCOL"
        raise NoAnswerError(f"the autopilot did not send its {self._kind}{advice}")

    async def _offer(self, rows: Sequence[Message]) -> tuple[int, int | None]:
        """One upload: its result, and the last item sent. The autopilot leads, by asking for each item."""
        seq: int | None = None

        def is_answer(message: Message) -> bool:
            if message.get_type() in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
                return bool(message.seq == (0 if seq is None else seq + 1) < len(rows))
            if message.get_type() != "MISSION_ACK":
                return False
            if message.type == dialect.MAV_MISSION_ACCEPTED:
                return not rows or seq == len(rows) - 1
            return bool(message.type != dialect.MAV_MISSION_INVALID_SEQUENCE)  # which only marks a repeat

        request = dialect.MAVLink_mission_count_message(*self._session.target, len(rows), self._type)
        with self._session.inbox.listening(*_ANSWERS) as inbox:
            while answer := await self._exchange(inbox, request, is_answer):
                if answer.get_type() == "MISSION_ACK":
                    return answer.type, seq
                seq, request = answer.seq, rows[answer.seq]
        raise NoAnswerError(f"the autopilot stopped answering during the upload of the {self._kind}")

    async def _exchange(
        self, inbox: asyncio.Queue[Message], request: Message, is_answer: Callable[[Message], bool]
    ) -> Message | None:
        """Repeat a request until it is answered, or patience ends."""
        session = self._session
        ours = (0, 0), session.address  # a ground station's transfers pass through us
        deadline = session.now + _PATIENCE_S
        while session.now < deadline:
            session.send(request)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_ANSWER_S + (session.telemetry.clock.round_trip_s or 0.0)):
                    while True:
                        message = await inbox.get()
                        to_us = (message.target_system, message.target_component) in ours
                        if to_us and message.mission_type == self._type and is_answer(message):
                            return message
        return None


def _row(session: Session, kind: Kind, seq: int, item: Item) -> Message:
    x, y = (0 if math.isnan(value) else round(value * _scale(item)) for value in (item.lat_deg, item.lon_deg))
    if max(abs(x), abs(y)) >= 2**31:
        raise RefusedError(f"{item.place}: parameter 5 or 6 is too large for MAVLink")
    return dialect.MAVLink_mission_item_int_message(
        *session.target, seq, item.frame, item.command, 0, 1, *item.params, x, y, item.alt_m, _TYPES[kind]
    )


def _item(row: Message) -> Item:
    params = row.param1, row.param2, row.param3, row.param4
    item = Item(f"item {row.seq}", row.command, row.frame, params, alt_m=row.z)
    return replace(item, lat_deg=row.x / _scale(item), lon_deg=row.y / _scale(item))


def _scale(item: Item) -> float:
    """By command and not by frame, because ArduPilot gives commands without a location a global frame."""
    return 1e7 if item.takes_location else 1.0


def _result_name(result: int) -> str:
    entry = dialect.enums["MAV_MISSION_RESULT"].get(result)
    return entry.name.removeprefix("MAV_MISSION_") if entry else str(result)
