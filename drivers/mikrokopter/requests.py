"""What a host can ask. One letter means different things to different boards."""

from typing import ClassVar

from drivers.mikrokopter import replies
from drivers.mikrokopter._layout import DEGREES, REST, Message, wire
from drivers.mikrokopter.frames import Address

ACTIVE_SLOT = 255

_RELOADS = "it replaces the settings in use"


class Request(Message):
    answer: ClassVar[str | None] = None  # the reply's letter
    danger: ClassVar[str | None] = None  # why it must not be sent while the motors run

    def is_answered_by(self, reply: Message) -> bool:
        """Whether a reply with the right letter is to this very request."""
        return True


class GetVersion(Request):
    command, answer = "v", "V"


class GetLabel(Request):
    command, answer = "a", "A"
    index: int = wire("B")

    def is_answered_by(self, reply: Message) -> bool:
        return isinstance(reply, replies.Label) and reply.index == min(self.index, 31)


class StreamDebug(Request):
    """A board ends all its streams 4 s after the last request for any. An interval of 0 ends one now."""

    command, answer = "d", "D"
    interval_s: float = wire("B", 100)


class StreamAngles(Request):
    command, answer = "c", "C"
    interval_s: float = wire("B", 100)


class StreamDisplay(Request):
    command, answer = "h", "H"
    keys_up: int = wire("B", default=0xFF)  # a clear bit presses a key
    interval_s: float = wire("B", 100, default=0.0)


class GetMenuPage(Request):
    command, answer = "l", "L"
    page: int = wire("B")


class Reset(Request):
    """`Board` never sends it: every board on the line obeys, and waits in its boot loader."""

    command, danger = "R", "it stops every board on the line"


class _ToFlightCtrl(Request):
    address = Address.FLIGHT_CTRL


class Control(_ToFlightCtrl):
    """ExternControl from FlightCtrl 2.10 on, in stick counts.

    Positive is nose down, left down and turn left.
    """

    command, answer = "b", "B"
    nick: int = wire("b")
    roll: int = wire("b")
    yaw: int = wire("b")
    gas: int = wire("b")  # 0 is the middle of the stick
    frame_number: int = wire("B")  # 0 is not confirmed
    config: int = wire("B")  # bit 0 makes it count; bit 1 adds the gas to the pilot's
    switches: int = wire("B", default=0)

    @classmethod
    def fits(cls, payload: bytes) -> bool:
        return 7 <= len(payload) <= 9


class OldControl(_ToFlightCtrl):
    """ExternControl up to FlightCtrl 2.08. Positive yaw turns right."""

    command, answer = "b", "B"
    unused: tuple[int, ...] = wire("3B", default=(0, 0, 0))
    nick: int = wire("b", default=0)
    roll: int = wire("b", default=0)
    yaw: int = wire("b", default=0)
    gas: int = wire("B", default=255)  # 0 cuts the thrust
    height: int = wire("b", default=0)
    spare: int = wire("B", default=0)
    frame_number: int = wire("B", default=0)
    config: int = wire("B", default=0)


class StoredControl(Control):
    command = "G"


class StoredOldControl(OldControl):
    command = "G"


class GetControl(_ToFlightCtrl):
    command, answer = "g", "G"


class SetCompass(_ToFlightCtrl):
    command, danger = "K", "it overrides the compass"
    yaw_rad: float = wire("h", DEGREES)


class TestMotors(_ToFlightCtrl):
    """They turn for about half a second."""

    command, answer, danger = "t", "T", "it drives the motors"
    motors: tuple[int, ...] = wire("16B")


class _BySlot(_ToFlightCtrl):
    slot: int = wire("B")

    def __post_init__(self) -> None:
        # Reading slots 10 to 29 overwrites one with the defaults.
        if not (1 <= self.slot <= 5 or (self.slot == ACTIVE_SLOT and self.command == "q")):
            raise ValueError(f"there is no slot {self.slot}: they run from 1 to 5")


class GetSettings(_BySlot):
    command, answer, danger = "q", "Q", _RELOADS


class WriteSettings(_BySlot):
    command, answer, danger = "s", "S", _RELOADS
    block: bytes = wire(REST)


class ChooseSettings(_BySlot):
    command, answer, danger = "f", "F", _RELOADS


class GetMixer(_ToFlightCtrl):
    command, answer = "n", "N"


class WriteMixer(_ToFlightCtrl):
    command, answer, danger = "m", "M", "it changes which motor does what"
    revision: int = wire("B")
    name: str = wire("12s")
    table: tuple[int, ...] = wire("64b")


class GetChannels(_ToFlightCtrl):
    command, answer = "p", "P"


class SetSerialChannels(_ToFlightCtrl):
    """They stay as they are set, for ever."""

    command = "y"
    channels: tuple[int, ...] = wire("12b")


class GetMotorConfig(_ToFlightCtrl):
    command, answer, danger = "u", "U", "it holds up the motors' bus"
    motor: int = wire("B")  # from 1


class WriteMotorConfig(_ToFlightCtrl):
    command, answer, danger = "w", "W", "it reprograms a motor controller"
    motor: int = wire("B")
    block: tuple[int, ...] = wire("8B")


class _ToNaviCtrl(Request):
    address = Address.NAVI_CTRL


class StreamNaviData(_ToNaviCtrl):
    command, answer = "o", "O"
    interval_s: float = wire("B", 100)


class TestLink(_ToNaviCtrl):
    command, answer = "z", "Z"
    pattern: int = wire("H")

    def is_answered_by(self, reply: Message) -> bool:
        return reply == replies.Echo(self.pattern)


class GetErrorText(_ToNaviCtrl):
    command, answer = "e", "E"


class SetTarget(_ToNaviCtrl, replies.Point):
    command = "s"


class WriteWaypoint(_ToNaviCtrl, replies.Point):
    command, answer, danger = "w", "W", "a list is flown at once, even half uploaded"

    def is_answered_by(self, reply: Message) -> bool:
        return isinstance(reply, replies.WaypointWritten) and reply.index in (0, self.index)


class GetWaypoint(_ToNaviCtrl):
    command, answer = "x", "X"
    index: int = wire("B")  # from 1

    def is_answered_by(self, reply: Message) -> bool:
        return isinstance(reply, replies.StoredWaypoint) and (
            reply.index == self.index or reply.count < self.index
        )


class AccessParameter(_ToNaviCtrl):
    command, answer = "j", "J"
    write: bool = wire("?")
    id: int = wire("B")  # speed, heading, camera elevation, climb rate, altitude
    value: int = wire("h", default=0)


class Redirect(_ToNaviCtrl):
    """Makes the NaviCtrl a plain wire to the FlightCtrl (0), the compass (1) or the GPS (2)."""

    command = "u"
    target: int = wire("B")
