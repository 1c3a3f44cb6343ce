import math

import numpy as np
import pytest
from shapely import LineString, Point

from control.limits import Limits, is_finite
from control.path import PathFollower
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Position

CORNERS = [(0, 0, -10), (40, 0, -10), (40, 0, -10), (40, 12, -10), (0, 12, -10), (30, -20, -10)]


def fly(start):
    """An aircraft whose velocity follows its target with a lag."""
    follower, position, velocity = PathFollower(CORNERS, 5.0, 2.0, 0.7), np.array(start, float), np.zeros(3)
    track = []
    while target := follower.step(0.05 * len(track), Position(0.0, tuple(position), tuple(velocity))):
        assert math.hypot(*target.velocity_ned) <= 5.0 + 1e-9 and len(track) < 2000
        velocity += (target.velocity_ned - velocity) * 0.05 / 0.7
        position += velocity * 0.05
        track.append(position.copy())
    return np.array(track)


def test_it_keeps_to_the_legs_and_stops_at_the_end():
    track = fly(CORNERS[0])
    assert max(LineString(CORNERS).distance(Point(point)) for point in track) < 1.0
    assert all(LineString(track).distance(Point(corner)) < 2.0 for corner in CORNERS)
    assert math.dist(track[-1], CORNERS[-1]) < 1.1


def test_from_far_off_it_regains_the_line_before_flying_along_it():
    track = fly((5, -30, -4))
    assert track[np.argmax(track[:, 1] > -2), 0] < 16


def test_a_path_of_no_length_is_done_at_once():
    assert PathFollower([(1, 1, 1)] * 2, 5.0, 2.0, 0.7).step(0, Position(0, (1, 1, 1), (0, 0, 0))) is None


def test_limits_slow_a_setpoint_without_turning_it():
    limits = Limits(speed_m_s=5)
    clamped = limits.clamp(VelocityTarget(0, (30, 40, 9), yaw_rate=-9))
    assert (*clamped.velocity_ned, clamped.yaw_rate) == pytest.approx((3, 4, 1.5, -math.pi / 2))
    assert limits.clamp(VelocityTarget(0, (0, 0, -9))).velocity_ned[2] == -2.5
    assert limits.clamp(PositionTarget(0, (1, 2, 3), 20)).speed_m_s == 5


def test_any_number_that_is_not_finite_is_found():
    assert is_finite(VelocityTarget(0))
    assert not is_finite(VelocityTarget(0, yaw=math.nan))
    assert not is_finite(PositionTarget(0, (0, math.inf, 0), 1))
