"""The message types that we use, and their encoding: little-endian CDR, as every ROS 2 release writes it."""

import re
import struct
from collections.abc import Iterator
from functools import cache
from typing import Any

_HEADER = b"\x00\x01\x00\x00"  # alignment counts from its end
_NUMBERS = {
    "bool": "?",
    "int8": "b",
    "uint8": "B",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}
_STAMPED = "std_msgs/Header header, "
_TYPES = {
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "geometry_msgs/Point": "float64 x, float64 y, float64 z",
    "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
    "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "geometry_msgs/Pose": "geometry_msgs/Point position, geometry_msgs/Quaternion orientation",
    "geometry_msgs/PoseStamped": _STAMPED + "geometry_msgs/Pose pose",
    "geometry_msgs/PoseWithCovariance": "geometry_msgs/Pose pose, float64[36] covariance",
    "geometry_msgs/Twist": "geometry_msgs/Vector3 linear, geometry_msgs/Vector3 angular",
    "geometry_msgs/TwistWithCovariance": "geometry_msgs/Twist twist, float64[36] covariance",
    "geometry_msgs/Transform": "geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation",
    "geometry_msgs/TransformStamped": _STAMPED + "string child_frame_id, geometry_msgs/Transform transform",
    "nav_msgs/Odometry": _STAMPED
    + "string child_frame_id, geometry_msgs/PoseWithCovariance pose, geometry_msgs/TwistWithCovariance twist",
    "sensor_msgs/NavSatStatus": "int8 status, uint16 service",
    "sensor_msgs/NavSatFix": _STAMPED
    + "sensor_msgs/NavSatStatus status, float64 latitude, float64 longitude, float64 altitude, "
    "float64[9] position_covariance, uint8 position_covariance_type",
    "sensor_msgs/BatteryState": _STAMPED
    + "float32 voltage, float32 temperature, float32 current, float32 charge, float32 capacity, "
    "float32 design_capacity, float32 percentage, uint8 power_supply_status, uint8 power_supply_health, "
    "uint8 power_supply_technology, bool present, float32[] cell_voltage, float32[] cell_temperature, "
    "string location, string serial_number",
    "sensor_msgs/CompressedImage": _STAMPED + "string format, uint8[] data",
    "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}


def encode(kind: str, values: tuple[Any, ...]) -> bytes:
    """`values` are the fields in order, and so is each nested message."""
    body = bytearray()
    _write(body, kind, values)
    return _HEADER + body


def definition(kind: str) -> str:
    """With those it depends on, as a bag stores them."""

    def lines(name: str) -> str:
        return _TYPES[name].replace(", ", "\n") + "\n"

    return lines(kind) + "".join(f"{'=' * 80}\nMSG: {n}\n{lines(n)}" for n in dict.fromkeys(_nested(kind)))


def decode_twist(data: bytes) -> tuple[float, ...] | None:
    """The linear and angular parts of a Twist or a TwistStamped, in either byte order."""
    if data[:2] not in (b"\x00\x00", b"\x00\x01"):
        return None
    order, body, start = "><"[data[1]], data[len(_HEADER) :], 0
    if len(body) > 48:  # a stamp, then a string, then padding
        start = (12 + struct.unpack_from(f"{order}I", body, 8)[0] + 7) // 8 * 8
    return struct.unpack_from(f"{order}6d", body, start) if len(body) == start + 48 else None


@cache
def _fields(kind: str) -> list[tuple[str, str | None]]:
    """Each one's type, and what stands in its brackets if it has any."""
    return [(match[1], match[2]) for match in re.finditer(r"([\w/]+)(?:\[(\d*)\])? \w+", _TYPES[kind])]


def _nested(kind: str) -> Iterator[str]:
    for field, _ in _fields(kind):
        if field in _TYPES:
            yield from (field, *_nested(field))


def _write(body: bytearray, kind: str, values: tuple[Any, ...]) -> None:
    for (field, length), value in zip(_fields(kind), values, strict=True):
        if field == "string":
            field, length, value = "uint8", "", value.encode() + b"\0"
        items = (value,) if length is None else value
        if length == "":
            _write_numbers(body, "I", (len(items),))
        if field in _NUMBERS:
            _write_numbers(body, _NUMBERS[field], items)
        else:
            for item in items:
                _write(body, field, item)


def _write_numbers(body: bytearray, code: str, numbers: Any) -> None:
    if isinstance(numbers, bytes):
        body += numbers
    elif len(numbers):
        body += bytes(-len(body) % struct.calcsize(code)) + struct.pack(f"<{len(numbers)}{code}", *numbers)
