import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from estimation.uncertain import Gaussian, Ray, triangulate

SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
GROUND = Gaussian.plane((0, 0, 0), (0, 0, 1), 0.05)
HALF_A_DEGREE = math.radians(0.5) ** 2 * np.eye(3)


def any_point(rng):
    root = rng.normal(size=(3, 3))
    return rng.normal(0, 10, 3), root @ root.T + 0.1 * np.eye(3)


def ray(origin, towards, turn=HALF_A_DEGREE):
    return Ray(np.array(origin, float), np.subtract(towards, origin), turn, 1e-4 * np.eye(3))


def same(gaussian, mean, covariance):
    return np.allclose(gaussian.mean, mean) and np.allclose(gaussian.covariance, covariance)


@given(SEEDS)
def test_points_obey_the_textbook(rng):
    (m, p), (n, q) = any_point(rng), any_point(rng)
    a, b, turn = Gaussian.point(m, p), Gaussian.point(n, q), Rotation.random(rng=rng).as_matrix()
    gain = p @ np.linalg.inv(p + q)
    assert same(a & b, m + gain @ (n - m), p - gain @ p)
    assert same(a + b, m + n, p + q)
    assert same(a.rotated(turn), turn @ m, turn @ p @ turn.T) and same(a.scaled(-3), -3 * m, 9 * p)
    assert same(a.transformed(np.eye(3), n), m + n, p)
    squared = (m - n) @ np.linalg.solve(p + q, m - n)
    shape = np.linalg.det((p + q) / 2) / math.sqrt(np.linalg.det(p) * np.linalg.det(q))
    assert a.mahalanobis(b) ** 2 == pytest.approx(squared)
    assert a.bhattacharyya(b) == pytest.approx(squared / 4 + math.log(shape) / 2)


@given(SEEDS)
def test_covariance_intersection_never_counts_anything_twice(rng):
    a, b = Gaussian.point(*any_point(rng)), Gaussian.point(*any_point(rng))
    assert same(a.covariance_intersection(a), a.mean, a.covariance)
    both = a.covariance_intersection(b).covariance
    assert np.linalg.eigvalsh(both - (a & b).covariance).min() > 0
    assert np.linalg.det(both) <= 1.001 * min(np.linalg.det(a.covariance), np.linalg.det(b.covariance))


def test_lines_and_planes():
    line = Gaussian.line((0, 0, -10), (1, 0, 1), 0.01 * np.eye(3))
    assert (line.rank, GROUND.rank, (line & GROUND).rank) == (2, 1, 3)
    assert (line & GROUND).mean == pytest.approx((10, 0, 0))
    assert line.mahalanobis((500, 0.3, 490)) == pytest.approx(3)
    skew = Gaussian.line((3, 1, 0), (0, 0, 1), 0.03 * np.eye(3))
    assert line.mahalanobis(skew) == pytest.approx(5) and line.bhattacharyya(skew) == math.inf
    moved = line + Gaussian.point((0, 2, 0), 0.03 * np.eye(3))
    assert moved.rank == 2 and moved.mahalanobis((0, 2.2, -10)) == pytest.approx(1)
    assert (line + GROUND).rank == 0
    with pytest.raises(ValueError, match="no covariance"):
        _ = line.covariance


def test_a_ray_widens_with_range_and_the_scatter_it_predicts_is_real():
    turn = np.diag(np.radians([0.3, 0.3, 1.5]) ** 2)
    near, far = (triangulate([ray((0, 0, -h), (2 * h, 0, 0), turn)], [GROUND]) for h in (10, 40))
    assert far.covariance[1, 1] / near.covariance[1, 1] == pytest.approx(16, rel=0.01)

    rng = np.random.default_rng(0)
    shaken = Rotation.from_rotvec(rng.multivariate_normal(np.zeros(3), turn, 4000)).apply([2, 0, 1])
    assert np.cov((40 * shaken[:, :2] / shaken[:, 2:]).T).diagonal() == pytest.approx(
        far.covariance.diagonal()[:2], rel=0.08
    )


def test_a_second_viewpoint_or_a_rangefinder_finds_an_object_above_the_ground():
    lamp = 20, 5, -6
    first, second = ray((0, 0, -15), lamp), ray((5, 25, -15), lamp)
    assert triangulate([first]) is None and triangulate([ray((0, 0, -15), (5, 0, -20))], [GROUND]) is None
    assert triangulate([first, second]).mean == pytest.approx(lamp)
    assert first.ranged(math.dist(lamp, (0, 0, -15)), 0.1).mean == pytest.approx(lamp)
