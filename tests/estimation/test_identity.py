from dataclasses import replace

import numpy as np
import pytest

from estimation._identity import Identity
from estimation._runs import Looks
from estimation.subject import Subject
from estimation.tracks import Track, TrackerSettings

SPREAD = tuple(map(tuple, np.diag([2, 2, 0.1, 0.1, 0.1, 0])))
OURS, THEIRS = ((20.0, 5.0, 1.0), (-23.0, 0.0, 1.0)), ((27.0, 1.0, 1.0), (-18.0, 5.0, 1.0))


def walker(number, east, between, marks=(), north=0.0, speed=2.0, likeness=1.0):
    """It walks north, and is in sight between two times."""

    def at(t):
        track = Track(number, (north + speed * t, east, -1.0), (speed, 0.0, 0.0), SPREAD, 0.0, between[0])
        return (track, Looks(likeness, marks)) if between[0] <= t < between[1] else None

    return at


def watch(*walkers, until_s=7.5, watched=None):
    """The identity, and the tracks in the end. At first the subject is the first walker."""
    identity = Identity(TrackerSettings(size_m=0.6, speed_m_s=2, acceleration_m_s2=0.8), watched)
    for t in np.arange(0, until_s, 0.1):
        seen = [each for walk in walkers if (each := walk(t))]
        identity.update(t, [track for track, _ in seen], {track.id: looks for track, looks in seen})
        if not t:
            identity.choose(seen[0][0])
    return identity, [track for track, _ in seen]


def followed(*walkers, **how):
    """The id of the subject in the end, if it is in sight."""
    identity, tracks = watch(*walkers, **how)
    return next((track.id for track in tracks if identity.is_subject(track)), None)


def one_track(first, then):
    """The tracker passes from one to the other without a break."""
    return lambda t: first(t) or ((seen := then(t)) and (replace(seen[0], begun=0), seen[1]))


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
    before = walker(1, 0, SUBJECT, OURS), walker(2, 1.2, SUBJECT, THEIRS)
    assert followed(*before, walker(3, 0, LATER, THEIRS), walker(4, 1.2, LATER, OURS)) == 4


@pytest.mark.parametrize(("marks", "taken"), [(OURS, 2), (THEIRS, None)])
def test_marks_decide_about_one_who_turns_up_long_after_and_elsewhere(marks, taken):
    late = walker(2, 9, (15, 99), marks, north=20, speed=-1)
    assert followed(walker(1, 0, SUBJECT, OURS), late, until_s=22) == taken


def test_marks_that_a_whole_team_has_prove_nothing():
    team = [walker(number, -4 * number, (0, 99), OURS) for number in (3, 4, 5)]
    late = walker(2, 9, (15, 99), OURS, north=20, speed=-1)
    assert followed(walker(1, 0, SUBJECT, OURS), *team, late, until_s=22) is None


@pytest.mark.parametrize("marks", [THEIRS, (None, None)])
def test_a_track_that_passes_to_a_stranger_is_not_followed(marks):
    passed = one_track(walker(1, 0, SUBJECT, OURS), walker(1, 0, (3, 99), marks))
    assert followed(passed, until_s=3.8) is None
    assert followed(passed, walker(2, 1, (3.2, 99), OURS)) == 2


def test_a_subject_whose_tints_drift_with_the_light_is_kept():
    def drifting(t):
        return walker(1, 0, (0, 99), tuple((red + 0.4 * t, green, 1.0) for red, green, _ in OURS))(t)

    assert all(followed(drifting, until_s=until_s) == 1 for until_s in (5, 10, 20))


def test_one_whose_marks_no_longer_show_is_followed_again_after_a_while():
    faded = one_track(walker(1, 0, SUBJECT, OURS), walker(1, 0, (3, 99), (None, None)))
    assert followed(faded, until_s=9) == 1


def test_a_track_that_is_jolted_onto_a_decoy_is_not_followed():
    jolted = one_track(walker(1, 0, SUBJECT), walker(1, 0, (3, 99), north=12, speed=-2))
    assert followed(jolted, walker(2, 0, (3.1, 99))) == 2


def test_a_blob_that_comes_out_in_mid_picture_is_less_likely_a_newcomer():
    def blob(walk):
        return lambda t: (seen := walk(t)) and (seen[0], None)

    blobs = blob(walker(1, 0, SUBJECT)), blob(walker(2, 6.5, LATER))
    assert followed(*blobs) is None and followed(*blobs, watched=lambda t, place: True) == 2


def test_the_longer_it_is_hidden_the_less_it_is_taken_to_have_gone_on():
    soon, late = (watch(walker(1, 0, SUBJECT), until_s=t)[0].whereabouts(t) for t in (4, 9))
    assert soon.position_ned[0] == pytest.approx(8, abs=0.5) and soon.spread_m < 1
    assert 9 < late.position_ned[0] < 12 and late.position_ned[0] + late.spread_m > 18


def test_white_grey_and_black_prove_nothing():
    neutral = (1.0, 0.5, 1.0), (0.0, 0.0, 1.0)
    late = walker(2, 9, (15, 99), neutral, north=20, speed=-1)
    assert followed(walker(1, 0, SUBJECT, neutral), late, until_s=25) is None


def test_a_second_pick_is_kept_until_its_marks_come():
    identity, (track,) = watch(walker(1, 0, (0, 99), OURS), until_s=3)
    identity.forget_looks()
    for t in np.arange(3, 5, 0.1):
        track, looks = walker(1, 0, (0, 99))(t)
        identity.update(t, [track], {1: looks})
        assert identity.is_subject(track)


def chosen(picks, *walkers, beacon=False):
    """The subject's track at each tenth of a second. `picks` has an id for some. A beacon is at east 0."""
    subject, ids = Subject((0.0, 0.0), -1.0), []
    for step in range(100):
        seen = [each for walk in walkers if (each := walk(step / 10))]
        if beacon:
            subject.hear(step / 10, (step / 5, 0.0), (2.0, 0.0), 3.0)
        if step in picks:
            subject.choose(picks[step])
        state = subject.update(step / 10, [track for track, _ in seen], {t.id: looks for t, looks in seen})
        ids.append(state.track_id)
    return ids


def test_a_pick_waits_for_a_track_that_is_briefly_out_of_sight():
    assert chosen({0: 1, 30: 2}, walker(1, 0, (0, 99)), walker(2, 5, (3.8, 99)))[-1] == 2


def test_a_beacon_does_not_undo_a_correction():
    assert chosen({0: 2, 40: 1}, walker(1, 0, (0, 99)), walker(2, 9, (0, 99)), beacon=True)[-1] == 1


def test_a_beacon_does_not_choose_one_with_other_marks():
    walkers = walker(1, 0, SUBJECT, OURS), walker(2, 3, (4, 99), THEIRS), walker(3, 0, (7, 99), OURS)
    assert set(ids := chosen({0: 1}, *walkers, beacon=True)) == {1, 3} and ids[-1] == 3
