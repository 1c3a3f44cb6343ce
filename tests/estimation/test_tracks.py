import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from estimation.subject import Subject
from estimation.tracks import Track, Tracker, TrackerSettings
from estimation.uncertain import Gaussian, Ray, triangulate

SETTINGS = TrackerSettings()
EYE = (0.0, 0.0, -25.0)
DT = 1 / 15


def look(tracker, t, places, rng, eye=EYE, turn=None):
    rays = np.reshape([(*place[:2], place[2] if len(place) > 2 else -1.0) for place in places], (-1, 3)) - eye
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True) + rng.normal(0, np.radians(0.25), rays.shape)
    tracker.update(t, EYE if turn else eye, turn.apply(rays) if turn else rays)
    return tracker.tracks()


def test_errors_agree_with_the_covariances():
    """Each run has its own lasting errors, and an object that moves as the model says."""
    surprises = []
    for rng in map(np.random.default_rng, range(80)):
        tracker, height = Tracker(SETTINGS), -1 + rng.normal(0, 0.4)
        turn = Rotation.from_rotvec(rng.normal(0, [0.4, 0.4, 1.0]), degrees=True)
        eye = EYE + rng.normal(0, [0.3, 0.3, 0.15])
        place, velocity = np.array([25.0, 0.0]), rng.normal(0, 2, 2)
        for step in range(30):
            change = rng.normal(0, 1.2 * DT**0.5, 2)
            place, velocity = place + (velocity + change / 2) * DT, velocity + change
            tracks = look(tracker, step * DT, [(*place, height)], rng, eye, turn)
        (track,), level = tracks, [0, 1, 3, 4]
        error = np.array([*track.position_ned[:2], *track.velocity_ned[:2]]) - (*place, *velocity)
        surprises.append(error @ np.linalg.solve(np.array(track.covariance)[np.ix_(level, level)], error))
    low, high = chi2.ppf([0.025, 0.975], 4 * 80) / 80
    assert low < np.mean(surprises) < high


def test_a_long_stare_neither_collapses_the_track_nor_twins_it():
    tracker, rng = Tracker(SETTINGS), np.random.default_rng(1)
    for step in range(600):
        tracks = look(tracker, step * DT, [(25, 0)], rng)
    assert min(tracks[0].covariance[0][0], tracks[0].covariance[1][1]) > 0.3**2
    for step in range(600, 630):  # a jolt, and the blob falls in two
        tracks = look(tracker, step * DT, [(25, 1.6), (25.2, 1.9)], rng)
    assert [track.id for track in tracks if track.unseen_s == 0] == [1] == [track.id for track in tracks]


def test_tracks_are_confirmed_coast_come_back_and_retire():
    tracker, rng = Tracker(SETTINGS), np.random.default_rng(2)

    def run(start_s, end_s, places):
        return [look(tracker, t, places(t), rng) for t in np.arange(start_s, end_s - 1e-6, DT)]

    first = run(0, 2, lambda t: [(20, 4 * t), rng.uniform(-30, 30, 2)])  # with a flash in every frame
    assert [len(tracks) for tracks in first] == [0] * 3 + [1] * 27
    (coasting,) = run(2, 5, lambda t: [])[-1]
    assert coasting.position_ned[1] == pytest.approx(20, abs=3) and coasting.covariance[1][1] > 9
    assert [track.id for track in run(5, 6, lambda t: [(26, 4 * t - 3), (-20, 0)])[-1]] in ([1, 2], [2, 1])
    assert tracker.tracks()[[track.id for track in tracker.tracks()].index(1)].position_ned[0] > 20
    assert run(6, 14.5, lambda t: [])[-1] == []


@pytest.mark.parametrize("seed", range(5))
def test_two_that_cross_and_merge_keep_their_names(seed):
    tracker, rng = Tracker(SETTINGS), np.random.default_rng(seed)
    for t in np.arange(0, 4, DT):
        a, b = np.array([20 + 3 * (t - 2), 0]), np.array([20 + 2 * (t - 2), 2.5 * (t - 2)])
        tracks = look(tracker, t, [(a + b) / 2] if np.hypot(*a - b) < 0.8 else [a, b], rng)
        if t < 1:
            before = {track.id: round(track.position_ned[1] / -2.5) for track in tracks}
    assert {track.id: round(track.position_ned[1] / 5) for track in tracks} == before and len(before) == 2


def test_a_crowd_in_any_order():
    tracker, rng = Tracker(SETTINGS), np.random.default_rng(3)
    grid, velocities = np.mgrid[-15:15:3, -15:15:3].reshape(2, -1).T, rng.normal(0, 0.4, (100, 2))
    for step in range(15):
        tracks = look(
            tracker,
            step * DT,
            (grid + velocities * step * DT)[rng.permutation(100) if step else slice(None)],
            rng,
        )
    assert (
        np.abs(
            [t.position_ned[:2] for t in sorted(tracks, key=lambda t: t.id)] - (grid + velocities * 14 * DT)
        ).max()
        < 0.6
    )


def test_flying_past_or_a_rangefinder_finds_the_height_of_what_stands_still():
    settings = TrackerSettings(height_spread_m=5, acceleration_m_s2=0.01, speed_m_s=0.01)
    lamp, rng = (20, 0, -7), np.random.default_rng(4)
    passing, ranged = Tracker(settings), Tracker(settings)
    for step in range(90):
        (track,) = look(passing, step * DT, [lamp], rng, (0, step * 0.3 - 14, -25)) or [None]
        look(ranged, step * DT, [lamp], rng)
    ranged.observe(1, Gaussian.plane(lamp, np.subtract(lamp, EYE), 0.1))
    assert track.position_ned == pytest.approx(lamp, abs=0.3) and ranged.tracks()[
        0
    ].position_ned == pytest.approx(lamp, abs=0.3)


def track(number, north, east=0.0, unseen_s=0.0):
    return Track(number, (north, east, -1.0), (2.0, 0.0, 0.0), tuple(map(tuple, 0.2 * np.eye(6))), unseen_s)


def test_the_subject_passes_between_vision_and_beacon_without_a_jump():
    subject, states = Subject((0, 0), -1.0), []
    for t in np.arange(0, 30, 0.1):
        if round(10 * t) % 5 == 0 and not t > 24:
            subject.hear(t, (2 * t + 3 + 500 * (8 < t < 11 or 14 < t < 15.5), -2), (2, 0), 3)
        ours = [] if t < 2 or 12 < t < 18 else [track(1 if t < 12 else 7, 2 * t)]
        states.append(subject.update(t, [track(2, 2 * t, 20), *ours]))
    assert [states[index].source for index in (10, 60, 170, 200, 290)] == [
        "beacon",
        "both",
        "beacon",
        "both",
        "vision",
    ]
    assert (
        max(np.hypot(state.position_ned[0] - 2 * state.t, state.position_ned[1]) for state in states[25:])
        < 0.7
    )
    assert states[-1].track_id == 7 and subject.beacon_rejections == 7


def test_with_no_beacon_it_is_never_one_that_was_seen_beside_it():
    subject = Subject((1, 0), -1.0)
    assert subject.update(0, [track(2, 9), track(1, 0)]).track_id == 1
    assert subject.update(1, [track(2, 2), track(1, 2, unseen_s=1)]).source == "memory"
    assert subject.update(9, [track(2, 2)]) is None
    assert subject.update(10, [track(2, 2), track(3, 20)]) is None  # nor, so long after, anybody else


def test_a_track_begins_where_its_ray_meets_the_ground():
    tracker, direction = Tracker(SETTINGS), np.array([0.6, -0.3, 0.5])
    tracker.update(0.0, EYE, np.array([direction, -direction]))
    ray = Ray(np.array(EYE), direction, np.radians(0.25) ** 2 * np.eye(3), (0.8 / 12) ** 2 * np.eye(3))
    met = triangulate([ray], [Gaussian.plane((0, 0, -1), (0, 0, 1), 0.4)])
    assert tracker._x[:, :3] == pytest.approx(met.mean[None])
    assert tracker._p[0, :3, :3] == pytest.approx(met.covariance)


def test_there_are_never_more_than_2000_tracks():
    tracker, rng = Tracker(SETTINGS), np.random.default_rng(0)
    places = 6.0 * np.mgrid[-25:25, -25:25].reshape(2, -1).T
    for step in range(5):
        seen = places if step < 4 else rng.uniform(-400, 400, (9000, 2))
        rays = np.column_stack([seen, np.full(len(seen), 99.0)])
        tracker.update(step * DT, (0.0, 0.0, -100.0), rays)
    assert len(tracker.tracks()) == len(tracker._x) == 2000
