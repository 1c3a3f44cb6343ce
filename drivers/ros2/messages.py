"""Between our measurements and ROS 2's messages. ROS's world is ENU and its body FLU (REP 103)."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from drivers.ros2 import _cdr, _types
from drivers.ros2._twist import read_twist
from estimation.frames import Array, Quaternion, Vec3, quaternion_from_matrix, rotation_matrix
from estimation.history import PoseHistory
from estimation.state import Attitude, Battery, GlobalPosition, Position, Stamped

__all__ = ["RosMessage", "Translator", "read_twist"]

_ENU_FROM_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_FLU_FROM_FRD = np.diag([1.0, -1.0, -1.0])  # each of these is its own inverse
_NO_COVARIANCE = (0.0,) * 36
_GPS_FIX = 0, 1  # a fix with no augmentation, by GPS
_ATTITUDE_WITHIN_S = 0.25
_KINDS = {
    "pose": "geometry_msgs/PoseStamped",
    "odom": "nav_msgs/Odometry",
    "tf": "tf2_msgs/TFMessage",
    "battery": "sensor_msgs/BatteryState",
    "gps/fix": "sensor_msgs/NavSatFix",
    "camera/image/compressed": "sensor_msgs/CompressedImage",
    "camera/camera_info": "sensor_msgs/CameraInfo",
}


class _Lens(Protocol):
    """In OpenCV's conventions, which are ROS's."""

    @property
    def matrix(self) -> Array: ...
    @property
    def distortion(self) -> Array: ...
    @property
    def fisheye(self) -> bool: ...


@dataclass(frozen=True, slots=True)
class RosMessage:
    topic: str  # with no leading slash it is also the key that Zenoh's ROS 2 bridge uses
    kind: str
    unix_ns: int
    cdr: bytes

    @property
    def type(self) -> str:
        return _types.ros_name(self.kind)

    @property
    def definition(self) -> str:
        return _types.definition(self.kind)


class Translator:
    """For one aircraft, whose `name` is its topics' namespace and its frames' prefix.

    `camera` is where a fixed one sits, and its `body_from_camera`.
    """

    def __init__(self, name: str, camera: tuple[Vec3, Array] | None) -> None:
        self._name, self._history = name, PoseHistory(span_s=2.0)
        self._rates_frd: Vec3 = (0.0, 0.0, 0.0)
        self._camera = camera and (_FLU_FROM_FRD @ camera[0], _xyzw(_FLU_FROM_FRD @ camera[1]))

    def topics(self, *, pictures: bool) -> list[tuple[str, str]]:
        """Each that it writes, and its kind."""
        names = (name for name in _KINDS if pictures or not name.startswith("camera/"))
        return [(self._topic(name), _KINDS[name]) for name in names]

    def translate(self, message: Stamped, unix_minus_t_s: float) -> list[RosMessage]:
        """An attitude gives nothing until a position follows it."""
        unix_ns = _nanoseconds(message.t + unix_minus_t_s)
        match message:
            case Attitude():
                self._history.add(message)
                self._rates_frd = message.rates_frd
            case Position() if attitude := self._history.attitude_at(message.t, within_s=_ATTITUDE_WITHIN_S):
                return self._motion(unix_ns, message, attitude)
            case GlobalPosition(lat_deg=lat, lon_deg=lon, alt_amsl_m=altitude):
                fix = self._header(unix_ns, "base_link"), _GPS_FIX, lat, lon, altitude, (0.0,) * 9, 0
                return [self._message("gps/fix", unix_ns, fix)]
            case Battery(voltage_v=volts, remaining=share):
                levels = (math.nan if level is None else level for level in (volts, *[None] * 5, share))
                state = self._header(unix_ns, "base_link"), *levels, 0, 0, 0, True, (), (), "", ""
                return [self._message("battery", unix_ns, state)]
        return []

    def image(self, unix_s: float, jpeg: bytes) -> RosMessage:
        unix_ns = _nanoseconds(unix_s)
        picture = self._header(unix_ns, "camera_optical"), "bgr8; jpeg compressed bgr8", jpeg
        return self._message("camera/image/compressed", unix_ns, picture)

    def camera_info(self, unix_s: float, width: int, height: int, lens: _Lens | None) -> RosMessage:
        """For the picture of that time and size. With no lens it is zeros, which means uncalibrated."""
        unix_ns = _nanoseconds(unix_s)
        model, d = ("", []) if lens is None else _distortion(lens)
        k, r = (np.zeros((3, 3)),) * 2 if lens is None else (lens.matrix, np.eye(3))
        matrices = k.ravel(), r.ravel(), np.column_stack([k, np.zeros(3)]).ravel()
        whole_picture = 0, 0, (0, 0, 0, 0, False)  # no binning, and no region of interest
        info = self._header(unix_ns, "camera_optical"), height, width, model, d, *matrices, *whole_picture
        return self._message("camera/camera_info", unix_ns, info)

    def _motion(self, unix_ns: int, position: Position, attitude: Quaternion) -> list[RosMessage]:
        """Odometry's twist is in the body's frame."""
        ned_from_frd, header = rotation_matrix(attitude), self._header(unix_ns, "odom")
        pose = _ENU_FROM_NED @ position.position_ned, _xyzw(_ENU_FROM_NED @ ned_from_frd @ _FLU_FROM_FRD)
        twist = _FLU_FROM_FRD @ ned_from_frd.T @ position.velocity_ned, _FLU_FROM_FRD @ self._rates_frd
        body = f"{self._name}/base_link"
        odometry = header, body, (pose, _NO_COVARIANCE), (twist, _NO_COVARIANCE)
        transforms = [(header, body, pose)]
        if self._camera is not None:
            transforms += [(self._header(unix_ns, "base_link"), f"{self._name}/camera_optical", self._camera)]
        return [
            self._message("pose", unix_ns, (header, pose)),
            self._message("odom", unix_ns, odometry),
            self._message("tf", unix_ns, (transforms,)),
        ]

    def _header(self, unix_ns: int, frame: str) -> tuple[tuple[int, int], str]:
        return divmod(unix_ns, 10**9), f"{self._name}/{frame}"

    def _topic(self, name: str) -> str:
        return name if name == "tf" else f"{self._name}/{name}"

    def _message(self, name: str, unix_ns: int, fields: tuple[Any, ...]) -> RosMessage:
        return RosMessage(self._topic(name), _KINDS[name], unix_ns, _cdr.encode(_KINDS[name], fields))


def _distortion(lens: _Lens) -> tuple[str, list[float]]:
    """OpenCV may leave out plumb_bob's fifth coefficient, and ROS may not."""
    d = lens.distortion.ravel().tolist()
    if lens.fisheye:
        return "equidistant", d
    return ("rational_polynomial", d) if len(d) > 5 else ("plumb_bob", d + [0.0] * (5 - len(d)))


def _xyzw(rotation: Array) -> tuple[float, float, float, float]:
    w, x, y, z = quaternion_from_matrix(rotation)
    return x, y, z, w


def _nanoseconds(unix_s: float) -> int:
    """ROS counts seconds in 31 bits."""
    return round(unix_s * 1e9) if 0 < unix_s < 2**31 - 1 else 0
