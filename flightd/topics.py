"""The table of topics, and the messages that only the daemon makes."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from estimation.frames import Vec2, Vec3
from estimation.navigation import Estimate
from estimation.pad_track import PadState
from estimation.setpoints import (
    BodyVelocity,
    GimbalTarget,
    LandingTarget,
    PositionTarget,
    ThrustTarget,
    TiltTarget,
    VelocityTarget,
)
from estimation.sightings import PadSighting
from estimation.state import (
    Accuracy,
    Attitude,
    Battery,
    Beacon,
    Frame,
    GamepadState,
    GimbalAttitude,
    GlobalPosition,
    GpsFix,
    Home,
    LinkBytes,
    LinkHealth,
    Odometry,
    Origin,
    Pose,
    Position,
    Setup,
    Stamped,
    VehicleStatus,
    VehicleText,
)
from estimation.subject import SubjectState
from estimation.tracks import Track
from estimation.wings import AirData, LeaderPose, LeaderReport, WingEstimate, WingTarget
from flightd.bus import Topic
from vision.blobs import Blob, BlobSettings


class State(StrEnum):
    STANDBY = "standby"  # commands nothing
    LAUNCH = "launch"
    MISSION = "mission"
    GUIDED_LANDING = "guided landing"  # the autopilot lands where the mission says, until it is called off
    HOLD = "hold"
    GAMEPAD = "gamepad"
    RETURN = "return"
    LAND = "land"
    RELEASED = "released"  # commands nothing
    FINISHED = "finished"


@dataclass(frozen=True, slots=True)
class SupervisorStatus(Stamped):
    state: State
    waiting_for: str | None  # why the flight has not begun
    ready: bool = False  # for the operator to begin it


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    WAIT = "wait"  # it keeps the aircraft on the ground, and may pass by itself
    FAIL = "FAIL"  # it keeps the aircraft on the ground until a person mends it


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    subject: str
    text: str  # what was found and, unless all is well, how to mend it


@dataclass(frozen=True, slots=True)
class Preflight(Stamped):
    """The checks before a flight, whenever a verdict changes."""

    findings: tuple[Finding, ...]


@dataclass(frozen=True, slots=True)
class Launch(Stamped):
    """The flight begins, and its heights and zones are measured from here."""

    position_ned: Vec3


@dataclass(frozen=True, slots=True)
class MissionChoice(Stamped):
    table: str  # the new `[mission]`, as JSON


@dataclass(frozen=True, slots=True)
class Colour(Stamped):
    """It replaces `[blobs]` from now on."""

    blobs: BlobSettings


@dataclass(frozen=True, slots=True)
class Pick(Stamped):
    """The operator points at the subject, in the frame taken at `t`."""

    __pydantic_config__ = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    pixel: Vec2
    box: tuple[float, float, float, float] | None = None  # x, y, width and height, if they dragged one
    jpeg: bytes | None = None  # that frame, which is seconds old by now on a slow link


@dataclass(frozen=True, slots=True)
class PickAnswer(Stamped):
    """What came of the pick with the same `t`."""

    taken: bool
    text: str


@dataclass(frozen=True, slots=True)
class Question(Stamped):
    """The mission holds until the operator answers. With no text, it no longer asks."""

    text: str | None


@dataclass(frozen=True, slots=True)
class Image(Stamped):
    """A frame as the detector saw it."""

    sequence: int
    jpeg: bytes


@dataclass(frozen=True, slots=True)
class Event(Stamped):
    name: str
    action: str  # warn, hold, return, gamepad, land or release; "clear" when it ends
    detail: str


@dataclass(frozen=True, slots=True)
class Phase(Stamped):
    """What the mission is doing, in words."""

    text: str


@dataclass(frozen=True, slots=True)
class Route(Stamped):
    """The line being tracked from now on; empty when that ends."""

    points_ned: tuple[Vec3, ...]


@dataclass(frozen=True, slots=True)
class MocapBytes(LinkBytes):
    pass


@dataclass(frozen=True, slots=True)
class MocapHealth(Stamped):
    problem: str | None
    packets: int
    dropped: int


@dataclass(frozen=True, slots=True)
class Detections(Stamped):
    sequence: int
    width: int
    height: int
    blobs: tuple[Blob, ...]


@dataclass(frozen=True, slots=True)
class LookAlikes(Stamped):
    """All that looks like what was picked, round about where it should be."""

    width: int
    height: int
    pick_t: float
    boxes: tuple[tuple[float, float, float, float], ...]  # x, y, width and height
    likeness: tuple[float, ...]  # of each, from 0 to 1
    tints: tuple[tuple[tuple[float, float, float] | None, ...], ...]  # of each one's main colours
    followed: bool  # whether the first is taken for the subject


@dataclass(frozen=True, slots=True)
class GroundFlow(Stamped):
    """Corners of the ground: x / z and y / z in the frame taken at `since`, and then in this one."""

    since: float
    corners: tuple[tuple[float, ...], ...]


@dataclass(frozen=True, slots=True)
class Thumbnail(Stamped):
    """A small grey copy of a frame, to align a map by."""

    __pydantic_config__ = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    sequence: int
    jpeg: bytes


@dataclass(frozen=True, slots=True)
class Looked(Stamped):
    """The detector has finished with a frame."""

    sequence: int
    found: int


@dataclass(frozen=True, slots=True)
class Sight(Stamped):
    """A sound frame has come, and a detector that is too slow to look at every one is at work."""


@dataclass(frozen=True, slots=True)
class Tracks(Stamped):
    tracks: tuple[Track, ...]


@dataclass(frozen=True, slots=True)
class MappedFrame(Stamped):
    """A frame that went into the map."""

    sequence: int


@dataclass(frozen=True, slots=True)
class MapProgress(Stamped):
    objects: int
    coverage: float


@dataclass(frozen=True, slots=True)
class FormationStatus(Stamped):
    phase: str  # one of control.formation.Phase
    reason: str


@dataclass(frozen=True, slots=True)
class Peer(Stamped):
    """Another aircraft, in our local frame. Its height is taken from its own launch point."""

    name: str
    state: State
    lost: bool  # so that the rest is what it last said
    battery: float | None
    position_ned: Vec3 | None = None
    velocity_ned: Vec3 = (0.0, 0.0, 0.0)
    yaw: float = 0.0


@dataclass(frozen=True, slots=True)
class Fleet(Stamped):
    peers: tuple[Peer, ...]  # those that have been heard
    problem: str | None
    refused: int  # messages that were malformed, too many, or not allowed


@dataclass(frozen=True, slots=True)
class PeerMessage(Stamped):
    """One of `fleet.topics` from another aircraft, in that aircraft's frame but on our clock."""

    aircraft: str
    topic: str
    fields: str  # as JSON


_Ring = tuple[Annotated[int, Field(ge=-(10**9), le=10**9)], ...]  # north, east, north, ... in millimetres
Outline = tuple[_Ring, ...]  # the shell, then any holes


@dataclass(frozen=True, slots=True)
class MapPart(Stamped):
    """All that one flight has mapped of a shared survey, in the frame that the fleet shares."""

    survey: str  # a digest of what all must agree on
    aircraft: str
    flight: int  # tells one of an aircraft's flights from another
    version: int
    final: bool
    seen: tuple[Outline, ...]
    whole: tuple[Outline, ...]
    cut: tuple[Outline, ...]
    adjusting: bool = False  # its objects will move once more, after the landing
    labels: tuple[str, ...] = ()  # of `whole` and then `cut`, if a model found them


@dataclass(frozen=True, slots=True)
class MapHeard(Stamped):
    sender: str  # another than its maker, if it is passed on
    part: MapPart


ATTITUDE = Topic("vehicle/attitude", Attitude)
POSITION = Topic("vehicle/position", Position)
GLOBAL_POSITION = Topic("vehicle/global_position", GlobalPosition)
ACCURACY = Topic("vehicle/accuracy", Accuracy)
GPS = Topic("vehicle/gps", GpsFix)
ORIGIN = Topic("vehicle/origin", Origin)
HOME = Topic("vehicle/home", Home)
BATTERY = Topic("vehicle/battery", Battery)
STATUS = Topic("vehicle/status", VehicleStatus)
SETUP = Topic("vehicle/setup", Setup)
TEXT = Topic("vehicle/text", VehicleText)
LINK = Topic("vehicle/link", LinkHealth)
LINK_BYTES = Topic("vehicle/bytes", LinkBytes)
GIMBAL = Topic("vehicle/gimbal", GimbalAttitude)
BEACON = Topic("vehicle/beacon", Beacon)
ODOMETRY = Topic("vehicle/odometry", Odometry)
AIR_DATA = Topic("vehicle/air_data", AirData)
TILT = Topic("vehicle/tilt_target", TiltTarget)
THRUST = Topic("vehicle/thrust_target", ThrustTarget)

MOCAP_POSE = Topic("mocap/pose", Pose)
MOCAP = Topic("mocap/link", MocapHealth)
MOCAP_BYTES = Topic("mocap/bytes", MocapBytes)
ESTIMATE = Topic("navigation/estimate", Estimate)
LEADER = Topic("leader/report", LeaderReport)

FRAME = Topic("camera/frame", Frame)
IMAGE = Topic("camera/image", Image)
SIGHT = Topic("camera/sight", Sight)
DETECTIONS = Topic("vision/blobs", Detections)
LOOK_ALIKES = Topic("vision/look_alikes", LookAlikes)
GROUND_FLOW = Topic("vision/ground_flow", GroundFlow)
THUMBNAIL = Topic("vision/thumbnail", Thumbnail)
PAD = Topic("vision/pad", PadSighting)
LEADER_POSE = Topic("vision/leader", LeaderPose)
LOOKED = Topic("vision/looked", Looked)
GAMEPAD = Topic("gamepad/state", GamepadState)

MISSION_CHOICE = Topic("operator/mission", MissionChoice)
COLOUR = Topic("operator/colour", Colour)
PICK = Topic("operator/pick", Pick)

MAPPED_FRAME = Topic("map/frame", MappedFrame)
MAP_PROGRESS = Topic("map/progress", MapProgress)

PHASE = Topic("mission/phase", Phase)
PICK_ANSWER = Topic("mission/pick_answer", PickAnswer)
QUESTION = Topic("mission/question", Question)
ROUTE = Topic("mission/route", Route)
PAD_STATE = Topic("mission/pad", PadState)
TRACKS = Topic("mission/tracks", Tracks)
SUBJECT = Topic("mission/subject", SubjectState)
WING_ESTIMATE = Topic("mission/wing_estimate", WingEstimate)
FORMATION = Topic("mission/formation", FormationStatus)
ASKED_WING = Topic("mission/wing_target", WingTarget)
ASKED_POSITION = Topic("mission/position_target", PositionTarget)
ASKED_VELOCITY = Topic("mission/velocity_target", VelocityTarget)

FLEET = Topic("fleet/peers", Fleet)
PEER_MESSAGE = Topic("fleet/message", PeerMessage)
MAP_SENT = Topic("fleet/map_sent", MapPart)
MAP_HEARD = Topic("fleet/map_heard", MapHeard)
CMD_VEL = Topic("fleet/cmd_vel", BodyVelocity)

SUPERVISOR = Topic("supervisor/status", SupervisorStatus)
PREFLIGHT = Topic("supervisor/preflight", Preflight)
LAUNCH = Topic("supervisor/launch", Launch)
EVENT = Topic("supervisor/event", Event)
SENT_POSITION = Topic("supervisor/position_target", PositionTarget)
SENT_VELOCITY = Topic("supervisor/velocity_target", VelocityTarget)
SENT_WING = Topic("supervisor/wing_target", WingTarget)
SENT_LANDING = Topic("supervisor/landing_target", LandingTarget)
SENT_GIMBAL = Topic("supervisor/gimbal_target", GimbalTarget)

ALL: tuple[Topic[Any], ...] = tuple(value for value in list(globals().values()) if isinstance(value, Topic))
BY_NAME = {topic.name: topic for topic in ALL}
FROM_VEHICLE = tuple(topic for topic in ALL if topic.name.startswith(("vehicle/", "mocap/", "navigation/")))
