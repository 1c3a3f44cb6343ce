"""What the decision is told each tick, and what it may order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import Literal

from estimation.state import Regime, VehicleStatus
from flightd.topics import Event

Order = Literal["hold", "resume", "return", "land"]


class Cause(StrEnum):
    """Why flightd does anything but fly the mission. The values are the events' names."""

    PILOT_TAKEOVER = auto()
    AUTOPILOT_FAILSAFE = auto()
    AUTOPILOT_WARNING = auto()
    AUTOPILOT_REBOOTED = auto()
    GAMEPAD_OVERRIDE = auto()
    GAMEPAD_LOST = auto()
    SETPOINT_LIMITED = auto()
    SETPOINT_STALE = auto()
    SETPOINT_INVALID = auto()
    TASK_DIED = auto()
    CAMERA_LOST = auto()
    POSITION_LOST = auto()
    POSITION_JUMP = auto()
    LINK_LOST = auto()
    LINK_SLOW = auto()
    BATTERY_LOW = auto()
    BATTERY_CRITICAL = auto()
    FENCE_BREACHED = auto()
    SHUTDOWN = auto()
    OPERATOR_HOLD = auto()
    OPERATOR_RETURN = auto()
    OPERATOR_LAND = auto()
    MISSION_COMPLETE = auto()
    MISSION_LANDING = auto()
    MISSION_FAILED = auto()
    LAUNCH_FAILED = auto()
    RETURN_REFUSED = auto()


Causes = Mapping[Cause, str]  # each with its detail


class Step(Enum):
    """A command that takes time, and is answered."""

    TAKE_CONTROL = auto()
    ARM = auto()
    TAKE_OFF = auto()
    START_RUN = auto()  # a plane's take-off, which is a mode
    CLIMB_OUT = auto()
    RETURN = auto()
    LAND = auto()
    DISARM = auto()

    @property
    def regime(self) -> Regime | None:
        """The one that it asks for."""
        return _REGIMES.get(self)


_REGIMES = {
    Step.TAKE_CONTROL: Regime.OFFBOARD,
    Step.START_RUN: Regime.TAKING_OFF,
    Step.RETURN: Regime.RETURNING,
    Step.LAND: Regime.LANDING,
}


class Result(Enum):
    DONE = auto()
    UNANSWERED = auto()
    REFUSED = auto()  # which may mean "not yet"
    HINDERED = auto()  # refused until a person mends something
    FAILED = auto()


class Approach(Enum):
    """How the mission stands to a pad."""

    NONE = auto()
    FOLLOWING = auto()  # it keeps up with the pad, however low
    LANDING = auto()  # on a pad that is nearer than home
    COMMITTED = auto()


@dataclass(frozen=True, slots=True)
class Answered:
    """The end of the step that was last asked for."""

    result: Result
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Ordered:
    order: Order


@dataclass(frozen=True, slots=True)
class Raised:
    """A cause that is reported once, and then stands."""

    cause: Cause
    detail: str


@dataclass(frozen=True, slots=True)
class Started:
    """A launch that was hindered may be tried again."""


News = VehicleStatus | Answered | Ordered | Raised | Started


@dataclass(frozen=True, slots=True)
class Facts:
    news: tuple[News, ...] = ()  # since the last tick, oldest first
    measured: Causes = field(default_factory=dict)  # of the aircraft, its sensors and the gamepad
    setpoint: Causes = field(default_factory=dict)  # what is wrong with the mission's newest
    uptime_s: float | None = None  # the autopilot's
    height_m: float | None = None  # above the launch point
    sink_m_s: float = 0.0
    low: bool = False  # too near the ground for speed, or about to be
    touching: bool = False  # lower over a pad than a landing goes before it commits
    must_climb: bool = False  # before it could fly home
    must_steer_home: bool = False  # the aircraft's own return will not do from here
    sticks_moved: bool = False  # since the last tick
    wants_launch: bool = False  # these are the mission's
    wants_guided_landing: bool = False
    approach: Approach = Approach.NONE


class Steer(Enum):
    """Whose setpoint is sent."""

    NOTHING = auto()
    STILL = auto()
    MISSION = auto()
    STICKS = auto()
    CLIMB = auto()
    HOME = auto()


@dataclass(frozen=True, slots=True)
class Orders:
    steer: Steer = Steer.NOTHING
    crawl: bool = False  # at no more than the speed that is allowed near the ground
    aim: bool = False  # whether the mission's gimbal and landing targets are passed on
    cancel: bool = False  # the step that is under way
    begin: Step | None = None
    events: tuple[Event, ...] = ()
