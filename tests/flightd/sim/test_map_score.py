"""The survey's score forgives one shift, and nothing else."""

import numpy as np
import pytest
from shapely import affinity, box

from flightd.sim._fleet_score import _worst
from flightd.sim._scenes.ice import _scatter
from flightd.sim._scenes.map_score import score_objects
from flightd.sim.settings import Ice

AREA = box(0, 0, 60, 60)
FLOES = _scatter(AREA, Ice(), 14.0, np.random.default_rng(0))[:24]


def score(outlines, floes=FLOES, shift=(3, -4), most_shift_m=6.0):
    moved = (affinity.translate(outline, *shift) for outline in outlines)
    mapped = [(outline, outline.centroid, outline.area) for outline in moved]
    return score_objects(floes, [True] * len(floes), AREA, mapped, reach_m=1.0, most_shift_m=most_shift_m)


def test_a_shifted_map_is_right_and_its_absolute_error_stays():
    figures = score(FLOES)
    assert (figures["missed"], figures["false"], figures["relative_error_m"]) == (0, 0, 0)
    assert (figures["shift_m"], figures["mean_error_m"], figures["max_error_m"]) == ([3, -4], 5, 5)


def test_strays_do_not_move_the_shift():
    figures = score([*FLOES[:16], *(affinity.translate(floe, 0.8, 0) for floe in FLOES[16:])])
    assert figures["shift_m"] == pytest.approx([3, -4], abs=0.01)
    assert figures["relative_error_m"] == pytest.approx(0.8 / 3, abs=0.01)


@pytest.mark.parametrize("most_shift_m", [0.0, 1.2])
def test_a_shift_that_the_navigation_cannot_explain_fails(most_shift_m):
    figures = score(FLOES, most_shift_m=most_shift_m)
    assert np.hypot(*figures["shift_m"]) <= most_shift_m + 1e-3
    assert figures["missed"] > 3 and figures["relative_error_m"] > 3


@pytest.mark.parametrize(
    ("spoil", "least_m"),
    [
        (lambda floe: affinity.rotate(floe, 2, origin=(30, 30)), 0.6),
        (lambda floe: affinity.scale(floe, 1.03, 1.03, origin=(30, 30)), 0.5),
    ],
    ids=["turned", "scaled"],
)
def test_a_map_of_the_wrong_shape_fails(spoil, least_m):
    assert score(map(spoil, FLOES))["relative_error_m"] > least_m


def test_a_doubled_map_fails():
    assert score([*FLOES, *(affinity.translate(floe, 1.5, 0) for floe in FLOES)])["false"] == len(FLOES)


@pytest.mark.parametrize("seed", range(3))
def test_a_scrambled_map_fails(seed):
    places = np.random.default_rng(seed).uniform(0, 60, (len(FLOES), 2))
    figures = score(
        affinity.translate(f, *(p - f.centroid.coords[0])) for f, p in zip(FLOES, places, strict=True)
    )
    assert figures["missed"] == figures["false"] > len(FLOES) / 2


def test_too_few_objects_give_no_figures():
    empty = score([])
    assert (empty["missed"], empty["shift_m"], empty["relative_error_m"]) == (len(FLOES), None, None)
    assert score(FLOES[:1])["relative_error_m"] is None
    assert score(FLOES, floes=[])["false"] == len(FLOES)


def test_a_fleets_shift_is_the_longest():
    assert _worst("shift_m", [[1.0, 0.0], [-2.0, 1.0]]) == [-2.0, 1.0]
