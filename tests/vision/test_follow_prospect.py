"""What the tracker asks of a match, by where it is and what went before."""

from dataclasses import replace
from math import inf

import numpy as np

from vision._follow.appearance import Match
from vision._follow.boxes import Place
from vision._follow.prospect import Prospect
from vision._follow.strangers import Strangers

PLACE = Place.of((100, 100, 16, 10))
STEADY = Prospect(PLACE, PLACE.centre, doubt_px=30, limit_px=inf, clutter=0.0, unseen=0, unclear=0)


def match(likeness, off_px=0):
    return Match(Place(np.add(PLACE.centre, (off_px, 0)), PLACE.size), likeness, np.ones(2), 1.0)


def test_a_poor_match_is_not_taken_when_the_subject_could_be_anywhere():
    assert STEADY.choose([match(0.45)], Strangers())
    assert replace(STEADY, doubt_px=200).choose([match(0.45)], Strangers()) is None


def test_a_doubt_ends_only_with_a_good_match():
    doubting = replace(STEADY, unclear=1)
    assert STEADY.is_clear(match(0.55))
    assert not doubting.is_clear(match(0.55)) and doubting.is_clear(match(0.7))
    assert not doubting.is_clear(replace(match(0.55), modelled=PLACE))


def test_a_far_match_that_is_no_better_than_the_clutter_neither_teaches_nor_leads_the_search():
    doubting, building = replace(STEADY, unclear=2, clutter=0.74), match(0.75, off_px=50)
    assert not doubting.is_clear(building) and not doubting.is_near(building)
    assert doubting.is_clear(match(0.95, off_px=50)) and doubting.is_near(match(0.5, off_px=10))
