"""Reading and writing the autopilot's parameters."""

import math

from drivers.mavlink._ardupilot import OTHER_NAME
from drivers.mavlink._session import Session
from drivers.mavlink.codec import Message, dialect
from drivers.vehicle import CommandError, NoAnswerError

_BY_NAME = -1


async def read(session: Session, name: str) -> float:
    return await _exchange(session, f"read {name}", name, read_request(session, name))


async def write(session: Session, name: str, value: float, *, known: bool = False) -> None:
    """If the name is `known` to exist, silence is the link's fault, and raises `NoAnswerError`."""
    request = dialect.MAVLink_param_set_message(
        *session.target, name.encode(), value, dialect.MAV_PARAM_TYPE_REAL32
    )
    exchange = _value if known else _exchange
    stored = await exchange(session, f"set {name}", name, request)
    if not same(stored, value):  # it may have been an old value, sent unasked
        stored = await exchange(session, f"read {name}", name, read_request(session, name))
    if not same(stored, value):
        raise CommandError(f"the autopilot stored {name} as {stored:g}, not {value:g}")


def same(stored: float, value: float) -> bool:
    """As far as 32 bits can tell."""
    return math.isclose(stored, value, rel_tol=1e-6)


def read_request(session: Session, name: str) -> Message:
    return dialect.MAVLink_param_request_read_message(*session.target, name.encode(), _BY_NAME)


async def _exchange(session: Session, what: str, name: str, request: Message) -> float:
    try:
        return await _value(session, what, name, request)
    except NoAnswerError as silence:
        if not session.up:
            raise
        # An unknown name gets no reply at all.
        raise CommandError(f"{silence}; {await _advice(session, name)}") from None


async def _advice(session: Session, name: str) -> str:
    if other := OTHER_NAME.get(name):
        try:
            await _value(session, f"read {other}", other, read_request(session, other))
        except NoAnswerError:
            pass
        else:
            return f"this firmware has {other} instead, whose unit or sense may differ"
    return "this firmware may have no such parameter"


async def _value(session: Session, what: str, name: str, request: Message) -> float:
    answer = await session.request(
        what, lambda _: request, "PARAM_VALUE", lambda reply: reply.param_id == name
    )
    assert answer is not None
    return float(answer.param_value)
