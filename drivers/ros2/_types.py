"""The message types that we use, and the names and hashes by which ROS 2 knows them."""

import hashlib
import json
import re
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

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
    "geometry_msgs/TwistStamped": _STAMPED + "geometry_msgs/Twist twist",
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
    "sensor_msgs/RegionOfInterest": "uint32 x_offset, uint32 y_offset, uint32 height, uint32 width, "
    "bool do_rectify",
    "sensor_msgs/CameraInfo": _STAMPED
    + "uint32 height, uint32 width, string distortion_model, float64[] d, float64[9] k, float64[9] r, "
    "float64[12] p, uint32 binning_x, uint32 binning_y, sensor_msgs/RegionOfInterest roi",
    "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}

# The numbers of type_description_interfaces/FieldType.
_TYPE_IDS = {
    "int8": 2,
    "uint8": 3,
    "uint16": 5,
    "int32": 6,
    "uint32": 7,
    "float32": 10,
    "float64": 11,
    "bool": 15,
    "string": 17,
}
_NESTED_ID, _ARRAY_OFFSET, _SEQUENCE_OFFSET = 1, 48, 144


class Field(NamedTuple):
    kind: str
    length: str | None  # what stands in its brackets, if it has any
    name: str


@cache
def fields(kind: str) -> list[Field]:
    return [Field(*match.groups()) for match in re.finditer(r"([\w/]+)(?:\[(\d*)\])? (\w+)", _TYPES[kind])]


def ros_name(kind: str) -> str:
    return kind.replace("/", "/msg/")


def dds_name(kind: str) -> str:
    return kind.replace("/", "::msg::dds_::") + "_"


def definition(kind: str) -> str:
    """With those it depends on, as a bag stores them."""

    def lines(name: str) -> str:
        return _TYPES[name].replace(", ", "\n") + "\n"

    return lines(kind) + "".join(f"{'=' * 80}\nMSG: {n}\n{lines(n)}" for n in dict.fromkeys(_nested(kind)))


@cache
def type_hash(kind: str) -> str:
    """REP 2016's. It is taken over the JSON's text, so the order of the keys matters."""
    whole = {
        "type_description": _described(kind),
        "referenced_type_descriptions": [_described(name) for name in sorted(set(_nested(kind)))],
    }
    return "RIHS01_" + hashlib.sha256(json.dumps(whole).encode()).hexdigest()


def _nested(kind: str) -> Iterator[str]:
    for field in fields(kind):
        if field.kind in _TYPES:
            yield from (field.kind, *_nested(field.kind))


def _described(kind: str) -> dict[str, Any]:
    def type_of(field: Field) -> dict[str, Any]:
        offset = {None: 0, "": _SEQUENCE_OFFSET}.get(field.length, _ARRAY_OFFSET)
        return {
            "type_id": _TYPE_IDS.get(field.kind, _NESTED_ID) + offset,
            "capacity": int(field.length or 0),
            "string_capacity": 0,
            "nested_type_name": ros_name(field.kind) if field.kind in _TYPES else "",
        }

    listed = [{"name": field.name, "type": type_of(field)} for field in fields(kind)]
    return {"type_name": ros_name(kind), "fields": listed}
