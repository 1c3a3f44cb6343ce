"""What two pictures share, and a corrected lens."""

import cv2
import numpy as np
import pytest
from shapely import Point, affinity, box

from estimation._alignment.model import Plane, bent
from tests.support.aerial import Field
from vision._alignment import features
from vision._alignment.likeness import Objects
from vision._alignment.links import neighbours
from vision._alignment.placing import _corrected
from vision._placement import Outlines, Placement
from vision.blobs import Blob
from vision.camera import Calibration, Mount

LENS = Calibration(640, 480, np.array([[500, 0, 319.5], [0, 500, 239.5], [0, 0, 1.0]]), np.zeros(5))
ABOVE = Placement(LENS, np.array([0.0, 0.0, -20.0]), Mount().body_from_camera, Plane(0.0))


def test_a_picture_that_is_upside_down_matches_to_a_fraction_of_a_pixel_and_another_does_not():
    field = Field(2, 2)
    picture, other = field.picture(field.shots[0]), Field(1, 1, seed=1).picture(field.shots[0])
    first, turned, foreign = (
        features.photograph_features(bgr, (640, 480)) for bgr in (picture, cv2.flip(picture, -1), other)
    )
    pairs = features.match_features(first, turned, 640)
    assert len(pairs) > 200 and pairs.sum(axis=1).mean(axis=0) == pytest.approx((639, 479), abs=0.3)
    assert not len(features.match_features(first, foreign, 640))


@pytest.mark.parametrize("jpeg", [b"", b"no picture", features.thumbnail(np.zeros((2, 900, 3), np.uint8))])
def test_a_thumbnail_of_nothing_has_no_features(jpeg):
    assert not len(features.thumbnail_features(jpeg, (640, 480)).pixels)


def objects(*shapes):
    rings = (tuple(map(tuple, ABOVE.to_pixels(np.array(shape.exterior.coords[:-1])))) for shape in shapes)
    return Objects.of(Outlines.of([Blob((0, 0), 1, (ring,), False) for ring in rings]), ABOVE)


def test_an_object_is_known_by_its_shape_unless_it_has_a_twin_within_reach():
    plank, disc = box(0, 0, 3, 1), Point(-4, 0).buffer(0.9)
    here = objects(plank, disc)
    there = objects(*(affinity.translate(shape, 1, 1) for shape in (plank, disc)), affinity.rotate(plank, 90))
    ours, theirs = here.match(there, 3.0)
    assert there.centres_ne[theirs] - here.centres_ne[ours] == pytest.approx(np.ones((2, 2)), abs=1e-3)
    assert not len(here.match(there, 1.0)[0])
    twins = objects(disc, affinity.translate(disc, 0, 2.5))
    assert not len(here.match(twins, 3.0)[0])


def test_a_dense_lane_does_not_hide_the_next():
    places = np.array([(north, east) for east in (0, 12) for north in range(30)], float)
    assert (15, 45) in neighbours(places, 20.0) and (15, 45) not in neighbours(places, 10.0)


@pytest.mark.parametrize("fisheye", [False, True])
def test_the_lens_that_is_saved_bends_as_the_correction_does(fisheye):
    lens = Calibration(640, 480, LENS.matrix, np.array([-0.1, 0.02, 0, 0, 0][: 5 - fisheye]), fisheye)
    correction, pixels = (
        np.array([0.03, 0.05, -0.01]),
        np.array([(20.0, 30.0), (320.0, 100.0), (600.0, 400.0)]),
    )
    rays = lens.rays(pixels)[:, :2]
    expected = rays * bent(rays, correction)[0][:, None]
    assert _corrected(lens, correction).rays(pixels)[:, :2] == pytest.approx(expected, abs=5e-4)


def test_sloping_ground_is_met_where_it_is():
    hillside = Placement(LENS, ABOVE.eye_ned, ABOVE.ned_from_camera, Plane(0.0, (0.5, 0.0)))
    pixel = np.array([(319.5, 39.5)])  # 0.4 ahead for each metre down, over ground that falls away
    assert hillside.to_ground(pixel) == pytest.approx(np.array([(10.0, 0.0)]))
    assert hillside.to_pixels(np.array([(10.0, 0.0)])) == pytest.approx(pixel)
