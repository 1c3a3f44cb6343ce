import math

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from estimation.frames import quaternion_from_euler, rotation_matrix, slerp
from estimation.geodesy import LocalFrame

angles = st.tuples(*[st.floats(-3, 3)] * 3)


@given(angles)
def test_euler_angles_turn_as_scipy_does(roll_pitch_yaw):
    expected = Rotation.from_euler("ZYX", roll_pitch_yaw[::-1]).as_matrix()
    np.testing.assert_allclose(rotation_matrix(quaternion_from_euler(*roll_pitch_yaw)), expected, atol=1e-12)


@given(angles, angles, st.floats(0, 1))
def test_slerp_agrees_with_scipy(first, second, share):
    ends = quaternion_from_euler(*first), quaternion_from_euler(*second)
    expected = Slerp([0, 1], Rotation.from_quat(ends, scalar_first=True))(share).as_matrix()
    np.testing.assert_allclose(rotation_matrix(slerp(*ends, share)), expected, atol=1e-5)


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(-2000, 2000), st.floats(-2000, 2000))
def test_local_frame_round_trips_and_stays_near_wgs84(lat, lon, north, east):
    frame = LocalFrame(lat, lon)
    place = frame.to_geodetic(north, east)
    assert frame.to_local(*place) == pytest.approx((north, east), abs=1e-6)
    true = pymap3d.geodetic2ned(*place, 0, lat, lon, 0)[:2]
    assert math.dist(true, (north, east)) <= 0.008 * math.hypot(north, east) + 1e-6


def test_local_frame_spans_the_date_line():
    assert LocalFrame(0, 179.9999).to_local(0, -179.9999)[1] == pytest.approx(22.26, abs=0.01)
