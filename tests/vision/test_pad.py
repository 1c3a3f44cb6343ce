"""Locating the pad in rendered pictures."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation.frames import rotation_matrix
from estimation.pad_track import PadTrack
from estimation.state import Pose
from flightd.sim._scenes.base import LEGS_M
from tests.support.pads import Studio
from vision.tags import TagDetector

LIGHT = {"clean": (), "shadow": ("shadow=0.75",), "glare": ("glare=0.8",), "covered": ("covered=0.3",)}
SMALL = (640, 360)
LEVEL = (0.0, 0.0, 0.3)


def range_errors(light, ranges_m, tries):
    """For each range, the share of it by which each try was wrong; NaN where the pad was not found."""
    studio, errors = Studio(*(f"sim.pad.{setting}" for setting in LIGHT[light])), {}
    for range_m in ranges_m:
        errors[range_m] = np.full(tries, np.nan)
        for attempt in range(tries):
            studio.relight(attempt + round(100 * range_m))
            if seen := studio.acquire(*studio.anywhere(range_m)):
                errors[range_m][attempt] = abs(np.linalg.norm(seen.position_frd) / range_m - 1)
    return errors


@pytest.mark.parametrize("light", ["shadow", "glare", "covered"])
def test_it_is_found_from_the_ground_to_ten_metres(light):
    errors = range_errors(light, (0.15, 5, 10), tries=1)
    assert errors[0.15] < 0.01 and errors[5] < 0.01 and errors[10] < 0.02


@pytest.mark.sweep
@pytest.mark.parametrize("light", LIGHT)
def test_at_every_range_in_every_light(light):
    measured = range_errors(light, (0.15, 0.3, 0.6, 1.2, 2.5, 5, 7.5, 10), tries=10)
    for range_m, errors in measured.items():
        print(f"{light}, {range_m} m: {np.isfinite(errors).sum()} of 10, worst {np.nanmax(errors):.2%}")
    for range_m, errors in measured.items():
        assert np.isfinite(errors).mean() >= 0.9 and np.nanmax(errors) < (0.01 if range_m <= 5 else 0.02)


def test_a_small_tag_face_on_does_not_flip_and_its_covariance_is_honest():
    exact = "sim.camera={mount_error_deg=0, focal_error=0}"
    studio = Studio("pad.tags=[{id=5, size_m=0.15}]", exact, size=SMALL)
    place, angles, surprises = np.array([0.5, -0.6, 2.5]), (0.15, -0.1, 1.0), []
    yaw = studio.scene.pose(0)[1]
    true_turn = (Rotation.from_euler("ZYX", angles[::-1]).inv() * Rotation.from_euler("Z", yaw)).as_matrix()
    for index in range(22):
        if seen := studio.look(index / 20, place + 0.003 * index, angles):
            askew = Rotation.from_matrix(true_turn.T @ rotation_matrix(seen.body_from_pad))
            error = np.append(place + 0.003 * index - seen.position_frd, askew.as_rotvec())
            surprises.append(error @ np.linalg.solve(seen.covariance, error))
            assert np.degrees(askew.magnitude()) < 3  # the mirrored pose is over 30 degrees away
    assert len(surprises) == 20 and 0.3 < np.mean(surprises) < 12


def aim(studio, track, t, place, angles, retouch=lambda view, image: None):
    """The sighting and where the pad then seems to be, for an aircraft that knows its own pose."""
    if (seen := studio.look(t, place, angles, retouch)) is None:
        return None, None
    attitude = tuple(Rotation.from_euler("ZYX", angles[::-1]).as_quat(scalar_first=True))
    assert track.add(seen, Pose(t, studio.truth(t, place, angles).position_ned, attitude))
    return seen, track.at(t)


def test_the_aim_point_stays_while_two_small_tags_take_turns_face_on():
    """Each lies far from the centre, which a flip of its pose would swing by decimetres."""
    tags = "[{id=1, size_m=0.14, centre_m=[0.2, 0.2]}, {id=2, size_m=0.12, centre_m=[-0.2, -0.2]}]"
    studio, track, aims, ids = Studio(f"pad.tags={tags}", size=SMALL), PadTrack(), [], []
    yaw = studio.scene.pose(0)[1]

    def cover(view, image):
        where = (-1) ** round(20 * view.t) * (0.2 + 0.2j) * np.exp(1j * yaw)
        view.lay(image, np.full((64, 64, 3), 120, np.uint8), where, yaw, 0.18, LEGS_M)

    for index in range(20):
        seen, pad = aim(studio, track, index / 20, (0.1, -0.1, 2.0), LEVEL, cover)
        if seen:
            ids.append(seen.tag_ids)
            aims.append((seen.position_frd, pad.position_ned))
    assert ids == [(2,), (1,)] * 9
    assert np.linalg.norm(np.ptp(aims, axis=0), axis=1).max() < 0.05
    assert np.linalg.norm(np.subtract(aims[-1][1], (0, 0, LEGS_M))) < 0.05


@pytest.mark.parametrize(
    ("mount", "axis_frd", "top_frd", "right_frd"),
    [
        ("{}", (0, 0, 1), (1, 0, 0), (0, 1, 0)),
        ("{yaw_deg=90}", (0, 0, 1), (0, 1, 0), (-1, 0, 0)),
        ("{roll_deg=180, position_frd_m=[0.1, 0, 0.05]}", (0, 0, 1), (-1, 0, 0), (0, -1, 0)),
        ("{pitch_deg=-60}", (0.5, 0, 0.866), (0.866, 0, -0.5), (0, 1, 0)),
    ],
)
def test_every_quadrant_under_every_mounting(mount, axis_frd, top_frd, right_frd):
    studio, angles = Studio(f"camera.mount={mount}", size=SMALL), (0.1, -0.08, 2.0)
    detector, yaw = TagDetector("36h11"), studio.scene.pose(0)[1]
    for index, (up, right) in enumerate(((1, 1), (1, -1), (-1, 1), (-1, -1))):
        place, track = np.array([2.5, 0.35 * up, 0.5 * right]) @ [axis_frd, top_frd, right_frd], PadTrack()
        studio.finder._track = None
        for frame in range(4):  # the last one is followed, not searched for
            seen, pad = aim(studio, track, index + frame / 20, place, angles)
        column, row = np.mean([tag.corners_px for tag in detector.detect(studio.image) if tag.id < 4], (0, 1))
        assert (np.sign(SMALL[1] / 2 - row), np.sign(column - SMALL[0] / 2)) == (up, right)
        assert seen.position_frd == pytest.approx(place, abs=0.04)
        assert pad.position_ned == pytest.approx((0, 0, LEGS_M), abs=0.04)
        assert abs(math.remainder(pad.yaw - yaw, math.tau)) < 0.03


def test_ghosts_and_wrong_ids_are_never_reported():
    studio, place = Studio(size=SMALL), (0.0, 0.0, 2.0)

    def ghost(tag_id, where):
        return lambda view, image: studio.scene._lay_tag(view, image, tag_id, where, 0.4, LEGS_M)

    # With no pad in view, a ghost of its tag shows twice running, and then elsewhere.
    far = (6.0, 0.0, 2.0)
    below = complex(*studio.truth(0, far, LEVEL).position_ned[:2])
    for index, shift in enumerate((0, 0, 0.8j, -0.8j, 0)):
        assert studio.look(index / 20, far, LEVEL, ghost(2, below + shift)) is None

    first = studio.acquire(place, LEVEL)
    over_a_tag = 0.23 * np.exp(1j * (studio.scene.pose(0)[1] + np.pi / 4))
    for index, (tag_id, where) in enumerate(((0, over_a_tag), (3, over_a_tag), (4, 0), (1, 0.5j))):
        seen = studio.look(0.3 + index / 20, place, LEVEL, ghost(tag_id, where))
        assert seen is None or seen.position_frd == pytest.approx(first.position_frd, abs=0.02)
    assert studio.finder.locked


@pytest.mark.parametrize("family", ["36h11", "4x4_50"])
def test_once_locked_it_follows_the_tags_and_searches_only_where_the_pad_should_be(family):
    studio, searched = Studio(f'pad.family="{family}"', size=SMALL), []
    detect = studio.finder._detector.detect
    studio.finder._detector.detect = lambda image: searched.append(image.shape[:2]) or detect(image)
    for index in range(12):  # it crosses the view at 2 m/s, while the aircraft rocks
        angles = (0.12 * (index % 2), 0.0, 0.0)
        place = Rotation.from_euler("X", angles[0]).inv().apply([0, 0.1 * index - 0.6, 3.5])
        seen = studio.look(index / 20, place, angles)
        assert seen is None if index < 2 else seen.position_frd == pytest.approx(place, abs=0.06)
    assert searched == [(360, 640)] * 3

    # Another pad in its very place is not taken for it.
    other = Studio(f'pad.family="{family}"', "pad.first_id=20", size=SMALL)
    other.finder = studio.finder
    assert other.look(0.6, (0, 0.6, 3.5), (0.0, 0.0, 0.0)) is None
    assert len(searched) == 4 and np.prod(searched[3]) < 360 * 640 / 4
