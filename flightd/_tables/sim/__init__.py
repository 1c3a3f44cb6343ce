"""The `[sim]` table. Spreads are standard deviations; the seed draws each error once for a run."""

import cmath
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from numpy.random import Generator
from pydantic import AfterValidator, Field, field_validator, model_validator

from drivers.links import udp_address
from estimation.inputs import (
    Count,
    Degrees,
    Fraction,
    InputError,
    Latitude,
    Longitude,
    NonNegative,
    Number,
    Positive,
    Settings,
)
from estimation.inputs._keys import UNRECORDED
from flightd._tables.sim.conditions import FIELD, with_defaults
from flightd._tables.sim.plane import Lights, Trainer
from flightd._tables.sim.stock import MODES, PARAMETERS, PLANE_MODES, PLANE_PARAMETERS, PX4_PARAMETERS

SCENARIOS = Path(__file__).parents[2] / "sim" / "scenarios"
NOMINAL_CALIBRATION = SCENARIOS / "camera.yaml"

HOME_DEG = 78.246, 15.465


def _address(text: str) -> str:
    udp_address(text, 1)
    return text


_Address = Annotated[str, AfterValidator(_address)]
_Whole = Annotated[int, Field(strict=True, ge=0)]
_Factor = Annotated[Number, Field(ge=0.5, le=4)]


class Wind(Settings):
    speed_m_s: NonNegative = 5.0
    from_deg: Degrees | None = None  # by default the seed chooses
    gust_m_s: NonNegative = 1.2

    def blowing(self, rng: Generator) -> complex:
        """Its steady part, as north + east * j."""
        drawn = rng.uniform(0, 360)
        return -cmath.rect(self.speed_m_s, math.radians(drawn if self.from_deg is None else self.from_deg))


class Radio(Settings):
    baud: Count = 57600
    latency_s: NonNegative = 0.015
    jitter_s: NonNegative = 0.005
    loss: Fraction = 0.02
    corruption: Fraction = 0.005
    mavlink_version: Literal[1, 2] = 2


class Navigation(Settings):
    """Errors of the autopilot's estimate. All but the biases wander over tens of seconds."""

    position_m: NonNegative = 0.3
    height_m: NonNegative = 0.15
    tilt_deg: NonNegative = 0.2
    yaw_deg: NonNegative = 1.0
    clock_ppm: NonNegative = 100.0
    compass_offset_deg: Degrees = 0.0  # not a spread: every heading reads exactly this much more
    velocity_m_s: NonNegative = 0.0  # on each axis; it wanders over seconds
    rates_deg_s: NonNegative = 0.0  # new in each message
    steers_by_compass: bool = Field(default=False, strict=True)  # or else ArduCopter knows where north is


class _Dynamics(Settings):
    """Factors on the usual airframe, which the daemon assumes. The seed draws each between its two ends."""

    drag: tuple[_Factor, _Factor] = (1.0, 1.0)
    lag: tuple[_Factor, _Factor] = (1.0, 1.0)

    def factors(self, rng: Generator) -> tuple[float, float]:
        """Of drag and of lag."""
        return rng.uniform(min(self.drag), max(self.drag)), rng.uniform(min(self.lag), max(self.lag))


class _Ardupilot(Settings):
    """The stand-in ArduCopter's or ArduPlane's release, board and pack."""

    version: Annotated[str, Field(pattern=r"^\d\.\d\.\d$")] = "4.6.0"
    small_board: bool = Field(default=False, strict=True)  # built without gimbals and external navigation
    charge: Fraction = 1.0  # of the pack that is plugged in


class _Parrot(Settings):
    """An AR.Drone's errors, beyond those in `[sim.navigation]`."""

    yaw_deg: NonNegative = 0.0  # it wanders, on top of a steady drift


class RenderedCamera(Settings):
    """How the camera differs from what `[camera]` says."""

    rate_hz: Annotated[Positive, Field(le=50)] = 10.0
    exposure_s: NonNegative = 0.008
    latency_error_s: NonNegative = 0.008
    jitter_s: NonNegative = 0.004
    loss: Fraction = 0.01
    mount_error_deg: NonNegative = 0.3
    focal_error: Annotated[Fraction, Field(le=0.1)] = 0.003
    noise: Annotated[Fraction, Field(le=0.2)] = 0.015
    glints_per_frame: NonNegative = 0.5
    lever_error_m: NonNegative = 0.0  # on each axis
    distortion_error: Annotated[Fraction, Field(le=0.03)] = 0.0  # at a corner, as a share of its radius
    vignetting: Fraction = 0.12  # the share of their brightness that the corners lose
    auto_exposure_stops: Annotated[NonNegative, Field(le=10)] = 0.0  # its range either way
    auto_exposure_lag_s: Positive = 0.5
    readout_s: Annotated[NonNegative, Field(le=0.1)] = 0.0  # of a rolling shutter, from top to bottom


class Ice(Settings):
    floes: _Whole = 24  # inside the area; a quarter as many again lie across its edge or beyond
    smallest_m2: Positive = 0.8
    largest_m2: Positive = 25.0
    sheets: _Whole = 1  # those of the floes that are longer than a view
    waves: bool = Field(default=False, strict=True)  # or else the sea's texture stands still


class Floor(Settings):
    """Paper on a lab's floor, in place of the sea."""

    sheets: Annotated[tuple[tuple[Number, Number, Positive], ...], Field(min_length=1)]  # north, east, area


class PadWorld(Settings):
    """Where the pad of `[pad]` really is, how it moves, and the light on it."""

    position_m: tuple[Number, Number] = (0.0, 0.0)  # north and east of the aircraft's start
    spread_m: NonNegative = 0.0
    height_m: NonNegative = 0.0
    speed_m_s: NonNegative = 0.0
    passes_s: Number = 0.0  # when a moving pad is at its position; the seed chooses where on the lap
    straight_m: NonNegative = 12.0
    turn_radius_m: Positive = 12.0
    shadow: Fraction = 0.5  # the share of the light that a hard shadow takes from part of it
    glare: Fraction = 0.4
    covered: Fraction = 0.0
    hidden_s: NonNegative = 0.0  # once, as the aircraft comes down through a height drawn from the next
    hidden_between_m: tuple[Positive, Positive] = (0.3, 3.0)
    ghosts_per_frame: NonNegative = 0.02


class Runner(Settings):
    """The subject of a chase."""

    position_m: tuple[Number, Number] = (32.0, 0.0)
    size_m: Positive = 0.7
    height_m: Positive = 1.1
    speed_m_s: Positive = 8.0
    turn_m_s2: Positive = 2.0
    waits_s: NonNegative = 8.0  # from when the aircraft is nearly up
    straight_s: NonNegative = 14.0
    run_s: Annotated[Positive, Field(le=3600)] = 55.0
    range_m: Positive = 200.0  # beyond this it tends to turn back
    decoys: Annotated[_Whole, Field(le=50)] = 2
    hidden_s: NonNegative = 3.0
    false_per_frame: NonNegative = 0.03
    beacon_m: NonNegative = 2.0  # the wander of its GPS


class _Crowd(Settings):
    """With it, the runner and the decoys are people who are dressed much alike."""

    companions: Annotated[_Whole, Field(le=20)] = 2
    strollers: Annotated[_Whole, Field(le=50)] = 6
    trees: Annotated[_Whole, Field(le=50)] = 6
    operator: bool = Field(default=True, strict=True)  # who draws the first box
    late_s: NonNegative = 3.0  # at most, from the picture to the box
    box_error: Annotated[Fraction, Field(le=0.5)] = 0.1  # of its middle, as a share of its size


class Board(Settings):
    """A MikroKopter, and how it differs from what `[vehicle]` says."""

    firmware: Literal["0.84", "2.12"] = "0.84"
    navi_ctrl: bool = Field(default=True, strict=True)  # the link ends at a NaviCtrl
    scale_error: Annotated[Fraction, Field(le=0.3)] = 0.1  # of degrees per count
    tilt_deg: NonNegative = 1.0  # the error of its attitude
    barometer_m: NonNegative = 0.15
    pilot_m: NonNegative = 0.15  # how far the pilot's hover wanders


class MotionCapture(Settings):
    natnet_version: Annotated[str, Field(pattern=r"^\d\.\d+$")] = "4.1"
    position_m: NonNegative = 0.003
    angle_deg: NonNegative = 1.0
    body_error_deg: NonNegative = 0.2  # how far askew the rigid body was defined
    latency_s: NonNegative = 0.006
    spikes: Fraction = 0.01  # shares of the frames
    untracked: Fraction = 0.005


class Row(Settings):
    """A fleet: where its aircraft stand, and the network between them."""

    spacing_m: Positive = 8.0  # eastwards
    latency_s: NonNegative = 0.02
    jitter_s: NonNegative = 0.03
    loss: Fraction = 0.05
    compare: bool = Field(default=True, strict=True)  # with one aircraft alone, for the speed-up


class Fault(Settings):
    """Something that goes wrong `at_s` seconds into the run."""

    at_s: NonNegative
    kind: Literal[
        "link_outage",
        "camera_outage",
        "mocap_outage",
        "mocap_swap",
        "gps_loss",
        "rc_loss",
        "mode",
        "position_jump",
        "battery",
        "streams",
        "pad_hidden",
        "beacon_outage",
        "beacon_jump",
        "leader_outage",
        "leader_returns",
        "stick",
        "button",
        "gamepad_unplugged",
        "gamepad_out_of_range",
        "fleet_outage",
        "computer_dies",
        "link_noise",
        "link_delay",
        "reboot",
        "takeover",
        "nans",
        "mocap_freeze",
        "camera_freeze",
        "camera_blackout",
        "camera_lag",
        "task_raises",
        "task_hangs",
        "disk_full",
        "disk_stalled",
        "clock_jump",
        "autopilot_failsafe",
        "autopilot_fence",
        "order",
        "safety_switch",
        "carried",
    ]
    aircraft: str | None = None  # in a fleet; by default all
    for_s: Positive = 1e9  # outages and losses
    mode: str = "LOITER"  # what the pilot selects, or the autopilot's failsafe
    move_m: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)  # north, east and up, that the pilot then flies
    order: Literal["hold", "resume", "return", "land", "stop"] = "hold"  # the operator's
    jump_m: Number = 10.0
    remaining: Fraction = 0.2  # what the battery drops to
    rate_hz: NonNegative = 2.0  # what a ground station sets every stream to
    number: Annotated[_Whole, Field(le=255)] = 0  # of the gamepad's axis or button
    value: Annotated[Number, Field(ge=-1, le=1)] = 1.0  # where the axis goes

    share: Fraction = 0.5  # of the packets that noise loses or damages
    delay_s: NonNegative = 0.5
    jump_s: Number = -3600.0
    task: Literal[
        "vehicle",
        "mission",
        "estimator",
        "vision",
        "camera",
        "recorder",
        "journal",
        "navigator",
        "leader",
        "teleop",
        "fleet",
    ] = "mission"

    @property
    def names_a_mode(self) -> bool:
        """With none named, the pilot has a default, and a failsafe only warns."""
        return self.kind in ("mode", "takeover") or "mode" in self.model_fields_set

    def in_force(self, run_time_s: float) -> bool:
        return 0 <= run_time_s - self.at_s < self.for_s

    @field_validator("mode")
    @classmethod
    def _known_mode(cls, mode: str) -> str:
        if mode not in MODES | PLANE_MODES:
            raise ValueError(f"the simulator's modes are {', '.join(MODES | PLANE_MODES)}")
        return mode


class SimSettings(Settings):
    seed: _Whole = 0
    conditions: Literal["mild", "field"] = "mild"  # chooses the defaults of the errors
    firmware: Literal["ardupilot", "px4"] = "ardupilot"  # of the stand-in behind the MAVLink driver
    time_limit_s: Positive = 1800.0  # in virtual time, the daemon is told to stop after this
    ground: Annotated[Path | None, UNRECORDED] = None  # a GeoTIFF, in place of the sea or the grass
    home_deg: tuple[Latitude, Longitude] | None = HOME_DEG  # with `ground`, by default None: its middle
    heading_deg: Degrees | None = None  # of the aircraft at the start; by default the seed chooses
    booted_s: NonNegative = 0.0  # how long the autopilot has been on when the run starts
    parameters: dict[str, Number] = Field(default_factory=dict)
    wind: Wind = Wind()
    radio: Radio = Radio()
    navigation: Navigation = Navigation()
    airframe: _Dynamics = _Dynamics()
    camera: RenderedCamera = RenderedCamera()
    ice: Ice = Ice()
    floor: Floor | None = None
    pad: PadWorld = PadWorld()
    runner: Runner = Runner()
    crowd: _Crowd | None = None
    ardupilot: _Ardupilot = _Ardupilot()
    ardrone: _Parrot = _Parrot()
    mikrokopter: Board = Board()
    mocap: MotionCapture = MotionCapture()
    trainer: Trainer = Trainer()
    leader: Trainer = Trainer()  # by default it starts on its circle
    leader_radio: Radio = Radio(latency_s=0.06, jitter_s=0.02, loss=0.1)
    lights: Lights = Lights()
    fleet: Row = Row()
    faults: tuple[Fault, ...] = ()
    random_faults: Annotated[_Whole, Field(le=100)] = 0
    random_within_s: Positive = 30.0  # of when the aircraft could first fly
    random_around_s: tuple[NonNegative, ...] = ()  # one more random fault falls close to each
    against_silence: bool = Field(default=True, strict=True)  # harm after a fault takes a second flight
    # For --serve: HOST or HOST:PORT. With no port, each protocol has its usual one.
    serve_vehicle: _Address = "127.0.0.1"
    serve_mocap: _Address = "127.0.0.1"
    serve_camera: _Address = "127.0.0.1"
    serve_leader: _Address = "127.0.0.1"

    def parameters_from(self, stock: dict[str, float]) -> dict[str, float]:
        """A multirotor's stand-in takes those that its firmware has, so that a scenario can fly either."""
        return {name: self.parameters.get(name, value) for name, value in stock.items()}

    def start_yaw(self, rng: Generator) -> float:
        drawn = rng.uniform(-math.pi, math.pi)
        return drawn if self.heading_deg is None else math.radians(self.heading_deg)

    @model_validator(mode="before")
    @classmethod
    def _other_defaults(cls, tables: Any) -> Any:
        """They are written into the tables, so that a copy or a recording keeps them."""
        if not isinstance(tables, dict):
            return tables
        if tables.get("conditions") == "field":
            tables = with_defaults(tables, FIELD)
        if tables.get("ground") is not None:
            tables = {"home_deg": None} | with_defaults(tables, {"camera": {"glints_per_frame": 0.0}})
        return tables

    @model_validator(mode="after")
    def _one_ground(self) -> Self:
        if self.ground is not None and self.floor is not None:
            raise ValueError(f"ground ({self.ground}) and floor would both lie under it. Remove one")
        return self

    @model_validator(mode="after")
    def _known_parameters(self) -> Self:
        known = PARAMETERS | PLANE_PARAMETERS | PX4_PARAMETERS
        if unknown := self.parameters.keys() - known.keys():
            raise ValueError(f"parameters has {min(unknown)}, but the simulator has only {', '.join(known)}")
        return self

    def check_firmware(self, *, plane: bool) -> None:
        """Raise `InputError` for a mode or a parameter that belongs to the other kind of aircraft."""
        known = {*PLANE_MODES, *PLANE_PARAMETERS} if plane else {*MODES, *PARAMETERS, *PX4_PARAMETERS}
        if foreign := {*self.parameters, *(f.mode for f in self.faults if f.names_a_mode)} - known:
            raise InputError(
                f"sim: the simulated {'plane' if plane else 'multirotor'} has no {min(foreign)}."
            )
