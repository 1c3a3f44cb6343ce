"""Our CDR against the `rosbags` library's, and our frames against SciPy's."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from drivers.ros2.messages import Translator, read_twist
from tests.support.ros import LENS, UNIX_S, translated

ROS = get_typestore(Stores.ROS2_JAZZY)


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def turn(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w])


@pytest.mark.parametrize("name", ["a" * length for length in range(1, 9)])
def test_the_bytes_are_those_that_rosbags_writes_at_every_alignment(name):
    for message in translated(name):
        assert (
            bytes(ROS.serialize_cdr(ROS.deserialize_cdr(message.cdr, message.type), message.type))
            == message.cdr
        )


@pytest.mark.parametrize("release", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_the_definitions_are_the_standard_ones(release):
    standard = get_typestore(release).fielddefs
    for message in translated():
        for name, (_, fields) in get_types_from_msg(message.definition, message.type).items():
            assert fields == standard[name][1]


def test_everything_is_in_enu_and_flu():
    seen = {message.topic: ROS.deserialize_cdr(message.cdr, message.type) for message in translated()}
    pose, odometry = seen["alpha/pose"], seen["alpha/odom"]
    assert (pose.header.stamp.sec, pose.header.stamp.nanosec) == (UNIX_S + 1, pytest.approx(25e7, abs=300))
    assert xyz(pose.pose.position) == xyz(odometry.pose.pose.position) == [4, 3, 20]
    enu_from_flu = turn(pose.pose.orientation)
    assert enu_from_flu.apply([1, 0, 0]) == pytest.approx([math.sqrt(0.75), 0, 0.5])
    assert enu_from_flu.apply([0, 1, 0]) == pytest.approx([0, 1, 0])
    assert xyz(odometry.twist.twist.linear) == pytest.approx([0, -1, 0])  # south is to its right
    assert xyz(odometry.twist.twist.angular) == [0.1, -0.2, -0.3]

    body, camera = seen["tf"].transforms
    assert (body.header.frame_id, body.child_frame_id) == ("alpha/odom", camera.header.frame_id)
    assert camera.child_frame_id == seen["alpha/camera/image/compressed"].header.frame_id
    assert xyz(camera.transform.translation) == [0.1, -0.2, -0.3]
    looks, picture_down = turn(camera.transform.rotation).apply([[0, 0, 1], [0, 1, 0]])
    assert looks == pytest.approx([0, 0, -1]) and picture_down == pytest.approx([-1, 0, 0])

    assert (seen["alpha/gps/fix"].latitude, seen["alpha/gps/fix"].altitude) == (63.4, 52.0)
    assert math.isnan(seen["alpha/battery"].voltage) and seen["alpha/battery"].percentage == 0.5
    assert seen["alpha/camera/image/compressed"].data.tobytes() == b"\xff\xd8jpeg"


@pytest.mark.parametrize(
    ("count", "fisheye", "model", "d"),
    [
        (4, False, "plumb_bob", [1, 2, 3, 4, 0]),
        (5, False, "plumb_bob", [1, 2, 3, 4, 5]),
        (8, False, "rational_polynomial", [1, 2, 3, 4, 5, 6, 7, 8]),
        (4, True, "equidistant", [1, 2, 3, 4]),
    ],
)
def test_camera_info_names_the_lens_as_ros_does(count, fisheye, model, d):
    lens = replace(LENS, distortion=np.arange(1.0, count + 1), fisheye=fisheye)
    message = Translator("alpha", None).camera_info(UNIX_S, 640, 480, lens)
    info = ROS.deserialize_cdr(message.cdr, message.type)
    assert (info.width, info.height, info.distortion_model, info.d.tolist()) == (640, 480, model, d)
    assert info.k.tolist() == [500, 0, 320, 0, 510, 240, 0, 0, 1] and (info.r == np.eye(3).ravel()).all()
    assert info.p.tolist() == [500, 0, 320, 0, 0, 510, 240, 0, 0, 0, 1, 0]


def twist_bytes(linear, turn_left=0.0, frame=None, little_endian=True, unix_s=0.0):
    vector, kind = ROS.types["geometry_msgs/msg/Vector3"], "geometry_msgs/msg/Twist"
    message = ROS.types[kind](vector(*linear), vector(0.0, 0.0, turn_left))
    if frame is not None:
        stamp = ROS.types["builtin_interfaces/msg/Time"](*divmod(round(unix_s * 1e9), 10**9))
        header = ROS.types["std_msgs/msg/Header"](stamp, frame)
        kind += "Stamped"
        message = ROS.types[kind](header, message)
    return bytes(ROS.serialize_cdr(message, kind, little_endian=little_endian))


@given(st.none() | st.text("abc", max_size=20).map("{}/base_link".format), st.booleans())
def test_a_twist_is_read_stamped_or_not_in_either_byte_order(frame, little_endian):
    velocity = read_twist(twist_bytes((1.0, 2.0, 3.0), 0.5, frame, little_endian), 7.0)
    assert (velocity.t, velocity.velocity_frd, velocity.yaw_rate) == (7.0, (1, -2, -3), -0.5)


@given(st.sampled_from([None, "base_link"]), st.integers(0, 51), st.binary(min_size=1, max_size=3))
def test_a_twist_that_is_cut_short_or_runs_on_is_refused(frame, length, more):
    whole = twist_bytes(np.ones(3), frame=frame)
    assert read_twist(whole[:length], 0.0) is None and read_twist(whole + more, 0.0) is None


@pytest.mark.parametrize("frame", ["map", "alpha/odom"])
def test_a_twist_in_the_worlds_frame_is_not_taken_for_one_along_the_nose(frame):
    assert read_twist(twist_bytes(np.ones(3), frame=frame), 0.0) is None
