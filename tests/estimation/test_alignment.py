"""The adjustment, on ties that are made with SciPy's rotations rather than its own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation._alignment import model, turns
from estimation._alignment.adjust import FROM_AFAR, Adjustment, _wander_prior
from estimation._alignment.headings import turns_and_scales
from estimation._alignment.model import Corrections, Errors, Plane, PoseErrors, Rig, Ties
from estimation._alignment.track import Motion, Track
from estimation._alignment.transfer import Transfer
from estimation.history import PoseHistory
from estimation.state import Attitude, Position

DOWNWARD = Rotation.from_euler("Z", 90, degrees=True).as_matrix()  # the top of the picture is to the nose
TIMES = np.arange(0.0, 40.0, 0.5)
ERRORS = Errors(
    own=PoseErrors(0.02, 0.02, 0.002, 0.002),
    wander=PoseErrors(1.5, 0.4, 0.01, 0.05),
    **dict(jitter_s=0.005, compass=0.1, mount=0.04, delay_s=0.08, level_m=2.0, drift_m_s=0.5),  # noqa: C408
)


def flown(t):
    """A figure of eight at 20 m, rocking."""
    position = np.column_stack([20 * np.sin(t / 6), 8 * np.sin(t / 3), np.full(len(t), -20.0)])
    return position, Rotation.from_euler(
        "ZYX", np.column_stack([t / 9, 0.2 * np.sin(t), 0.2 * np.cos(1.3 * t)])
    )


def navigation(times):
    (position, attitude), (later, turned) = flown(times), flown(times + 1e-5)
    turning = (turned * attitude.inv()).as_rotvec() / 1e-5
    return Motion(position, attitude.as_matrix(), (later - position) / 1e-5, turning)


RIG = Rig(navigation, DOWNWARD, np.zeros(3), Plane(0.0), ERRORS)


def ties_of(delay_s=0.0, compass=0.0, mount=(0, 0, 0), ground_down_m=0.0, drift=(0, 0), false_share=0.0):
    rng = np.random.default_rng(1)
    eyes, attitudes = flown(TIMES - delay_s)
    cameras = Rotation.from_rotvec([0, 0, compass]) * attitudes * Rotation.from_matrix(DOWNWARD)
    cameras = (cameras * Rotation.from_rotvec(mount)).as_matrix()
    pictures = rng.integers(len(TIMES), size=(12_000, 2))
    points = (eyes[pictures[:, 0]] + rng.uniform(-9, 9, (len(pictures), 3))) * (1, 1, 0) + (
        0,
        0,
        ground_down_m,
    )
    carried = points[:, None] + TIMES[pictures][..., None] * (*drift, 0)
    seen = np.einsum("nkij,nki->nkj", cameras[pictures], carried - eyes[pictures])
    rays = seen[..., :2] / seen[..., 2:]
    kept = (np.abs(rays) < 0.5).all(axis=(1, 2)) & (pictures[:, 0] < pictures[:, 1])
    rays, count = rays[kept] + rng.normal(0, 0.001, rays[kept].shape), kept.sum()
    rays[: round(false_share * count), 1] = rng.uniform(-0.5, 0.5, (round(false_share * count), 2))
    return Ties(pictures[kept], rays, rays[..., 1], np.full(count, 0.0015), np.ones(count, bool))


def adjusted(ties, rig=RIG):
    adjustment = Adjustment(rig, TIMES, ties, Corrections.none().carried_to(TIMES, rig.errors))
    return adjustment.solve(FROM_AFAR), adjustment


@pytest.mark.parametrize("false_share", [0.0, 0.2])
def test_what_the_pictures_share_is_learnt_even_among_false_ties(false_share):
    mount = 0.03, -0.02, 0.0
    found, adjustment = adjusted(ties_of(0.06, 0.12, mount, 1.5, false_share=false_share))
    assert found.shared[model.DELAY] == pytest.approx(0.06, abs=0.004)
    assert found.shared[model.COMPASS] == pytest.approx(0.12, abs=0.025)
    assert found.shared[model.MOUNT] == pytest.approx(mount, abs=0.005)
    assert found.shared[model.LEVEL] == pytest.approx(1.5, abs=0.3)
    assert np.hypot(*found.shared[model.DRIFT]) < 0.01
    assert (adjustment.doubt().shared <= ERRORS.shared()).all()
    assert adjustment.doubt().shared[model.DELAY] < 0.005


def test_a_surface_that_drifts_is_told_from_the_aircrafts_own_motion():
    found, _ = adjusted(ties_of(drift=(0.3, -0.1)))
    assert found.shared[model.DRIFT] == pytest.approx((0.3, -0.1), abs=0.04)


def test_an_error_of_zero_holds_a_correction_fixed():
    found, _ = adjusted(ties_of(0.06), replace(RIG, errors=replace(ERRORS, delay_s=0.0)))
    assert found.shared[model.DELAY] == 0 and not found.shared[model.LENS].any()


def test_a_picture_with_no_tie_is_more_doubtful():
    ties = ties_of()
    early = (ties.pictures < 50).all(axis=1)
    still = replace(RIG, errors=replace(ERRORS, drift_m_s=0.0))
    places_m = adjusted(Ties(*(column[early] for column in vars(ties).values())), still)[1].doubt().places_m
    assert places_m[-1] > 3 * np.median(places_m[:50])


def test_the_jacobian_is_the_derivative():
    ties, cameras = ties_of(), Corrections.none().cameras(RIG, TIMES)
    shared = np.random.default_rng(2).normal(0, 0.01, model.SHARED)
    shared[model.READOUT] = 0  # its products with the other corrections are left out of the Jacobian

    def transfer(shared=shared, cameras=cameras):
        return Transfer(ties, TIMES, cameras, replace(Corrections.none(), shared=shared).ground(RIG), shared)

    jacobian, misses = transfer().jacobian(), transfer().misses
    for column, step in enumerate(1e-7 * np.eye(model.SHARED)[model.THROUGH_POSES :], start=12):
        assert (transfer(shared + step).misses - misses) / 1e-7 == pytest.approx(
            jacobian[..., column], abs=0.05
        )
    for column, step in enumerate(1e-7 * np.eye(6)):
        odd = (np.arange(len(TIMES)) % 2)[:, None]
        turn = Rotation.from_rotvec(odd * step[3:]).as_matrix()
        moved = replace(
            cameras, position_ned=cameras.position_ned + odd * step[:3], rotation=turn @ cameras.rotation
        )
        expected = (jacobian[..., [column, column + 6]] * (ties.pictures % 2)[:, None]).sum(axis=2)
        assert (transfer(cameras=moved).misses - misses) / 1e-7 == pytest.approx(expected, abs=0.05)


def test_the_wander_has_the_spread_it_is_given_at_every_knot():
    root = np.linalg.inv(_wander_prior(30).toarray())
    assert (root**2).sum(axis=1) == pytest.approx(1.0)


def test_headings_are_found_from_the_positions_alone():
    wrong = np.random.default_rng(3).uniform(-3, 3, len(TIMES))
    cameras = Corrections.none().cameras(RIG, TIMES)
    cameras = replace(cameras, rotation=turns.matrices(wrong[:, None] * (0, 0, 1)) @ cameras.rotation)
    found = turns_and_scales(ties_of(false_share=0.05), cameras, np.full(len(TIMES), 10.0))
    assert found * np.exp(1j * wrong) == pytest.approx(np.full(len(TIMES), 2.0), abs=0.25)


def test_turns_are_scipys():
    vectors = np.vstack([np.zeros(3), np.random.default_rng(4).normal(0, 0.7, (20, 3))])
    assert turns.matrices(vectors) == pytest.approx(Rotation.from_rotvec(vectors).as_matrix())
    assert turns.vectors(turns.matrices(vectors)) == pytest.approx(vectors)


def test_a_track_keeps_only_the_stretches_asked_for_and_knows_of_a_hole():
    track, history, known = Track(), PoseHistory(), {}
    for step in range(1200):
        t = step / 10
        if not 50 < t < 53:
            history.add(Attitude(t, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
            history.add(Position(t, (2 * t, 0.0, -20.0), (2.0, 0.0, 0.0)))
        known[step] = track.follow(history, t)
        if step in (200, 900):
            track.keep_around(t)
    times = np.array([19.5, 20.45, 90.0])
    assert track.at(times).position_ned[:, 0] == pytest.approx(2 * times)
    assert track._count < 100
    assert known[499] and not known[520] and not known[530] and known[532]
