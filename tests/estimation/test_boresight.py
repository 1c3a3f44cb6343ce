import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation._boresight import Boresight, Stance
from estimation.tracks import TrackerSettings

AHEAD_AND_DOWN = Rotation.from_euler("Y", -35, degrees=True) * Rotation.from_euler(
    "ZX", [90, 90], degrees=True
)
CROOKED = Rotation.from_rotvec([2, -1, 1.5], degrees=True)
COMPASS = Rotation.from_euler("Z", 7, degrees=True)
LATE_S = 0.06


def flight(t, speed_m_s):
    """The eye, and the camera's turn with no error. It weaves, and rocks as it goes."""
    eye = speed_m_s * np.array([t, 4 * np.sin(t / 4), 0]) + (0, 0, -25)
    return eye, Rotation.from_euler("ZY", [0.6 * np.sin(t / 2), 0.1 * np.sin(2 * t)]) * AHEAD_AND_DOWN


def reported(t, speed_m_s):
    (eye, turn), (later_eye, later) = flight(t, speed_m_s), flight(t + 0.01, speed_m_s)
    rates = (later * turn.inv()).as_rotvec() / 0.01
    return Stance(t, eye, (later_eye - eye) / 0.01, (COMPASS * turn).as_matrix(), COMPASS.apply(rates))


def learnt(speed_m_s, spoil=lambda corners, rng: corners):
    """The filter after 20 s, and the turn by which it is then wrong."""
    boresight, rng = Boresight(TrackerSettings(), gimballed=False), np.random.default_rng(0)
    for stamp in np.arange(0, 20, 0.5):
        (eye, turn), (later_eye, later) = (flight(t - LATE_S, speed_m_s) for t in (stamp, stamp + 0.5))
        first = rng.uniform((-0.6, -0.3, 1), (0.6, 0.3, 1), (30, 3))
        rays = (turn * CROOKED).apply(first)
        second = (later * CROOKED).inv().apply(eye + 25 * rays / rays[:, 2:] - later_eye)
        corners = np.hstack([first[:, :2], second[:, :2] / second[:, 2:]]) + rng.normal(0, 0.001, (30, 4))
        stances = (reported(t - boresight.delay_s, speed_m_s) for t in (stamp, stamp + 0.5))
        boresight.learn(*stances, spoil(corners, rng), 0.0)
    corrected = boresight.corrected(20, reported(20, speed_m_s).ned_from_camera)
    wrong = (Rotation.from_matrix(corrected) * (flight(20, speed_m_s)[1] * CROOKED).inv()).as_rotvec()
    return boresight, wrong, boresight.doubt(corrected)[0]


def test_travel_shows_the_compass_the_mount_and_the_delay():
    boresight, wrong, _ = learnt(6)
    assert np.degrees(np.abs(wrong)).max() < 0.7 and np.degrees(boresight.compass) == pytest.approx(7, abs=1)
    assert boresight.delay_s == pytest.approx(LATE_S, abs=0.01)


def test_a_hover_cannot_show_the_compass_and_owns_up_to_it():
    boresight, wrong, doubt = learnt(0)
    assert boresight.delay_s == pytest.approx(LATE_S, abs=0.01)
    assert np.degrees(np.sqrt(doubt[2, 2])) > 4 and wrong @ np.linalg.solve(doubt, wrong) < 8


def test_corners_that_are_no_ground_teach_next_to_nothing():
    _, wrong, doubt = learnt(6, lambda corners, rng: rng.uniform(-0.3, 0.3, corners.shape))
    assert wrong @ np.linalg.solve(doubt, wrong) < 12
