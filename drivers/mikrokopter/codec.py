"""From frames to typed messages, whichever way they travel."""

from collections import defaultdict

from drivers.mikrokopter import replies, requests
from drivers.mikrokopter._layout import Message
from drivers.mikrokopter.frames import Address, Frame

__all__ = ["Message", "parse"]

_AT_ANY_ADDRESS = "bgtKo"  # besides those that every board takes


def _kinds() -> dict[str, list[type[Message]]]:
    """By letter, with each kind ahead of its parent."""
    kinds = defaultdict[str, list[type[Message]]](list)
    for kind in (*vars(replies).values(), *vars(requests).values()):
        if isinstance(kind, type) and issubclass(kind, Message) and hasattr(kind, "command"):
            kinds[kind.command].insert(0, kind)
    return dict(kinds)


_KINDS = _kinds()


def parse(frame: Frame) -> Message | None:
    """None for a letter that this board does not use, or a payload that does not fit it."""
    for kind in _KINDS.get(frame.command, ()):
        addressed = kind.address in (Address.ANY, frame.address) or frame.command in _AT_ANY_ADDRESS
        if addressed and kind.fits(frame.payload):
            try:
                return kind.parse(frame.payload)
            except ValueError:
                return None
    return None
