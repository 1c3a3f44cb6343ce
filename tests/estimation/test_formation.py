import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation.formation import WingFilter, WingFilterSettings
from estimation.geodesy import LocalFrame
from estimation.state import Attitude, GlobalPosition, Origin, Position
from estimation.wings import AirData, LeaderPose, LeaderReport

WIND, SPEED, TURN, AHEAD_S = np.array([3.0, -2.0, 0.0]), 13.0, 0.13, 0.8
BODY_FROM_CAMERA = Rotation.from_euler("YZX", [-5, 90, 90], degrees=True).as_matrix()
LEVER, SPREADS = (0.2, 0.0, -0.15), np.array([0.04, 0.04, 0.3, 0.04, 0.04, 0.03])


def truth(t, ahead_s=0.0):
    """A steady turn in air that drifts."""
    yaw = TURN * (t + ahead_s)
    position = SPEED / TURN * np.array([math.sin(yaw), -math.cos(yaw), 0]) + WIND * t + (0, 0, -60)
    attitude = Rotation.from_euler("ZYX", [yaw, 0, math.atan(SPEED * TURN / 9.80665)])
    return position, SPEED * np.array([math.cos(yaw), math.sin(yaw), 0]) + WIND, attitude


def relative(t):
    (own, _, body), (leader, _, _) = truth(t), truth(t, AHEAD_S)
    return body.inv().apply(leader - own)


def messages(seconds, gps_error=lambda t: (3 + 0.03 * t, -2.0, 2.5)):
    rng = np.random.default_rng(0)
    for t in np.arange(0.1, seconds, 0.1).tolist():
        for ahead_s in (0.0, AHEAD_S):
            position, velocity, body = truth(t, ahead_s)
            attitude = Attitude(
                t, tuple(body.as_quat(scalar_first=True)), tuple(body.inv().apply([0, 0, TURN]))
            )
            air = AirData(t + 0.002, rng.normal(SPEED, 0.2), 0.5)
            if not ahead_s:
                yield from (attitude, Position(t + 0.001, tuple(position), tuple(velocity)), air)
                continue
            north, east, down = position + gps_error(t)
            place = GlobalPosition(
                t + 0.001, *LocalFrame(47, 8).to_geodetic(north, east), 400 - down, 0, tuple(velocity)
            )
            yield from (LeaderReport(m.t, m) for m in (attitude, place, air))
        noise, t = rng.normal(0, SPREADS), t + 0.03
        rotation = BODY_FROM_CAMERA.T @ (truth(t)[2].inv() * truth(t, AHEAD_S)[2]).as_matrix()
        position = (relative(t) - LEVER) @ BODY_FROM_CAMERA + noise[:3]
        yield LeaderPose(
            t, position, Rotation.from_rotvec(noise[3:]).as_matrix() @ rotation, np.diag(SPREADS**2)
        )


@pytest.fixture(scope="module")
def flight():
    return list(messages(30))


def filtered(some):
    joint = WingFilter(WingFilterSettings(), BODY_FROM_CAMERA, LEVER)
    joint.add(Origin(0, 47, 8, 400))
    for message in some:
        joint.add(message)
    return joint


def miss(joint, t=30.0):
    return np.abs(joint.estimate(t).leader.position_frd_m - relative(t))


def test_gps_biases_do_not_drag_the_relative_estimate(flight):
    joint = filtered(flight)
    assert all(miss(joint) < (0.2, 0.05, 0.05)) and joint.estimate(30.0).leader.locked
    assert joint.estimate(30.0).wind_ne == pytest.approx(WIND[:2], abs=0.2)
    blind = filtered(m for m in flight if not isinstance(m, LeaderPose))
    assert miss(blind).max() > 2 and blind.expect(30.0) is None


def test_late_telemetry_counts_at_its_own_time(flight):
    some = [m for m in flight if m.t < 10 and not isinstance(m, LeaderPose)]
    late = sorted(some, key=lambda m: m.t + 0.4 * isinstance(m, LeaderReport))
    on_time, delayed = (filtered(order).estimate(10.0).leader.position_ned for order in (some, late))
    assert delayed == pytest.approx(on_time, abs=0.01)


def test_it_carries_on_by_camera_when_the_radio_drops_and_gives_up_without_either(flight):
    joint = filtered(m for m in flight if m.t < 15 or not isinstance(m, LeaderReport))
    assert all(miss(joint) < (0.5, 0.15, 0.15))
    own_alone = filtered(m for m in flight if m.t < 15 or not isinstance(m, LeaderReport | LeaderPose))
    assert own_alone.estimate(30.0).leader is None and own_alone.estimate(32.0) is None


def test_a_wrong_pose_is_refused(flight):
    joint, pose = filtered(flight), flight[-1]
    before = joint.estimate(30.0)
    joint.add(
        LeaderPose(29.95, pose.position_m + np.array([1, 0, 0]), pose.camera_from_leader, pose.covariance)
    )
    assert joint.estimate(30.0) == before


def test_a_jump_in_the_leaders_gps_moves_its_bias():
    joint = filtered(messages(11, gps_error=lambda t: (0.0, 15.0 * (t > 10), 0.0)))
    assert all(miss(joint, 11.0) < (0.3, 0.08, 0.08))
