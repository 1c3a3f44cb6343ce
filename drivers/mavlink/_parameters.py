"""Reading and writing the autopilot's parameters."""

import math
import struct

from drivers.mavlink._framing import contents
from drivers.mavlink._session import Session
from drivers.mavlink.codec import Message, dialect
from drivers.vehicle import CommandError, NoAnswerError

_BY_NAME = -1
_WHOLE = struct.Struct("<i")


class _SetInteger(dialect.MAVLink_param_set_message):  # type: ignore[misc]
    """With the integer's own bytes in place of a float's. As a float, some would be NaN, and be altered."""

    unpacker = struct.Struct("<iBB16sB")


async def read(session: Session, name: str) -> float:
    return value_of(session, await _exchange(session, f"read {name}", name, read_request(session, name)))


async def write(session: Session, name: str, value: float, *, known: bool = False) -> None:
    """If the name is `known` to exist, silence is the link's fault, and raises `NoAnswerError`."""
    exchange = _answer if known else _exchange

    async def ask() -> Message:
        return await exchange(session, f"read {name}", name, read_request(session, name))

    address = *session.target, name.encode()
    request = dialect.MAVLink_param_set_message(*address, value, dialect.MAV_PARAM_TYPE_REAL32)
    if session.firmware.packs_integers and _is_packed(session, await ask()):  # it ignores the wrong type
        if not (float(value).is_integer() and -(2**31) <= value < 2**31):
            raise CommandError(f"{name} holds only whole numbers of 32 bits, not {value:g}")
        request = _SetInteger(*address, int(value), dialect.MAV_PARAM_TYPE_INT32)
    stored = value_of(session, await exchange(session, f"set {name}", name, request))
    if not same(stored, value):  # it may have been an old value, sent unasked
        stored = value_of(session, await ask())
    if not same(stored, value):
        raise CommandError(f"the autopilot stored {name} as {stored:g}, not {value:g}")


def value_of(session: Session, answer: Message) -> float:
    """From a PARAM_VALUE."""
    if _is_packed(session, answer):
        return float(_WHOLE.unpack_from(contents(bytes(answer.get_msgbuf()))[1])[0])
    return float(answer.param_value)


def same(stored: float, value: float) -> bool:
    """As far as 32 bits can tell."""
    return math.isclose(stored, value, rel_tol=1e-6)


def read_request(session: Session, name: str) -> Message:
    return dialect.MAVLink_param_request_read_message(*session.target, name.encode(), _BY_NAME)


def _is_packed(session: Session, answer: Message) -> bool:
    return session.firmware.packs_integers and answer.param_type == dialect.MAV_PARAM_TYPE_INT32


async def _exchange(session: Session, what: str, name: str, request: Message) -> Message:
    try:
        return await _answer(session, what, name, request)
    except NoAnswerError as silence:
        if not session.up:
            raise
        # An unknown name gets no reply at all.
        raise CommandError(f"{silence}; {await _advice(session, name)}") from None


async def _advice(session: Session, name: str) -> str:
    if other := session.firmware.other_name.get(name):
        try:
            await _answer(session, f"read {other}", other, read_request(session, other))
        except NoAnswerError:
            pass
        else:
            return f"this firmware has {other} instead, whose unit or sense may differ"
    return "this firmware may have no such parameter"


async def _answer(session: Session, what: str, name: str, request: Message) -> Message:
    answer = await session.request(
        what, lambda _: request, "PARAM_VALUE", lambda reply: reply.param_id == name
    )
    assert answer is not None
    return answer
