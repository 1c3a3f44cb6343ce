import math

import pytest

from estimation.frames import quaternion_from_euler, rotation_matrix
from estimation.history import PoseHistory
from estimation.state import Attitude, Position


def history_of(times):
    """Accelerating north at 2 m/s², and turning through south."""
    history = PoseHistory()
    for t in times:
        history.add(Attitude(t, quaternion_from_euler(0, 0, math.remainder(3 + t, math.tau)), (0, 0, 1)))
        history.add(Position(t, (t**2, 0, 0), (2 * t, 0, 0)))
    return history


def test_it_interpolates_samples_given_in_any_order():
    pose = history_of([0.3, 0.0, 0.6]).at(0.15)
    assert pose.position_ned == pytest.approx((0.15**2, 0, 0))
    assert rotation_matrix(pose.ned_from_body)[:2, 0] == pytest.approx((math.cos(3.15), math.sin(3.15)))


@pytest.mark.parametrize("t", [-0.01, 1.0, 2.11, math.nan])
def test_it_gives_no_pose_outside_the_samples_or_across_a_hole(t):
    assert history_of([0.0, 0.1, 2.0, 2.1]).at(t) is None


def test_it_forgets_the_distant_past():
    history = history_of([step / 10 for step in range(200)])
    assert history.at(5.05) is None and history.at(15.05) is not None


def test_for_steering_the_newest_position_is_carried_a_little_further():
    history = PoseHistory(ahead_s=0.1)
    history.add(Position(1.0, (1.0, 0.0, 0.0), (2.0, 0.0, 0.0)))
    for t in (1.0, 1.2):
        history.add(Attitude(t, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
    assert history.reaches(1.08) and history.at(1.08).position_ned == pytest.approx((1.16, 0, 0))
    assert not history.reaches(1.11) and history.at(1.11) is None
