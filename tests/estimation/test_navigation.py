import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation import _navigation_kernel as kernel
from estimation.navigation import NavigationFilter, NavigationSettings
from estimation.state import Odometry, Pose

G = 9.80665


def truth(t):
    """A circle of 1 m, with the nose turning through south. Returns position, velocity and angles."""
    turn = np.exp(0.4j * t)
    push = (-0.16 * turn + 0.33 * 0.4j * turn) * np.exp(-0.3j * t)
    angles = math.atan(push.imag / G), -math.atan(push.real / G), math.remainder(0.3 * t, math.tau)
    return np.array([turn.real, turn.imag, -0.9]), 0.4j * turn, angles


def measurements(seconds, seed=0):
    rng = np.random.default_rng(seed)
    for step in range(round(100 * seconds)):
        position, velocity, angles = truth(t := step / 100)
        turn = Rotation.from_euler("ZYX", np.add(angles, rng.normal(0, math.radians(1), 3))[::-1])
        yield Pose(t, tuple(position + rng.normal(0, 0.003, 3)), tuple(turn.as_quat(scalar_first=True)))
        if step % 7 == 0:
            own = velocity * np.exp(-1j * angles[2]) + 0.01 + complex(*rng.normal(0, 0.03, 2))
            biased = np.add(angles, (0.02, -0.01, 2.0)) + rng.normal(0, 0.003, 3)
            yield Odometry(t + 1e-4, tuple(biased), (own.real, own.imag), 0.93 + rng.normal(0, 0.01), True)


def run(stream, **settings):
    navigation = NavigationFilter(NavigationSettings(**settings))
    return navigation, [(measurement, navigation.add(measurement)) for measurement in stream]


def error_m(estimate):
    return math.dist(estimate.position_ned, truth(estimate.t)[0])


def shifted(pose, metres):
    return Pose(pose.t, tuple(np.add(pose.position_ned, (metres, 0, 0))), pose.ned_from_body)


def test_it_is_better_than_its_measurements_and_learns_the_aircraft_s_offsets():
    estimate = run(measurements(15))[0].estimate()
    assert error_m(estimate) < 0.004
    off = Rotation.from_euler("ZYX", estimate.roll_pitch_yaw[::-1]).inv() * Rotation.from_euler(
        "ZYX", truth(estimate.t)[2][::-1]
    )
    assert math.degrees(off.magnitude()) < 0.7


def test_late_measurements_give_what_timely_ones_would_have():
    timely = list(measurements(4))
    late = timely[:1] + sorted(timely[1:], key=lambda m: m.t + (0.2 if isinstance(m, Odometry) else 0.0))
    assert run(late)[0].estimate() == run(timely)[0].estimate()
    assert not run(timely)[0].add(timely[10])  # too late to go back for


def test_spikes_and_a_swapped_body_are_rejected_and_the_right_body_is_taken_back():
    def spoil(m):
        if isinstance(m, Pose) and 6 <= m.t < 9:
            return shifted(m, 0.6)
        return shifted(m, 0.05) if isinstance(m, Pose) and round(100 * m.t) % 50 == 49 else m

    clean = list(measurements(10))
    navigation, verdicts = run(map(spoil, clean))
    assert [accepted for _, accepted in verdicts] == [spoil(m) is m for m in clean]
    assert error_m(navigation.estimate()) < 0.005


def test_without_poses_its_uncertainty_grows_and_covers_its_error():
    spreads, scores = [], []
    for seed in range(12):
        navigation = NavigationFilter(NavigationSettings())
        for measurement in measurements(11, seed):
            if isinstance(measurement, Odometry) or measurement.t < 8:
                navigation.add(measurement)
        estimate = navigation.estimate()
        error = estimate.position_ned - truth(estimate.t)[0]
        spreads.append(estimate.level_error_m)
        scores.append(error @ np.linalg.solve(estimate.position_covariance, error))
    assert 0.02 < min(spreads) <= max(spreads) < 0.08 and 0.8 < np.mean(scores) < 4.5


def test_an_aircraft_that_is_carried_elsewhere_is_found_again():
    navigation, level = NavigationFilter(NavigationSettings()), (1.0, 0.0, 0.0, 0.0)
    for step in range(400):
        navigation.add(Pose(step / 100, (0.0 if step < 100 else 2.0, 0.0, 0.0), level))
    assert navigation.estimate().position_ned == pytest.approx((2, 0, 0), abs=1e-3)


def test_a_jump_of_the_aircraft_s_own_yaw_does_not_turn_the_estimate():
    def reset(m):
        if isinstance(m, Odometry) and m.t > 5:
            return Odometry(
                m.t, (*m.roll_pitch_yaw[:2], m.roll_pitch_yaw[2] + 1), m.velocity_m_s, m.height_m, True
            )
        return m

    estimate = run(map(reset, measurements(5.3)))[0].estimate()
    assert estimate.roll_pitch_yaw[2] == pytest.approx(truth(estimate.t)[2][2], abs=0.02)


def test_dead_reckoning_alone_ignores_poses_and_starts_at_zero():
    navigation, verdicts = run(measurements(10), mode="dead_reckoning")
    estimate = navigation.estimate()
    assert not any(accepted for m, accepted in verdicts if isinstance(m, Pose))
    drift_m = math.dist(np.add(estimate.position_ned, (1, 0, 0)), truth(estimate.t)[0])
    assert drift_m < 2 * estimate.level_error_m < 0.8


def test_the_covariance_is_propagated_by_the_motion_s_own_jacobian():
    rng, dt = np.random.default_rng(0), 1e-4
    x, root = rng.normal(0, 0.1, kernel.SIZE), rng.normal(size=(kernel.SIZE, kernel.SIZE))

    def moved(state, covariance):
        kernel.predict(state := state.copy(), covariance, dt, True, np.zeros(kernel.SIZE))
        return state

    scratch, p = np.zeros_like(root), root @ root.T
    jacobian = np.column_stack(
        [(moved(x + h, scratch) - moved(x - h, scratch)) / 2e-4 for h in 1e-4 * np.eye(kernel.SIZE)]
    )
    expected = jacobian @ p @ jacobian.T
    moved(x, p)
    np.testing.assert_allclose(p, expected, atol=3e-4)  # a wrong term would show at 1e-2
