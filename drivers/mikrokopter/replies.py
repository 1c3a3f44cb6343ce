"""What the boards send, in SI and with aerospace signs: on the wire, nose down and left down are positive."""

from typing import ClassVar

from drivers.mikrokopter._layout import DEGREES, REST, Message, wire
from drivers.mikrokopter.frames import Address

_PER_METRE = 20  # barometric heights count 5 cm


class Version(Message):
    command = "V"
    major: int = wire("B")
    minor: int = wire("B")
    protocol: tuple[int, ...] = wire("2B")
    patch: int = wire("B")
    errors: tuple[int, ...] = wire("2B")
    more: tuple[int, ...] = wire("3B")  # errors too before 2.0; since, the board's revision and flags

    def __str__(self) -> str:
        return f"{self.major}.{self.minor:02d}{chr(ord('a') + self.patch % 26)}"


class Label(Message):
    command = "A"
    index: int = wire("B")
    text: str = wire("16s")


class Debug(Message):
    """Raw counts, whose meanings differ by board and version. `Label` names them."""

    command = "D"
    status: tuple[int, ...] = wire("2B")
    analog: tuple[int, ...] = wire("32h")


class Angles(Message):
    command = "C"
    pitch_rad: float = wire("h", -10 * DEGREES)
    roll_rad: float = wire("h", -10 * DEGREES)
    yaw_rad: float = wire("h", 10 * DEGREES)
    centroid: tuple[int, ...] = wire("3b")


class Display(Message):
    command = "H"
    text: str = wire("80s")  # four lines of twenty


class MenuPage(Message):
    command = "L"
    page: int = wire("B")
    last_page: int = wire("B")
    text: str = wire("80s")


class _FromFlightCtrl(Message):
    address = Address.FLIGHT_CTRL


class Confirmation(_FromFlightCtrl):
    command = "B"
    frame_number: int = wire("B")


class MotorTestDone(_FromFlightCtrl):
    command = "T"


class StoredSettings(_FromFlightCtrl):
    command = "Q"
    slot: int = wire("B")
    block: bytes = wire(REST)  # its first byte is its revision, and every revision has another layout


class SettingsWritten(_FromFlightCtrl):
    command = "S"
    active_slot: int = wire("B")  # 0 if they were refused


class SettingsChosen(_FromFlightCtrl):
    command = "F"
    stored_slot: int = wire("B")


class Mixer(_FromFlightCtrl):
    command = "N"
    revision: int = wire("B")
    name: str = wire("12s")
    table: tuple[int, ...] = wire("64b")  # gas, nick, roll and yaw, for each of 16 motors


class MixerWritten(_FromFlightCtrl):
    command = "M"
    stored: bool = wire("?")


class Channels(_FromFlightCtrl):
    command = "P"
    channels: tuple[int, ...] = wire("*h")  # the receiver's, from index 1, each about -127 to 127


class MotorConfig(_FromFlightCtrl):
    command = "U"
    ok: bool = wire("?")
    error: int = wire("B")
    motor: int = wire("B")
    block: tuple[int, ...] = wire("8B")


class MotorConfigWritten(_FromFlightCtrl):
    command = "W"
    ok: bool = wire("?")
    error: int = wire("B")


class CompassQuery(Message):
    """From the FlightCtrl to its compass, ten times a second."""

    address, command = Address.COMPASS, "k"
    pitch_rad: float = wire("h", -10 * DEGREES)
    roll_rad: float = wire("h", -10 * DEGREES)


class _FromNaviCtrl(Message):
    address = Address.NAVI_CTRL


class Echo(_FromNaviCtrl):
    command = "Z"
    pattern: int = wire("H")


class ErrorText(_FromNaviCtrl):
    command, least_bytes = "E", 1
    text: str = wire("25s")


class Parameter(_FromNaviCtrl):
    command = "J"
    id: int = wire("B")
    value: int = wire("h")


class WaypointWritten(_FromNaviCtrl):
    command = "W"
    index: int = wire("B")  # 0 if it was refused, or the list was cleared


class Point(Message):
    """A waypoint. The defaults are the one that clears the list."""

    longitude_deg: float = wire("i", 1e7, default=0.0)
    latitude_deg: float = wire("i", 1e7, default=0.0)
    height_m: float = wire("i", 10, default=0.0)  # the firmware's header says millimetres, wrongly
    status: int = wire("B", default=0)  # 1 makes it valid
    heading_deg: int = wire("h", default=0)  # 0 is none, 360 is north, and -n faces point n
    tolerance_m: int = wire("B", default=0)
    hold_s: int = wire("B", default=0)
    event_flag: int = wire("B", default=0)
    index: int = wire("B", default=0)  # from 1
    kind: int = wire("B", default=0)  # 0 to fly to, 1 to look at
    event_value: int = wire("B", default=0)
    climb_m_s: float = wire("B", 10, default=0.0)
    later_firmware: tuple[int, ...] = wire("8B", default=(0,) * 8)


class StoredWaypoint(_FromNaviCtrl):
    command, least_bytes = "X", 1
    count: int = wire("B")
    index: int = wire("B")  # 0 past the end of the list
    packed: bytes = wire(REST)

    @property
    def point(self) -> Point | None:
        return Point.parse(self.packed) if Point.fits(self.packed) else None


class NaviData(_FromNaviCtrl):
    command, least_bytes = "O", 78
    version: int = wire("B")
    longitude_deg: float = wire("i", 1e7)
    latitude_deg: float = wire("i", 1e7)
    gps_altitude_m: float = wire("i", 1000)
    position_status: int = wire("B")
    target_longitude_deg: float = wire("i", 1e7)
    target_latitude_deg: float = wire("i", 1e7)
    target_height_m: float = wire("i", 10)
    target_status: int = wire("B")
    target_distance_m: float = wire("H", 10)
    target_bearing_rad: float = wire("h", DEGREES)
    home_longitude_deg: float = wire("i", 1e7)
    home_latitude_deg: float = wire("i", 1e7)
    home_altitude_m: float = wire("i", 1000)
    home_status: int = wire("B")
    home_distance_m: float = wire("H", 10)
    home_bearing_rad: float = wire("h", DEGREES)
    waypoint_index: int = wire("B")
    waypoint_count: int = wire("B")
    satellites: int = wire("B")
    height_m: float = wire("h", _PER_METRE)
    variometer: int = wire("h")  # up, in no fixed unit
    flying_s: int = wire("H")
    battery_v: float = wire("B", 10)
    ground_speed_m_s: float = wire("H", 100)
    course_rad: float = wire("h", DEGREES)
    yaw_rad: float = wire("h", DEGREES)
    pitch_rad: float = wire("b", -DEGREES)
    roll_rad: float = wire("b", -DEGREES)
    rc_quality: int = wire("B")
    flight_flags: int = wire("B")
    navi_flags: int = wire("B")
    error_code: int = wire("B")
    operating_radius_m: int = wire("B")
    climb_m_s: float = wire("h", 100)
    hold_left_s: int = wire("B")
    more_flight_flags: int = wire("B")
    height_setpoint_m: float = wire("h", _PER_METRE)
    gas: int = wire("B")
    current_a: float = wire("H", 10)
    used_mah: int = wire("H")

    @property
    def motors_running(self) -> bool:
        return bool(self.flight_flags & 1)

    @classmethod
    def fits(cls, payload: bytes) -> bool:
        return super().fits(payload) and payload[0] < 10


class NaviPart(_FromNaviCtrl):
    """Late NaviCtrl firmware sends NaviData in parts, which all begin so."""

    command = "O"
    number: ClassVar[int | None] = None
    index: int = wire("B")
    longitude_deg: float = wire("i", 1e7)
    latitude_deg: float = wire("i", 1e7)
    height_m: float = wire("h", _PER_METRE)
    ground_speed_m_s: float = wire("B", 10)
    flags: int = wire("B")

    @classmethod
    def fits(cls, payload: bytes) -> bool:
        return super().fits(payload) and payload[0] >= 10 and cls.number in (None, payload[0])


class NaviCamera(NaviPart):
    number = 10
    camera: str = wire("1s")


class NaviFlags(NaviPart):
    number = 11
    flight_flags: int = wire("B")
    navi_flags: int = wire("B")
    spare: int = wire("B")
    error_code: int = wire("B")
    speech: int = wire("B")
    vario: str = wire("1s")
    gps_mode: str = wire("1s")
    motor_state: int = wire("B")

    @property
    def motors_running(self) -> bool:
        return bool(self.flight_flags & 1)


class NaviTarget(NaviPart):
    number = 12
    target_longitude_deg: float = wire("i", 1e7)
    target_latitude_deg: float = wire("i", 1e7)
    target_height: int = wire("h")  # no source gives its unit
    rc_quality: int = wire("B")


class NaviHome(NaviPart):
    number = 13
    home_longitude_deg: float = wire("i", 1e7)
    home_latitude_deg: float = wire("i", 1e7)
    home_height: int = wire("h")
    operating_radius_m: int = wire("H")
    cells: int = wire("B")
    ranges_m: tuple[float, ...] = wire("2B", 0.1)


class NaviDeviation(NaviPart):
    number = 14
    flying_s: int = wire("H")
    home_distance_m: float = wire("H", 10)
    home_bearing_rad: float = wire("B", DEGREES / 2)
    target_distance_m: float = wire("H", 10)
    target_bearing_rad: float = wire("B", DEGREES / 2)
    pitch_rad: float = wire("b", -DEGREES)
    roll_rad: float = wire("b", -DEGREES)
    satellites: int = wire("B")


class NaviWaypoint(NaviPart):
    number = 15
    waypoint_index: int = wire("B")
    waypoint_count: int = wire("B")
    hold_left_s: int = wire("B")
    event_value: int = wire("B")


class NaviPower(NaviPart):
    number = 16
    battery_v: float = wire("H", 10)
    current_a: float = wire("H", 10)
    used_mah: int = wire("H")
    variometer: int = wire("b")
    course_rad: float = wire("B", DEGREES / 2)
    yaw_rad: float = wire("B", DEGREES / 2)
    gas: int = wire("B")
    shutter_count: int = wire("H")
    height_setpoint_m: float = wire("h", _PER_METRE)
