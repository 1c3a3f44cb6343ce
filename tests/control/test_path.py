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
        assert math.hypot(*target.velocity_ned) <= 6.5 and len(track) < 2000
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


def test_an_aircraft_that_flies_slow_and_drifts_is_brought_to_the_line_and_the_speed():
    follower = PathFollower([(0, 0, 0), (-300, 400, 0)], 5.0, 2.0, 0.7)
    position, velocity = np.zeros(3), np.zeros(3)
    for step in range(1600):
        target = follower.step(step * 0.05, Position(0, tuple(position), tuple(velocity)))
        velocity += (0.9 * np.array(target.velocity_ned) + (0.32, 0.24, 0) - velocity) * 0.05 / 0.7
        position += velocity * 0.05
    assert abs(position @ (0.8, 0.6, 0)) < 0.03  # 0.6 m without the integral
    assert velocity @ (-0.6, 0.8, 0) == pytest.approx(5, abs=0.05)  # 4.6 m/s without it


def test_the_speed_asked_for_rises_within_the_limit_and_falls_for_a_corner():
    follower = PathFollower([(0, 0, 0), (40, 0, 0), (40, 40, 0)], 5.0, 1.0, 0.7)
    north, speeds = 0.0, [0.0]
    while north < 38.2:
        speeds.append(
            follower.step(0.05 * len(speeds), Position(0, (north, 0, 0), (speeds[-1], 0, 0))).velocity_ned[0]
        )
        north += speeds[-1] * 0.05
    assert (
        np.diff(speeds).max() / 0.05 < 1.3 and max(speeds) == pytest.approx(5, abs=0.2) and speeds[-1] < 1.5
    )
