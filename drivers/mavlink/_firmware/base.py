"""The interface that each firmware fills in."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from drivers.mavlink.codec import dialect
from drivers.plans import Item
from estimation.state import Airframe, Regime, Setup

MULTIROTOR_TYPES = {
    dialect.MAV_TYPE_QUADROTOR,
    dialect.MAV_TYPE_COAXIAL,
    dialect.MAV_TYPE_HELICOPTER,
    dialect.MAV_TYPE_HEXAROTOR,
    dialect.MAV_TYPE_OCTOROTOR,
    dialect.MAV_TYPE_TRICOPTER,
    dialect.MAV_TYPE_DODECAROTOR,
    dialect.MAV_TYPE_DECAROTOR,
}
VTOL_TYPES = range(19, 26)
_NOT_VEHICLES = {
    dialect.MAV_TYPE_GCS,
    dialect.MAV_TYPE_ANTENNA_TRACKER,
    dialect.MAV_TYPE_ONBOARD_CONTROLLER,
    dialect.MAV_TYPE_GIMBAL,
    dialect.MAV_TYPE_ADSB,
    *range(30, 35),  # camera, charging station, FLARM, servo and remote ID
    *range(36, 43),  # battery, parachute, log, OSD, IMU, GPS and winch
    44,  # illuminator
    48,  # gripper
}


class Heartbeat(NamedTuple):
    """Its fields, in their order on the wire."""

    custom_mode: int
    type: int
    autopilot: int
    base_mode: int
    system_status: int

    @property
    def armed(self) -> bool:
        return bool(self.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)

    def is_an_autopilot_s(self, component: int) -> bool:
        """Ground stations, radios, gimbals, cameras and companions send heartbeats too."""
        if self.autopilot == dialect.MAV_AUTOPILOT_INVALID or self.type in _NOT_VEHICLES:
            return False
        # "Generic" is zero, which is also what a device sends that leaves the field unset.
        if self.autopilot == dialect.MAV_AUTOPILOT_GENERIC:
            return bool(component == dialect.MAV_COMP_ID_AUTOPILOT1 and self.type != dialect.MAV_TYPE_GENERIC)
        return True


@dataclass(frozen=True)
class Needs:
    """What a flight asks of the autopilot's parameters."""

    airframe: Airframe
    indoors: bool
    gimbal: bool
    top_m: float  # the greatest height that is allowed
    braking_m_s2: float
    slowest_m_s: float  # a plane's
    value: Callable[[str], float]  # of a parameter, as the flight will leave it; zero if there is none


@dataclass(frozen=True)
class Rule:
    """`tests` has one for each spelling: releases rename parameters, and change their units or sense."""

    tests: Mapping[str, Callable[[float], bool]]
    remedy: str
    fatal: bool = False  # or else it only warns
    needed: bool = True  # or else firmware that is built without it passes
    at_boot: bool = False  # it acts only then, so writing it before a flight is too late
    unit: str = ""


class Firmware:
    """One firmware, on one MAV_TYPE of aircraft. As it stands, it is one that flightd only listens to."""

    name: ClassVar[str] = "an unknown firmware"
    releases: ClassVar[tuple[tuple[int, int], tuple[int, int]]] = (0, 0), (0, 0)  # the oldest and the newest

    # What it reports.
    booting: ClassVar[tuple[int, ...]] = (
        dialect.MAV_STATE_UNINIT,
        dialect.MAV_STATE_BOOT,
        dialect.MAV_STATE_CALIBRATING,
    )
    in_trouble: ClassVar[tuple[int, ...]] = dialect.MAV_STATE_CRITICAL, dialect.MAV_STATE_EMERGENCY
    filter_report: ClassVar[str] = "EKF_STATUS_REPORT"
    heartbeat_is_fixed: ClassVar[bool] = False  # in its rate, so that more must be asked for one by one
    local_scale: ClassVar[float] = 1.0  # `LocalFrame`'s level metres in one of its own

    # How it is commanded.
    needs_stream: ClassVar[bool] = False  # it follows setpoints only while they stream, and follows them raw
    not_yet: ClassVar[tuple[int, ...]] = (
        dialect.MAV_RESULT_TEMPORARILY_REJECTED,
        dialect.MAV_RESULT_IN_PROGRESS,
    )
    explains_on: ClassVar[int | None] = None  # the command on which it reports why it will not arm
    origin_altitude_mm: ClassVar[int] = 0  # of the made-up origin that it is given indoors
    has_home_row: ClassVar[bool] = True  # in a mission

    # Its parameters.
    packs_integers: ClassVar[bool] = False  # as their own bytes, and not as the nearest float
    own_prefixes: ClassVar[tuple[str, ...]] = ()  # of names that no other firmware has
    other_name: ClassVar[Mapping[str, str]] = {}  # that a parameter has in other releases
    return_height: ClassVar[Mapping[str, float]] = {}  # its names, each with its units in a metre

    def __init__(self, vehicle_type: int) -> None:
        self.airframe = Airframe.UNSUPPORTED
        self.unsupported: str | None = None  # what it is, if it can be named
        self.modes: Mapping[Regime, int] = {}
        self.mode_names: Mapping[int, str] = {}

    def mode_name(self, number: int) -> str:
        return self.mode_names.get(number) or f"MODE_{number}"

    def regime(self, number: int) -> Regime:
        return next((regime for regime, mode in self.modes.items() if mode == number), Regime.OTHER)

    def mode_parameters(self, number: int) -> tuple[int, ...]:
        """DO_SET_MODE's, from the second on."""
        return (number,)

    def has_position(self, filter_flags: int) -> bool:
        aided = not filter_flags & dialect.EKF_CONST_POS_MODE
        return aided and bool(filter_flags & (dialect.EKF_POS_HORIZ_ABS | dialect.EKF_POS_HORIZ_REL))

    def arming_checks_fail(self, enabled: int, healthy: int) -> bool:
        """By the sensors' bits in SYS_STATUS."""
        return bool(enabled & ~healthy & dialect.MAV_SYS_STATUS_PREARM_CHECK)

    def passes_by_itself(self, reasons: str) -> bool:
        """Of a refusal to arm. A reason that is not known, or was lost, is taken to need a person."""
        return False

    def to_stored(self, item: Item) -> Item:
        """A mission's item as it must be sent. Raises `RefusedError` for one that would be misread."""
        return item

    def from_stored(self, item: Item) -> Item:
        return item

    def parameters(self, *, gimbal: bool) -> tuple[str, ...]:
        """Those that the rules judge."""
        return ()

    @staticmethod
    def rules(needs: Needs) -> Iterator[Rule]:
        return iter(())

    @staticmethod
    def battery_rules(needs: Needs, cells: int, *, counts: bool) -> Iterator[Rule]:
        """It `counts` if it reports a charge."""
        return iter(())

    @staticmethod
    def gimbal_problem(setup: Setup) -> str | None:
        """Why a gimbal cannot be used, whatever its parameters."""
        return None
