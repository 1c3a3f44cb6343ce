import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from control.sharing import inheritance, is_in_the_way, strips
from estimation.state import Position

BAY = shapely.Polygon([(0, 0), (100, 0), (100, 90), (60, 90), (50, 20), (30, 90), (0, 70)])


@given(st.floats(-7, 7), st.integers(1, 8), st.sets(st.integers(0, 7), min_size=1))
def test_whoever_flies_has_an_equal_part_and_nothing_is_left(heading, count, flying):
    shares, flying = strips(BAY, heading, count), {rank % count for rank in flying}
    parts = [[shares[rank], inheritance(shares, heading, rank, flying)] for rank in flying]
    assert [own.area + more.area for own, more in parts] == pytest.approx(
        [BAY.area / len(flying)] * len(flying), rel=1e-3
    )
    assert shapely.union_all(parts, grid_size=1e-6).area == pytest.approx(BAY.area, rel=1e-3)


@pytest.mark.parametrize(
    ("place", "velocity", "blocked"),
    [
        ((15, 0, -20), (0, 0, 0), True),
        ((15, 0, -25), (0, 0, 0), False),  # in its own layer
        ((15, 0, -25), (0, 0, 1.5), True),  # coming down through ours
        ((15, 0, -10), (0, 0, -2.5), True),
        ((15, 8, -20), (0, 0, 0), False),
        ((15, 15, -20), (0, -5, 0), True),
        ((-2, 0, -20), (0, 0, 0), False),  # flying on is the way out
    ],
)
def test_who_is_in_the_way(place, velocity, blocked):
    assert is_in_the_way((0, 0, -20), (5, 0), Position(0, place, velocity), 5, 3.5) is blocked
