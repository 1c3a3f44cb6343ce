"""First configs, for `flightd init`. A new mission is one entry in `MISSION_TEMPLATES`."""

from dataclasses import dataclass

from estimation.inputs import InputError
from estimation.state import Airframe
from flightd._devices import DRIVERS
from flightd.config._model import default_navigation
from flightd.missions import MISSIONS

CALIBRATION, SCRIPT, PATTERN = "camera.yaml", "mission.py", "leds.toml"


@dataclass(frozen=True)
class VehicleTemplate:
    keys: str  # of [vehicle]
    limits: str  # whole tables
    indoors: bool
    airframes: frozenset[Airframe] = frozenset({Airframe.MULTIROTOR})
    own_cameras: bool = False  # one looks down and one ahead


@dataclass(frozen=True)
class MissionTemplate:
    """The keys of [mission], and any tables after them."""

    outdoors: str
    indoors: str | None = None  # if it differs
    pitch_deg: int = -90  # of the camera
    limits: str | None = None  # instead of the vehicle's


_FIELD = """\
[limits]  # around the launch point
height_m = 40
distance_m = 150
speed_m_s = 6

[failsafe]
battery_low = 0.25  # return
battery_critical = 0.1  # land
"""
_ROOM = """\
[limits]  # around the launch point; keep them inside the room
height_m = 2.5
distance_m = 3.5
speed_m_s = 0.6
climb_m_s = 0.4
descent_m_s = 0.4
acceleration_m_s2 = 0.4

[failsafe]
position_hold_s = 1  # with no position, it lands after this long
position_jump_m = 0.5
"""
_SKY = """\
[limits]  # around the launch point
height_m = 120
distance_m = 500

# [wing]
# model = "wing.json"  # from `flightd identify`; without it, the regulator is for the simulator's trainer
"""
_CIRCLE = "radius_m = 100  # CHANGE\nheight_m = 60\nairspeed_m_s = 16  # CHANGE\nduration_s = 120\n"
_MOCAP = """\
[mocap]
driver = "natnet"
url = "192.168.2.10"  # CHANGE: the computer that runs Motive
body = "drone"  # CHANGE: the rigid body, made with its nose along x
up_axis = "y"  # CHANGE: as in Motive's streaming pane
"""
_SOURCES = """\
source = "/dev/video0"  # CHANGE: docs/cameras.md lists the sources. Turn a webcam's autofocus off
# For a Raspberry Pi camera, use this instead. It fixes the focus, or the calibration would move with it.
# --lens-position is 1 / the distance in metres, so 0 is infinity.
# source = "exec:rpicam-vid --timeout 0 --nopreview --codec mjpeg --width 1280 --height 720 --framerate 15 \
--autofocus-mode manual --lens-position 0 --flush --output -\""""
_ORANGE = """
[blobs]  # CHANGE: this is orange. `flightd detect blobs --learn` takes a colour from a picture
hue_deg = [5, 40]
saturation = [0.6, 1]
value = [0.5, 1]
"""
_FLEET = """
[fleet]
name = "alpha"  # CHANGE
"""
_PEERS = """\
aircraft = ["alpha", "bravo"]  # CHANGE: the same list on each
listen = ["tcp/0.0.0.0:7447"]  # docs/fleet.md shows how to keep others out with TLS
connect = ["tcp/bravo.local:7447"]  # CHANGE: every other aircraft
"""
_SHORT_RUN_ON = "parameters = { GUID_TIMEOUT = 1 }  # if flightd falls silent, it brakes after 1 s, not 3\n"
_ROS = """\
mode = "client"
connect = ["tcp/127.0.0.1:7447"]  # CHANGE: where rmw_zenohd or zenoh-bridge-ros2dds listens
ros = { rate_hz = 10, image_hz = 2 }
"""
_PAD = """
[pad]  # print it with `flightd pad`
size_m = 0.6
"""

VEHICLE_TEMPLATES = {
    "mavlink": VehicleTemplate(
        """\
url = "/dev/serial0"  # CHANGE: or /dev/ttyACM0, tcp:HOST:PORT, udpin:HOST:PORT
baud = 921600  # CHANGE: the port's SERIALn_BAUD; its SERIALn_PROTOCOL must be 2
""",
        _FIELD,
        indoors=False,
        airframes=frozenset({Airframe.MULTIROTOR, Airframe.FIXED_WING}),
    ),
    "ardrone": VehicleTemplate(
        'url = "192.168.1.1"  # on the drone\'s own Wi-Fi\n', _ROOM, indoors=True, own_cameras=True
    ),
    "mikrokopter": VehicleTemplate(
        """\
url = "/dev/ttyUSB0"  # CHANGE
baud = 57600
gas_channel = 1  # CHANGE: as on the transmitter
switch_channel = 5  # CHANGE: the one that ExternalControl is bound to. The pilot takes off, then hands over
""",
        _ROOM + "battery_low_v = 14.0  # CHANGE: these suit four cells; it reports only its voltage\n"
        "battery_critical_v = 13.4\n",
        indoors=True,
    ),
}
MISSION_TEMPLATES = {
    "survey": MissionTemplate(
        """\
area_m = [[10, -20], [60, -20], [60, 20], [10, 20]]  # CHANGE: [north, east] of the launch point
height_m = 20
speed_m_s = 4
""",
        """\
area_m = [[0, -1], [2, -1], [2, 1], [0, 1]]  # CHANGE: [north, east] of the launch point
height_m = 1
speed_m_s = 0.25

[map]  # where the size classes begin
iceberg_from_m2 = 0.01
solid_ice_from_m2 = 0.05
""",
    ),
    "fleet_survey": MissionTemplate(
        """\
area_deg = [[63.4001, 10.4], [63.4008, 10.4], [63.4008, 10.402], [63.4001, 10.402]]  # CHANGE: [lat, lon]
height_m = 20  # of the first aircraft
layer_m = 5
speed_m_s = 4
"""
        + _FLEET
        + _PEERS,
        """\
area_m = [[0, -1], [2, -1], [2, 1], [0, 1]]  # CHANGE: [north, east] in the room
area_from = "origin"
height_m = 0.8  # of the first aircraft
layer_m = 0.7
speed_m_s = 0.25
"""
        + _FLEET
        + _PEERS,
    ),
    "cmd_vel": MissionTemplate(
        "height_m = 2  # of the take-off\n" + _FLEET + _ROS,
        "height_m = 1  # of the take-off\n" + _FLEET + _ROS,
    ),
    "hold": MissionTemplate(
        "height_m = 2  # above the pad\nsearch_height_m = 4\nduration_s = 30\n" + _PAD,
        "height_m = 1.2  # above the pad\nsearch_height_m = 1.8\nduration_s = 30\n" + _PAD,
    ),
    "land": MissionTemplate(
        "search_m = [0, 0]  # CHANGE: the pad, north and east of the launch point\nsearch_height_m = 4\n"
        + _PAD,
        "search_m = [0, 0]  # CHANGE: the pad, north and east of the launch point\nsearch_height_m = 1.8\n"
        + _PAD,
    ),
    "chase": MissionTemplate(
        "subject_m = [24, 0]  # CHANGE: where to look first, north and east\nheight_m = 20\nduration_s = 60\n"
        + _ORANGE,
        """\
subject_m = [2.5, 0]  # CHANGE: where to look first, north and east
height_m = 0.9
min_distance_m = 2
swing_m_s = 0.5
duration_s = 30

[tracker]  # CHANGE: the subject
size_m = 0.25
height_m = 0.15
height_spread_m = 0.05
speed_m_s = 0.6
acceleration_m_s2 = 0.25
"""
        + _ORANGE,
        pitch_deg=-22,
    ),
    "waypoints": MissionTemplate(
        'points_m = [[20, 0, 15], [20, 20, 15]]  # CHANGE: [north, east, height]; or file = "route.plan"\n'
        "speed_m_s = 4\n",
        "points_m = [[1, 0, 1], [1, 1, 1]]  # CHANGE: [north, east, height]\nspeed_m_s = 0.3\n",
    ),
    "teleop": MissionTemplate(
        'height_m = 2  # of the take-off\n\n[gamepad]\ndevice = "/dev/input/js0"\nspeed_m_s = 2\n',
        'height_m = 1  # of the take-off\n\n[gamepad]\ndevice = "/dev/input/js0"\nspeed_m_s = 0.6\n',
    ),
    "python": MissionTemplate(
        f'script = "{SCRIPT}"  # CHANGE: beside this file; docs/python.md shows how to write it\n'
    ),
    "circle": MissionTemplate(_CIRCLE, limits=_SKY),
    "formation": MissionTemplate(
        _CIRCLE
        + f"""
[leader]
url = "udpin:0.0.0.0:14555"  # CHANGE: where the leader's vehicle.forward sends to
pattern = "{PATTERN}"  # beside this file: the places of its LEDs, as in docs/formation.md
""",
        pitch_deg=0,
        limits=_SKY,
    ),
}


def config_text(driver: str, kind: str) -> str:
    """A commented config. Raises `InputError` for a pairing that cannot work."""
    for flag, name, table in (
        ("--vehicle", driver, VEHICLE_TEMPLATES),
        ("--mission", kind, MISSION_TEMPLATES),
    ):
        if name not in table:
            raise InputError(f"{flag}: there is no template for {name!r}. Choose from {', '.join(table)}.")
    vehicle, template, mission = VEHICLE_TEMPLATES[driver], MISSION_TEMPLATES[kind], MISSIONS[kind]
    if mission.airframe not in vehicle.airframes:
        raise InputError(f"--mission: {kind} needs a {mission.airframe} aircraft, and {driver} flies none.")

    forward = template.pitch_deg > -60
    parts = [
        f"# {kind} by {driver}. Set each line marked CHANGE, then run `flightd doctor`.\n"
        "# docs/configuration.md lists every key.\n",
        f'[vehicle]\ndriver = "{driver}"\n{vehicle.keys}'
        + (f'camera = "{"front" if forward else "bottom"}"\n' if vehicle.own_cameras else "")
        + _SHORT_RUN_ON * (driver == "mavlink" and mission.airframe is Airframe.MULTIROTOR),
    ]
    if DRIVERS[driver].steered and default_navigation(driver, mission) == "mocap":
        parts.append(_MOCAP)
    if mission.sees is not None:
        parts.append(_camera(vehicle, 0 if forward and vehicle.own_cameras else template.pitch_deg))
    parts.append(
        f'[mission]\nkind = "{kind}"\nstart = "operator"  # nothing moves until you say so\n'
        + ((vehicle.indoors and template.indoors) or template.outdoors)
    )
    return "\n".join([*parts, template.limits or vehicle.limits])


def _camera(vehicle: VehicleTemplate, pitch_deg: int) -> str:
    return f"""\
[camera]
{'source = "vehicle"' if vehicle.own_cameras else _SOURCES}
calibration = "{CALIBRATION}"  # beside this file; `flightd calibrate camera` makes it
latency_s = 0.1  # CHANGE: `flightd calibrate latency` measures it

[camera.mount]
pitch_deg = {pitch_deg}  # 0 looks ahead; -90 looks down, with the top of the picture towards the nose
"""
