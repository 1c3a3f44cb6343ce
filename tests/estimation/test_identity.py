import numpy as np
import pytest

from estimation._identity import Identity
from estimation._runs import Looks
from estimation.tracks import Track, TrackerSettings

SPREAD = tuple(map(tuple, np.diag([2, 2, 0.1, 0.1, 0.1, 0])))
DARK, FAIR = (0.0,) * 9, (3.0,) * 9


def walker(number, east, between, marks=(), north=0.0, speed=2.0, likeness=1.0):
    """It walks north, and is in sight between two times."""

    def at(t):
        track = Track(number, (north + speed * t, east, -1.0), (speed, 0.0, 0.0), SPREAD, 0.0, between[0])
        return (track, Looks(likeness, marks)) if between[0] <= t < between[1] else None

    return at


def followed(*walkers, until_s=7.5):
    """The id of the subject in the end, if it is in sight. At first that is the first walker."""
    identity = Identity(TrackerSettings(size_m=0.6, speed_m_s=2, acceleration_m_s2=0.8))
    for t in np.arange(0, until_s, 0.1):
        seen = [each for walk in walkers if (each := walk(t))]
        identity.update(t, [track for track, _ in seen], {track.id: looks for track, looks in seen})
        if not t:
            identity.choose(seen[0][0])
    return next((track.id for track, _ in seen if identity.is_subject(track)), None)


SUBJECT, LATER = (0, 3), (5, 99)


def test_one_who_comes_out_where_the_subject_should_is_the_subject():
    assert followed(walker(1, 0, SUBJECT), walker(2, 0.5, LATER)) == 2


@pytest.mark.parametrize(
    "stranger",
    [
        walker(2, 0.5, (0, 99)),  # it was seen beside the subject
        walker(1, 15, LATER),  # the tracker gave it the subject's id
        walker(2, 0, LATER, north=35, speed=-3),  # it comes to meet the subject
        walker(2, 2, LATER, likeness=0.1),
    ],
)
def test_a_stranger_is_not_taken(stranger):
    assert followed(walker(1, 0, SUBJECT), stranger) is None


def test_nobody_is_taken_long_after():
    assert followed(walker(1, 0, SUBJECT), walker(2, 0, (12, 99)), until_s=15) is None


def test_of_two_who_could_each_be_it_neither_is_taken():
    assert followed(walker(1, 0, SUBJECT), walker(2, -0.6, LATER), walker(3, 0.6, LATER)) is None


def test_a_companion_who_comes_out_alone_is_not_taken():
    assert followed(walker(1, 0, SUBJECT), walker(2, 1.2, SUBJECT), walker(3, 0.8, LATER)) is None


def test_two_who_come_out_side_by_side_have_kept_their_sides():
    before = walker(1, 0, SUBJECT), walker(2, 1.8, SUBJECT)
    assert followed(*before, walker(3, 1.2, LATER), walker(4, 3, LATER)) == 3


def test_marks_tell_apart_two_who_have_changed_sides():
    before = walker(1, 0, SUBJECT, DARK), walker(2, 1.2, SUBJECT, FAIR)
    assert followed(*before, walker(3, 0, LATER, FAIR), walker(4, 1.2, LATER, DARK)) == 4
